"""The scopes that a model already has: whether they are sound, and which of them are alike."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np

from graphfold.errors import GraphfoldError
from graphfold.ir.arrays import Ints, groups, ints, offsets, ranges, sorting
from graphfold.ir.graph import Graph
from graphfold.ir.wiring import Wiring
from graphfold.mining.isomorphism import Classifier
from graphfold.tree.boxes import BoxTable, Kind, Nesting
from graphfold.tree.verify import looped_edges

MAX_DEPTH = 200
Path = tuple[str, ...]


class Scopes:
    """A graph's scopes as boxes. Of several with the same nodes, the innermost stands for all."""

    def __init__(self, graph: Graph, wiring: Wiring) -> None:
        self.wiring = wiring
        self.nesting = Nesting(len(graph), _group_by_size(graph))

    def looped_share(self) -> float:
        """The share of the edges that lie on a loop between sibling scopes."""
        looped = looped_edges(self.wiring, self.nesting)
        return float(looped.mean()) if len(looped) else 0.0

    def classify(self) -> list[BoxTable]:
        """One table for each set of scopes with the same structure, whatever their names.

        Works from the innermost scopes outwards, each being one labelled item of the next.
        """
        nesting, wiring = self.nesting, self.wiring
        classifier = Classifier()
        first_class = int(wiring.labels.max(initial=-1)) + 1
        box_sizes = nesting.per_box([table.size for table in nesting.tables])
        sizes = np.concatenate([np.ones(nesting.size, dtype=np.int64), box_sizes])
        labels = np.concatenate([wiring.labels, np.zeros(len(nesting), dtype=np.int64)])
        first_node = np.concatenate([np.arange(nesting.size), nesting.first_node])
        column = np.zeros(nesting.size, dtype=np.int64)  # of each node in the item that holds it
        box_starts = offsets(box_sizes)
        members = np.empty(box_starts[-1], dtype=np.int64)
        edge_depth = nesting.meeting_depth(wiring.sources, wiring.targets)
        item_depth = nesting.depth[nesting.page_of_item]

        for depth in range(int(nesting.depth.max()), 0, -1):
            items = np.flatnonzero(item_depth == depth)
            items = items[sorting(nesting.page_of_item[items], first_node[items])]
            boxes, widths = np.unique(nesting.page_of_item[items], return_counts=True)
            slot = np.empty(len(labels), dtype=np.int64)
            slot[items] = ranges(np.zeros_like(widths), widths)

            here = wiring.with_edges(edge_depth == depth)
            ends = (here.sources, here.targets)
            edges = (
                *(slot[nesting.item_at(depth, end)] for end in ends),
                *(column[end] for end in ends),
                here.kinds,
            )
            page = nesting.box_at(depth, here.sources)
            order = sorting(page, *edges)
            edge_bounds = np.searchsorted(page[order], np.append(boxes, len(nesting)))
            classes, slots = classifier.classify(
                labels[items], offsets(widths), np.stack(edges, axis=1)[order], ints(edge_bounds)
            )
            labels[nesting.size + boxes] = first_class + classes

            items = items[sorting(nesting.page_of_item[items], slots)]
            before = offsets(sizes[items])
            slot[items] = before[:-1] - np.repeat(before[offsets(widths)[:-1]], widths)
            nodes = np.flatnonzero(nesting.depth[nesting.owner] >= depth)
            column[nodes] += slot[nesting.item_at(depth, nodes)]
            members[box_starts[nesting.box_at(depth, nodes)] + column[nodes]] = nodes

        paths = [path for table in nesting.tables for path in table.paths or ()]
        return [
            BoxTable(
                Kind.SCOPE,
                members[box_starts[alike, None] + np.arange(box_sizes[alike[0]])],
                paths=[paths[box] for box in alike.tolist()],
            )
            for _, alike in groups(labels[nesting.size :])
        ]


def _group_by_size(graph: Graph) -> list[BoxTable]:
    """All scopes, in few tables. Their rows have no more in common than their length."""
    scope, paths = graph.scope_table
    if max(map(len, paths)) > MAX_DEPTH:
        raise GraphfoldError(f"scopes nest over {MAX_DEPTH} deep; use --scopes rebuild")
    # Sorted by path, the nodes of any scope lie side by side.
    by_path = sorted(range(len(paths)), key=paths.__getitem__)
    rank = ints(np.argsort(by_path))[scope]
    nodes, bounds = sorting(rank), offsets(np.bincount(rank, minlength=len(paths))).tolist()
    starts: dict[Path, int] = {}
    sizes: Counter[Path] = Counter()
    for at, index in enumerate(by_path):
        for length in range(1, len(paths[index]) + 1):
            prefix = paths[index][:length]
            starts.setdefault(prefix, bounds[at])
            sizes[prefix] += bounds[at + 1] - bounds[at]
    by_size: defaultdict[int, dict[int, Path]] = defaultdict(dict)
    for path, start in starts.items():  # outermost first, so the innermost stays
        by_size[sizes[path]][start] = path
    return [
        BoxTable(Kind.SCOPE, _rows(nodes, ints(list(scopes)), size), paths=list(scopes.values()))
        for size, scopes in by_size.items()
    ]


def _rows(nodes: Ints, starts: Ints, size: int) -> Ints:
    return ints(nodes[starts[:, None] + np.arange(size)])
