"""Split a model or a DOT file into balanced stages, with few edges between them and none back."""

import argparse
import math
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say, say_written
from graphfold.errors import blaming
from graphfold.files import write_report
from graphfold.partitioner.settings import SCHEMES, SEARCHES, Settings
from graphfold.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="GRAPH", help="a model in any supported format, or a DOT file")
    add("-k", type=arguments.at_least(1), required=True, help="the number of stages")
    add("-o", "--output", type=Path, metavar="OUT", help="write the stages back as scopes")
    add("--report", type=Path, metavar="R.json", help="write each node's stage as JSON")
    text = "how far a stage may exceed the mean weight (default: %(default)s)"
    add("--imbalance", type=_amount, default=Settings.imbalance, metavar="E", help=text)
    for flag, text in (("node", "nodes by their parameters"), ("edge", "edges by their tensors")):
        text = f"bytes weighs {text} (default: count)"
        add(f"--{flag}-weight", choices=("count", "bytes"), default="count", help=text)
    arguments.add_shape(parser)
    text = "search for this many seconds; the result may then vary from run to run"
    add("--time", dest="seconds", type=_amount, metavar="S", help=text)
    add = parser.add_argument_group("search options (the defaults are the best)").add_argument
    text = "the local search (default: %(default)s)"
    add("--search", choices=SEARCHES, default=Settings.search, help=text)
    text = "single refines a topological order only (default: %(default)s)"
    add("--scheme", choices=SCHEMES, default=Settings.scheme, help=text)
    text = "the random seed (default: %(default)s)"
    add("--seed", type=int, default=Settings.seed, metavar="N", help=text)
    arguments.add_workers(add)


def _amount(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be a number from 0 up")
    return float(text)


def run(parsed: argparse.Namespace) -> None:
    from graphfold.analysis.partition import find_stages
    from graphfold.analysis.weighing import weigh

    settings, model = arguments.gathered(Settings, parsed), arguments.read_input(parsed)
    with blaming(parsed.model):
        weights = weigh(model, parsed.node_weight, parsed.edge_weight, dict(parsed.shape))
        stages = find_stages(model.graphs[model.served], parsed.k, weights, settings)
    written = []
    if parsed.output:
        stages.apply(model)
        written += model.save(parsed.output)
    if parsed.report:
        written.append(write_report(parsed.report, stages.report(), model.files()))
    if model.served:
        say(f"The stages of {stages.graph.name!r}, the function that the model serves\n")
    say("\n".join([stages.table(), *map(printable, weights.notes)]))
    say_written(written)
