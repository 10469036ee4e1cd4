"""Find the subgraphs that many models, or many graphs of a gSpan file, share."""

import argparse
import math
import os
import re
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path

from graphfold.cli import arguments
from graphfold.cli.console import say
from graphfold.files import refuse_to_overwrite, writing
from graphfold.text import counted

MODEL_MAX_NODES = 7
ASSIGNMENTS = ("dynamic", "equal", "increasing", "single", "back-and-forth")
PROGRESS_EVERY = 200  # tasks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, switch = parser.add_argument, argparse.BooleanOptionalAction
    add(
        "paths",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="models, folders of them, or gSpan files",
    )
    text = "how many graphs must have a pattern: a count, or a share such as 2%%"
    add("--min-support", type=_support, required=True, metavar="N", help=text)
    add("--report", type=Path, metavar="R.jsonl", help="write one JSON object for each pattern")
    add("--count", action="store_true", help="print only the number of patterns")
    text = f"the most nodes in a pattern, 0 for no limit (default: {MODEL_MAX_NODES} for models)"
    add("--max-nodes", type=arguments.at_least(0), metavar="N", help=text)
    text = "in models, ignore the edges to more alike readers of one tensor; 0 for no limit"
    add(
        "--max-fanout",
        type=arguments.at_least(0),
        default=8,
        metavar="N",
        help=f"{text} (default: 8)",
    )
    text = "leave out a pattern if a larger one is in the same graphs (default: for models)"
    add("--closed", action=switch, help=text)
    add("--ranked", action=switch, help="sort the report by nodes covered (default: for models)")
    text = "rows in the table (default: 10)"
    add("--top", type=arguments.at_least(0), default=10, metavar="N", help=text)
    where = parser.add_mutually_exclusive_group().add_argument
    where("--workers", type=arguments.at_least(1), metavar="W", help="threads (default: all cores)")
    where("--cluster", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    text = "how work is dealt out (default: dynamic)"
    add("--assign", choices=ASSIGNMENTS, default="dynamic", help=text)


def _support(text: str) -> str:
    is_share = re.fullmatch(r"[0-9]*\.?[0-9]+%", text) and 0 < float(text[:-1]) <= 100
    if not is_share and not re.fullmatch(r"0*[1-9][0-9]{0,8}", text):
        raise argparse.ArgumentTypeError("must be a count from 1 up, or a share up to 100%")
    return text


def _as_count(support: str, graphs: int) -> int:
    if not support.endswith("%"):
        return int(support)
    return max(1, math.floor(Fraction(support[:-1]) * graphs / 100 + Fraction(1, 2)))


def run(parsed: argparse.Namespace) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on our cores
    from graphfold.common import search
    from graphfold.common.cluster import cluster
    from graphfold.common.database import Database
    from graphfold.common.ranking import Ranking
    from graphfold.common.reading import log, read_graphs

    if parsed.report:
        refuse_to_overwrite(parsed.report, parsed.paths)
    graphs, are_models = read_graphs(parsed.paths, parsed.max_fanout)
    if parsed.report and are_models:
        refuse_to_overwrite(parsed.report, (Path(str(graph.name)) for graph in graphs))
    support = _as_count(parsed.min_support, len(graphs))
    query = search.Query(
        Database(graphs, are_models, support),
        support,
        max_nodes=MODEL_MAX_NODES * are_models if parsed.max_nodes is None else parsed.max_nodes,
        closed=are_models if parsed.closed is None else parsed.closed,
        described=bool(parsed.report) or not parsed.count,
    )
    is_ranked = are_models if parsed.ranked is None else parsed.ranked
    ranking, total = Ranking(are_models), 0
    unwritten: list[tuple[int, str]] = []
    with ExitStack() as stack:
        report = parsed.report and stack.enter_context(writing(parsed.report))
        place = (
            cluster(query, parsed.cluster)
            if parsed.cluster
            else search.threads(query, parsed.workers)
        )
        for done, batch in enumerate(search.mine(query, stack.enter_context(place), parsed.assign)):
            total += batch.count
            ranking.add(batch.patterns)
            if report and is_ranked:
                unwritten += batch.patterns
            elif report:
                report.writelines(f"{line}\n".encode() for _, line in batch.patterns)
            if not done % PROGRESS_EVERY:
                log.info("mining, %s so far", counted(total, "pattern"))
        for _, line in sorted(unwritten, reverse=True):
            report.write(f"{line}\n".encode())
    if parsed.count:
        return say(str(total))
    kind = counted(total, "closed pattern" if query.closed else "pattern")
    bound = f" of up to {query.max_nodes} nodes" if query.max_nodes else ""
    among = counted(len(graphs), "model" if are_models else "graph")
    say("\n".join([f"{kind}{bound} in at least {support} of {among}", *ranking.table(parsed.top)]))
    return arguments.say_written([parsed.report] if parsed.report else [])
