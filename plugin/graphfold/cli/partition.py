"""Split a model or a DOT file into balanced stages, with few edges between them and none back."""

import argparse
import math
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say
from graphfold.errors import blaming
from graphfold.options import SCHEMES, SEARCHES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="GRAPH", help="a model in any supported format, or a DOT file")
    add("-k", type=arguments.at_least(1), required=True, help="the number of stages")
    add("-o", "--output", type=Path, metavar="OUT", help="write the stages back as scopes")
    add("--report", type=Path, metavar="R.json", help="write each node's stage as JSON")
    text = "how far a stage may exceed the mean weight (default: 0.03)"
    add("--imbalance", type=_amount, default=0.03, metavar="E", help=text)
    for flag, text in (("node", "nodes by their parameters"), ("edge", "edges by their tensors")):
        text = f"bytes weighs {text} (default: count)"
        add(f"--{flag}-weight", choices=("count", "bytes"), default="count", help=text)
    text = "search for this many seconds; the result may then vary from run to run"
    add("--time", type=_amount, metavar="S", help=text)
    add = parser.add_argument_group("search options (the defaults are the best)").add_argument
    add("--search", choices=SEARCHES, default="fm", help="the local search (default: fm)")
    text = "single refines a topological order only (default: multilevel)"
    add("--scheme", choices=SCHEMES, default="multilevel", help=text)
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add("--workers", type=arguments.at_least(1), metavar="W", help="threads (default: all cores)")


def _amount(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be a number from 0 up")
    return float(text)


def run(parsed: argparse.Namespace) -> None:
    from graphfold import api
    from graphfold.ir.model import Placement
    from graphfold.partition.solver import Settings
    from graphfold.partition.stages import find_stages

    arguments.check_outputs(parsed)
    settings = Settings(
        imbalance=parsed.imbalance,
        search=parsed.search,
        scheme=parsed.scheme,
        seconds=parsed.time,
        workers=parsed.workers,
        seed=parsed.seed,
    )
    model = api.read(parsed.model)
    with blaming(parsed.model):
        weighing = parsed.node_weight, parsed.edge_weight
        stages = find_stages(model.graphs[0], parsed.k, *weighing, settings)
    written = []
    if parsed.output:
        unmoved = [
            Placement(g.scopes or [""] * len(g), [""] * len(g), []) for g in model.graphs[1:]
        ]
        model.apply([stages.placement(), *unmoved])
        written += model.save(parsed.output)
    if parsed.report:
        written.append(api.write_json(parsed.report, stages.report(), model))
    say(stages.table())
    arguments.say_written(written)
