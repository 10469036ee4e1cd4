"""Detecting subgraphs from Python."""

import json
import logging
import os
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from graphfold.analysis.detect.levels import Hierarchy
from graphfold.analysis.detect.patterns import find_patterns
from graphfold.analysis.detect.settings import Settings
from graphfold.errors import GraphfoldError, blaming
from graphfold.files import PathLike, refuse_to_overwrite, write_atomically
from graphfold.ir.arrays import Ints
from graphfold.ir.wiring import Wiring
from graphfold.loading import read_model
from graphfold.mining.labels import Labeller
from graphfold.text import counted
from graphfold.tree.boxes import BoxTable, BrokenRule, Kind, Nesting
from graphfold.tree.verify import verify

log = logging.getLogger("graphfold")


def detect_subgraph(
    graph_path: PathLike, result_path: PathLike, **options: Any
) -> list[list[list[str]]]:
    """Write a model's patterns as JSON, and return them: each a list of instances, of names.

    The options are the long flags of `detect-subgraph`, with underscores. Raises GraphfoldError
    for bad input and ValueError for a bad option.
    """
    settings, output = Settings.of(options), Path(result_path)
    refuse_to_overwrite(output, [Path(graph_path)])
    model, labeller = read_model(graph_path), Labeller("structure")
    refuse_to_overwrite(output, model.files())
    result: list[list[list[str]]] = []
    size = covered = 0
    workers = os.cpu_count() if settings.worker == -1 else settings.worker
    with blaming(graph_path), ThreadPoolExecutor(workers) as pool:
        for graph in model.graphs:
            hierarchy = Hierarchy(graph, labeller.wiring(graph))
            if settings.verbose:
                print(f"Graph {graph.name!a}: {counted(len(graph), 'operator')}")
            patterns = [rows.tolist() for rows in _detect(hierarchy, settings, pool)]
            result += [[list(map(hierarchy.name, row)) for row in rows] for rows in patterns]
            size += len(hierarchy)
            covered += len({item for rows in patterns for row in rows for item in row})
    write_atomically(output, json.dumps(result, indent=1).encode() + b"\n")
    if settings.check_result:
        described = sum(len(rows[0]) for rows in result)
        print(f"Size: {size}\nPatterns: {len(result)}\nInstances: {sum(map(len, result))}")
        print(f"MDL: {size / (described + size - covered) if size else 1:.3f}")
        print(f"Reduce ratio: {(covered - described) / (size or 1):.3f}")
    return result


def _detect(hierarchy: Hierarchy, settings: Settings, pool: Executor) -> list[Ints]:
    found = []
    for number, level in enumerate(hierarchy.levels(settings), 1):
        log.info("mining level %d", number)
        patterns = find_patterns(level, settings, pool)
        if settings.safe_mode:
            _verify(level.wiring, patterns)
        if settings.verbose:
            nodes = counted(len(level.items), "node")
            print(f"Level {number}: {nodes}, {counted(len(patterns), 'pattern')}")
        found += [level.items[rows] for rows in patterns]
    return found


def _verify(wiring: Wiring, patterns: list[Ints]) -> None:
    try:
        for rows in patterns:
            verify(wiring, Nesting(len(wiring), [BoxTable(Kind.PATTERN, rows)]))
    except BrokenRule as broken:
        raise GraphfoldError(f"the miner 'grow' broke a rule: {broken}") from broken
