"""How one core grows. A core has a row of nodes for each instance, and no node twice."""

from dataclasses import dataclass

import numpy as np

from graphfold.ir.arrays import Bools, Ints, ints, offsets, pack, ranges, sorting
from graphfold.ir.traverse import Digraph
from graphfold.ir.wiring import Wiring
from graphfold.options import Options

MAX_BRANCHES = 4  # ways to grow that are followed, the commonest first
MAX_STEPS = 256  # a step looks at the whole core, so a long one is left to grow in pieces
STEP_WORK = 2000  # what a step costs before its first edge, in edges


@dataclass(frozen=True)
class Grown:
    """A core that cannot grow without losing instances, and the larger ones that lose fewest."""

    core: Ints
    branches: list[Ints]
    work: int


@dataclass(frozen=True)
class _Extensions:
    """Columns that a core could gain. Column i fills `counts[i]` cells, from `starts[i]` on."""

    rows: Ints
    nodes: Ints
    starts: Ints
    counts: Ints
    downstream: Bools


class Grower:
    """With `convex`, which needs a DAG, a core avoids nodes that a path reaches from outside it."""

    def __init__(self, wiring: Wiring, options: Options, convex: bool) -> None:
        self.wiring, self.min_instances = wiring, options.min_instances
        self._min_nodes = options.min_nodes
        self._max_nodes = options.max_nodes or int(wiring.sizes.sum())
        ends = np.concatenate([wiring.sources, wiring.targets])
        self._arcs = Digraph(len(wiring), ends, np.roll(ends, len(wiring.sources)))
        self._degrees = np.diff(self._arcs.starts)
        self._forward = self._arcs.edges < len(wiring.sources)
        self._kinds = np.tile(wiring.kinds, 2)[self._arcs.edges] * 2 + self._forward
        self._kind_count = int(self._kinds.max(initial=0)) + 1
        flow = wiring.flow
        self._depths = np.stack([flow.reversed.depths(), flow.depths()]) if convex else None

    def grow(self, core: Ints) -> Grown:
        work = 0
        for _ in range(MAX_STEPS):
            work += STEP_WORK + int(self._degrees[core].sum())
            room = self._max_nodes - int(self.wiring.sizes[core[0]].sum())
            found = self._extensions(core, room)
            free = found.counts == len(core)
            if not free.any():
                best = sorting(-found.counts, ~found.downstream)[:MAX_BRANCHES]
                cells = [found.starts[column] + np.arange(found.counts[column]) for column in best]
                branches = [np.column_stack([core[found.rows[c]], found.nodes[c]]) for c in cells]
                return Grown(core, branches or self._thinned(core), work)
            # Downstream first, so that the instances of a chain all end at the same place.
            if (free & found.downstream).any():
                free &= found.downstream
            columns = found.nodes[found.starts[free] + np.arange(len(core))[:, None]]
            core = np.hstack([core, self._compatible(columns, room)])
        return Grown(core, [], work)

    def _thinned(self, core: Ints) -> list[Ints]:
        """Small instances in a run block one another. Every other one can take in the next."""
        if self.wiring.sizes[core[0]].sum() >= self._min_nodes:
            return []
        cells, _, far = self._leaving(core.ravel())
        rows, others = cells // core.shape[1], self._rows_of_nodes(core)[far]
        run = core[np.unique(rows[(others >= 0) & (others != rows)])]
        thinned = run[np.argsort(self.wiring.flow.rank[run[:, 0]])[:-1:2]]
        return [thinned] if len(thinned) >= self.min_instances else []

    def _leaving(self, nodes: Ints) -> tuple[Ints, Ints, Ints]:
        """For each edge at one of the nodes: which of them it is, the arc, and the far end."""
        degrees = self._degrees[nodes]
        arcs = ranges(self._arcs.starts[nodes], degrees)
        return np.repeat(np.arange(len(nodes)), degrees), arcs, self._arcs.successors[arcs]

    def _rows_of_nodes(self, core: Ints) -> Ints:
        row_of = np.full(len(self.wiring), -1, dtype=np.int64)
        row_of[core] = np.arange(len(core))[:, None]
        return row_of

    def _extensions(self, core: Ints, room: int) -> _Extensions:
        """Neighbours share a column if their labels, and all their edges to their rows, agree."""
        size, row_of = len(self.wiring), self._rows_of_nodes(core)
        cells, arcs, far = self._leaving(core.ravel())
        rows, columns = np.divmod(cells, core.shape[1])
        outside = np.flatnonzero(row_of[far] != rows)
        rows, columns, arcs, far = rows[outside], columns[outside], arcs[outside], far[outside]
        forward = self._forward[arcs]

        usable = np.flatnonzero((row_of[far] < 0) & (self.wiring.sizes[far] <= room))
        pairs, first, pair = np.unique(
            rows[usable] * size + far[usable], return_index=True, return_inverse=True
        )
        row, node = np.divmod(pairs, size)
        downstream = forward[usable[first]]
        signature = _scrambled(~self.wiring.labels[node])
        links = columns[usable] * self._kind_count + self._kinds[arcs[usable]]
        np.add.at(signature, pair, _scrambled(links))

        # A neighbour of several rows goes to the first. Twins in one row get a column each.
        kept = np.sort(np.unique(signature + _scrambled(node + 2**62), return_index=True)[1])
        kept = kept[np.argsort(signature[kept], kind="stable")]
        starts, counts = _runs(signature[kept], row[kept])
        twin = ranges(np.zeros_like(counts), counts)
        order = np.argsort(twin, kind="stable")
        kept = kept[order]
        starts, counts = _runs(signature[kept], twin[order])

        chosen = counts >= self.min_instances
        if self._depths is not None and chosen.any():
            exits = np.full((2, len(core)), size, dtype=np.int64)
            np.minimum.at(exits, (ints(forward), rows), self._depths[ints(forward), far])
            which, arcs, far = self._leaving(node)
            side = ints(downstream[which])
            # Whatever lies before a row's first exit cannot be reached from the row.
            detour = (self._forward[arcs] != side) & (row_of[far] != row[which])
            detour &= self._depths[side, far] >= exits[side, row[which]]
            is_safe = np.bincount(which[detour], minlength=len(node)) == 0
            chosen &= np.logical_or.reduceat(is_safe[kept], starts)
        starts = starts[chosen]
        return _Extensions(row[kept], node[kept], starts, counts[chosen], downstream[kept[starts]])

    def _compatible(self, columns: Ints, room: int) -> Ints:
        """The new columns that fit, share no node, and are wired together alike in every row."""
        columns = columns[:, np.cumsum(self.wiring.sizes[columns[0]]) <= room]
        count, width = columns.shape
        if width == 1:
            return columns
        firsts = np.unique(columns.T, return_index=True)[1]
        columns = columns[:, np.bincount(firsts // count, minlength=width) == count]
        width = columns.shape[1]
        cell_of = np.full(len(self.wiring), -1, dtype=np.int64)
        cell_of[columns.ravel()] = np.arange(columns.size)
        cells, arcs, far = self._leaving(columns.ravel())
        others = cell_of[far]
        back = (others // width == cells // width) & (others <= cells)
        if not back.any():
            return columns
        cells, others, arcs = cells[back], others[back], arcs[back]
        links = pack(cells % width, others % width, self._kinds[arcs])
        _, first, repeats = np.unique(pack(links, cells), return_index=True, return_counts=True)
        _, sample, rows = np.unique(
            pack(links[first], repeats), return_index=True, return_counts=True
        )
        return np.delete(columns, cells[first[sample[rows < count]]] % width, axis=1)


def _runs(major: Ints, minor: Ints) -> tuple[Ints, Ints]:
    """The start and length of each run in which both stay the same."""
    is_start = np.ones(len(major), dtype=np.bool_)
    is_start[1:] = (major[1:] != major[:-1]) | (minor[1:] != minor[:-1])
    counts = np.bincount(np.cumsum(is_start) - 1)
    return offsets(counts)[:-1], counts


def _scrambled(values: Ints) -> Ints:
    """64-bit hashes whose sum stands for a multiset."""
    bits = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(factor)
    return ints((bits ^ (bits >> np.uint64(31))).view(np.int64))
