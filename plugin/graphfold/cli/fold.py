"""Find the outline, print it, and write the model back with its boxes as scopes."""

import argparse
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say, say_written


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_model(parser)
    text = "where to write the model (default: NAME.folded.EXT beside the input)"
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help=text)
    parser.add_argument("--report", type=Path, metavar="R.json", help="also write the fold as JSON")
    arguments.add_depth(parser)
    arguments.add_fold_options(parser)


def run(parsed: argparse.Namespace) -> None:
    folded = arguments.fold_input(parsed)
    written = folded.save(parsed.output)
    if parsed.report:
        written.append(folded.save_report(parsed.report))
    say(folded.describe(parsed.depth))
    say_written(written)
