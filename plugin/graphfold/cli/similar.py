"""Find blocks that are nearly the same, and say how they differ."""

import argparse
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_model(parser)
    text = "also write every variant as JSON"
    parser.add_argument("--report", type=Path, metavar="R.json", help=text)
    arguments.add_fold_options(parser)


def run(parsed: argparse.Namespace) -> None:
    from graphfold import api
    from graphfold.similar.families import find_families
    from graphfold.similar.results import describe, similar_report

    options = arguments.fold_options(parsed)
    arguments.check_outputs(parsed)
    model = api.read(parsed.model)
    folds = api.fold_model(model, options)._folds
    api.log.info("looking for variants")
    found = {fold: find_families(fold) for fold in folds}
    written = [api.write_json(parsed.report, similar_report(found), model)] if parsed.report else []
    say(describe(found))
    arguments.say_written(written)
