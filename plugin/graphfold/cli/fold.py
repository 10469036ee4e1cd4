"""Print the outline, and write the model back with its boxes as scopes."""

import argparse
import shlex
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say, say_written

EXAMPLE = "graphfold fold model.onnx -o folded.onnx"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_model(parser)
    text = "where to write the model (default: NAME.folded.EXT beside the input)"
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help=text)
    parser.add_argument("--report", type=Path, metavar="R.json", help="also write the fold as JSON")
    arguments.add_depth(parser)
    arguments.add_fold_options(parser)


def run(parsed: argparse.Namespace) -> None:
    if parsed.output and parsed.output.suffix.lower() in (".html", ".htm"):
        page = shlex.join(["graphfold", "view", str(parsed.model), "-o", str(parsed.output)])
        parsed.parser.error(f"fold writes a model; for a page, did you mean {page}?")
    folded = arguments.fold_input(parsed)
    written = folded.save(parsed.output)
    if parsed.report:
        written.append(folded.save_report(parsed.report))
    say(folded.describe(parsed.depth))
    say_written(written)
