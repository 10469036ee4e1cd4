"""The terminal as a new user meets it."""

import shlex
import shutil

import pytest

from graphfold import cli
from tests.support.command import EXAMPLE


def usage_error(words, capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main(words.replace("MODEL", str(EXAMPLE)).split())
    assert stop.value.code == 2
    return capsys.readouterr().err


def test_a_model_alone_is_printed_and_nothing_is_written(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE, "veiw")
    assert cli.main(["--depth", "1", "veiw"]) == cli.main(["veiw"]) == 0
    assert capsys.readouterr().out.count("Layer ×24") == 2
    assert [path.name for path in tmp_path.iterdir()] == ["veiw"]


def test_the_help_groups_every_command(capsys):
    shown = usage_error("", capsys)
    assert all(f"\n{group}:\n" in shown for group in ("look", "ask", "convert", "integrate"))
    assert all(f"\n  {name} " in shown for name in cli.COMMANDS)


@pytest.mark.parametrize("name", [cli.NO_COMMAND, *cli.COMMANDS])
def test_the_help_ends_in_an_example_that_parses(name):
    parser = cli.command_parser(name)
    example = parser.format_help().splitlines()[-1].strip()
    assert example.startswith(f"{parser.prog} ")
    assert parser.parse_args(shlex.split(example.removeprefix(parser.prog))).parser is parser


@pytest.mark.parametrize(
    ("words", "usage", "meant"),
    [
        ("veiw MODEL", "view", "'view'"),
        ("fold MODEL --ouput x", "fold", "'--output'"),
        ("convert MODEL --ouput=x --to scopes", "convert", "'--output'"),
        ("convert MODEL -o x --to netron", "convert", "'functions'"),
        ("convert MODEL -o x --to scope", "convert", "'scopes'"),
        ("cost MODEL --match shape", "cost", "'shapes'"),
        ("mindinsight runs", "mindinsight", "--summary-base-dir runs"),
        ("fold MODEL -o x.html", "fold", "graphfold view"),
        ("MODEL -o x.onnx", "[-h]", "graphfold fold"),
        ("--verison", "MODEL", "'--version'"),
    ],
)
def test_a_mistake_gets_what_was_meant_and_the_usage(words, usage, meant, capsys):
    said = usage_error(words, capsys)
    assert said.startswith(f"usage: graphfold {usage}")
    assert f"did you mean {meant}" in said.splitlines()[-1]
