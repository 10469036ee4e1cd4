"""Arguments that several commands take, so that they mean the same everywhere."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path

from graphfold.cli.console import say
from graphfold.files import refuse_to_overwrite
from graphfold.options import MATCH_MODES, SCOPE_MODES, Options
from graphfold.text import printable


def add_model(parser: argparse.ArgumentParser) -> None:
    text = "an ONNX, MindSpore or TensorFlow model, or a folder of summaries"
    parser.add_argument("model", type=Path, metavar="MODEL", help=text)


def add_fold_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fold options")
    for flag, choices, text in (
        ("scopes", SCOPE_MODES, "fold within the model's scopes, or replace them"),
        ("match", MATCH_MODES, "what must be equal; each level adds to the one before"),
    ):
        default = getattr(Options, flag)
        group.add_argument(
            f"--{flag}", choices=choices, default=default, help=f"{text} (default: {default})"
        )
    for flag, text in (
        ("min-nodes", "the fewest nodes in a block"),
        ("max-nodes", "the most nodes in a block"),
        ("min-instances", "how often a block must occur"),
        ("page-size", "the most items on one page"),
    ):
        default = getattr(Options, flag.replace("-", "_"))
        text = f"{text} (default: {default or 'no limit'})"
        group.add_argument(f"--{flag}", type=int, default=default, metavar="N", help=text)
    text = f"the plugin that finds the blocks (default: {Options.miner})"
    group.add_argument("--miner", default=Options.miner, metavar="NAME", help=text)


def fold_options(parsed: argparse.Namespace) -> Options:
    from graphfold.plugins import find_miner

    try:
        find_miner(parsed.miner)
        return Options(**{field.name: getattr(parsed, field.name) for field in fields(Options)})
    except ValueError as error:
        names = "|".join(field.name for field in fields(Options))
        parsed.parser.error(re.sub(rf"\b({names})\b", _as_flag, str(error)))
        raise


def _as_flag(name: re.Match[str]) -> str:
    return "--" + name[0].replace("_", "-")


def at_least(smallest: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if int(text) < smallest:
            raise argparse.ArgumentTypeError(f"must be at least {smallest}")
        return int(text)

    return number


def check_outputs(parsed: argparse.Namespace) -> None:
    """Before the work, so that none is wasted."""
    outputs = [path for flag in ("output", "report") if (path := getattr(parsed, flag, None))]
    if len({path.resolve() for path in outputs}) < len(outputs):
        parsed.parser.error("--output and --report name the same file")
    for path in outputs:
        refuse_to_overwrite(path, [parsed.model])


def say_written(paths: Iterable[Path]) -> None:
    for path in paths:
        say(f"Wrote {printable(str(path))}")
