"""Nodes that lead nowhere, such as the constants that TensorFlow leaves behind."""

import numpy as np

from graphfold.ir.arrays import Bools, greatest_by, ints, least_by
from graphfold.ir.graph import Graph
from graphfold.structure.modules import Modules
from graphfold.structure.roles import NONE


def find_strays(graph: Graph) -> Bools:
    """The nodes whose piece of the graph is made from constants alone, unless all are."""
    piece = graph.flow.weak_components()
    is_fed = (graph.flow.fan_in == 0) & ~graph.of_type("Const", "Constant")
    is_fed[[node for readers in graph.fed.values() for node in readers]] = True
    strays: Bools = ~np.isin(piece, piece[is_fed]) & ~graph.stays_outside
    return strays & ~strays.all()


def place_strays(modules: Modules, graph: Graph, strays: Bools) -> None:
    """Each goes where the other nodes of its scope are, or of the nearest scope around it."""
    scope, paths = graph.scope_table
    if not strays.any() or not any(paths):
        return
    settled = ~strays & ~graph.stays_outside
    ends = (scope[settled], modules.owner[settled], len(paths))
    firsts, lasts = least_by(*ends, len(modules)).tolist(), greatest_by(*ends, NONE).tolist()
    spans: dict[tuple[str, ...], tuple[int, int]] = {}  # by scope: its first and last module
    for path, first, last in zip(paths, firsts, lasts, strict=True):
        for depth in range(1, len(path) + 1) if last != NONE else ():
            known = spans.get(path[:depth], (first, last))
            spans[path[:depth]] = min(first, known[0]), max(last, known[1])

    def nearest(path: tuple[str, ...]) -> tuple[int, int]:
        around = (spans.get(path[:depth]) for depth in range(len(path), 0, -1))
        return next(filter(None, around), (NONE, NONE))

    nodes = np.flatnonzero(strays)
    # A piece stays together, so its first node speaks for it.
    _, leaders, piece = np.unique(graph.flow.weak_components()[nodes], True, True)
    first, last = ints([nearest(paths[own]) for own in scope[nodes[leaders]].tolist()])[piece].T
    found = last != NONE
    modules.owner[nodes[found]] = modules.around(first[found], last[found])
