"""Say what changed between two models, each change once."""

import argparse
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say, say_written

DIFFERENT = 3  # the exit status; 1 and 2 are bad input and bad usage
EXAMPLE = "graphfold diff old.onnx new.onnx -o changes.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("old", type=Path, metavar="OLD", help="the model before")
    add("new", type=Path, metavar="NEW", help="the model after, in the same format")
    add("--weights", action="store_true", help="also compare the weights' values")
    add("--all", action="store_true", help="list every change, and not only one screen of them")
    text = "also write both outlines side by side, with the changes marked"
    add("-o", "--output", type=Path, metavar="PAGE.html", help=text)
    add("--report", type=Path, metavar="R.json", help="also write every node's fate as JSON")
    add("--exit-code", action="store_true", help=f"exit with {DIFFERENT} if the models differ")


def run(parsed: argparse.Namespace) -> int:
    from graphfold.api import diff_models

    old, new = (arguments.read_input(parsed, True, path) for path in (parsed.old, parsed.new))
    found = diff_models(old, new, weights=parsed.weights)
    written = [found.save_page(parsed.output)] if parsed.output else []
    written += [found.save_report(parsed.report)] if parsed.report else []
    say(found.describe(None) if parsed.all else found.describe())
    say_written(written)
    return DIFFERENT if parsed.exit_code and not found.same else 0
