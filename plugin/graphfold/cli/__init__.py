"""The command line. Each command is a module with `add_arguments` and `run`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout

from graphfold._version import __version__
from graphfold.cli import (
    common,
    convert,
    cost,
    diff,
    extract,
    fold,
    mindinsight,
    partition,
    run,
    similar,
    unfold,
    view,
)
from graphfold.cli.arguments import outputs_of
from graphfold.cli.console import EXIT_STATUS, run_command
from graphfold.files import is_standard_output

COMMANDS = (
    fold,
    unfold,
    view,
    cost,
    diff,
    convert,
    extract,
    run,
    mindinsight,
    partition,
    similar,
    common,
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="graphfold",
        description="Find the repeated blocks of a neural network's graph, and fold them.",
        epilog=EXIT_STATUS,
    )
    parser.add_argument("--version", action="version", version=f"graphfold {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        summary = (module.__doc__ or "").partition("\n")[0]
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parsed = build_parser().parse_args(arguments)
    # A file that goes to standard output must have it to itself.
    is_taken = any(map(is_standard_output, outputs_of(parsed)))
    with redirect_stdout(sys.stderr if is_taken else sys.stdout):
        return run_command(parsed.parser, lambda: parsed.run(parsed))
