"""Patterns whose instances follow one another, and how far that goes on past their ends."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from graphfold.ir.arrays import Bools, Ints, groups, ints, pack, sorting
from graphfold.ir.traverse import Digraph
from graphfold.ir.wiring import Wiring

ABSENT = -1
MIN_LINKED = 0.2  # of the instances must have a successor

Chain: TypeAlias = Ints
"""Instances in sequence, between a first and a last row that are only partly there."""


@dataclass
class Repeat:
    """Edges are rows of (source column, target column, kind). `links` run to the next instance."""

    size: int
    inner: Ints
    links: Ints
    chains: list[Chain] = field(default_factory=list, kw_only=True)

    def levels(self) -> Ints:
        """A level for each column, never falling along an edge.

        The path from one instance to the next sets the levels. What feeds that path, or hangs
        off it, takes the level of the node that it belongs to.
        """
        flow = Digraph(self.size, self.inner[:, 0], self.inner[:, 1])
        columns = np.arange(self.size)
        fed = flow.reached_from(np.isin(columns, self.links[:, 1]))
        trunk = fed & flow.reversed.reached_from(np.isin(columns, self.links[:, 0]))
        along = trunk[flow.sources] & trunk[flow.targets]
        levels = flow.raised(Digraph(self.size, flow.sources[along], flow.targets[along]).depths())
        past_end = int(levels.max()) + 1
        is_anchor = fed | np.isin(columns, self.links[:, 0])
        latest = past_end - flow.reversed.raised(np.where(is_anchor, past_end - levels, 0))
        return flow.raised(np.where(latest < past_end, latest, 0))


def find_repeat(wiring: Wiring, instances: Ints, taken: Bools) -> Repeat | None:
    """None unless the instances form chains. Nodes that are `taken` never extend one."""
    count, size = instances.shape
    if count < 2:
        return None
    cell = np.full(len(wiring), -size, dtype=np.int64)
    cell[instances] = np.arange(instances.size).reshape(count, size)
    among = np.flatnonzero((cell[wiring.sources] >= 0) & (cell[wiring.targets] >= 0))
    from_row, from_column = np.divmod(cell[wiring.sources[among]], size)
    to_row, to_column = np.divmod(cell[wiring.targets[among]], size)
    edges = np.stack([from_column, to_column, wiring.kinds[among]], axis=1)

    def by_frequency(chosen: Bools) -> list[Ints]:
        indices = np.flatnonzero(chosen)
        alike = [indices[same] for _, same in groups(pack(*edges[indices].T))]
        return sorted(alike, key=len, reverse=True)

    between = by_frequency(from_row != to_row)
    if not between:
        return None
    successor = np.full(count, ABSENT, dtype=np.int64)
    first_out = between[0][np.unique(from_row[between[0]], return_index=True)[1]]
    one_to_one = first_out[np.unique(to_row[first_out], return_index=True)[1]]
    successor[from_row[one_to_one]] = to_row[one_to_one]
    if len(one_to_one) < MIN_LINKED * count:
        return None
    links = by_frequency(successor[from_row] == to_row)
    usual = [alike[0] for alike in links if 2 * len(alike) > len(one_to_one)]
    inner, linking = edges[(from_row == 0) & (to_row == 0)], edges[usual]
    # In file order, which is how twins, such as the query and key projections, are told apart.
    repeat = Repeat(size, *(rows[sorting(instances[0][rows[:, 1]])] for rows in (inner, linking)))

    follower = _Follower(wiring, repeat, wiring.labels[instances[0]], taken | (cell >= 0))
    following = successor.tolist()
    for head in sorted(set(range(count)) - set(successor.tolist())):
        rows = [head]
        while following[rows[-1]] != ABSENT:
            rows.append(following[rows[-1]])
        before = follower.extend(instances[rows[0]], forward=False)
        after = follower.extend(instances[rows[-1]], forward=True)
        repeat.chains.append(np.vstack([*reversed(before), instances[rows], *after]))
    return repeat


class _Follower:
    """Finds the nodes that play each column's role next to a chain, by following edges."""

    def __init__(self, wiring: Wiring, repeat: Repeat, labels: Ints, used: Bools) -> None:
        self.wiring, self.labels, self.used = wiring, labels.tolist(), used
        self.links: list[list[int]] = repeat.links.tolist()
        self.steps: list[list[tuple[int, int, bool]]] = [[] for _ in range(repeat.size)]
        for source, target, kind in repeat.inner.tolist():
            self.steps[source].append((target, kind, True))
            self.steps[target].append((source, kind, False))

    def extend(self, row: Ints, forward: bool) -> list[Ints]:
        """Further whole instances in one direction, then the part of one."""
        rows = [self._beside(row, forward)]
        while (rows[-1] != ABSENT).all():
            self.used[rows[-1]] = True
            rows.append(self._beside(rows[-1], forward))
        return rows

    def _beside(self, row: Ints, forward: bool) -> Ints:
        found = [ABSENT] * len(row)
        seen: set[int] = set()
        todo = deque(
            (int(row[source]), target, kind, True)
            if forward
            else (int(row[target]), source, kind, False)
            for source, target, kind in self.links
        )
        while todo:
            near, column, kind, downstream = todo.popleft()
            if found[column] != ABSENT:
                continue
            fitting = [n for n in self._neighbours(near, column, kind, downstream) if n not in seen]
            if not fitting:
                continue
            found[column] = node = fitting[0]
            seen.add(node)
            for other, other_kind, onward in self.steps[column]:
                # A port has one producer, so steps upstream are certain and go first.
                (todo.append if onward else todo.appendleft)((node, other, other_kind, onward))
        return ints(found)

    def _neighbours(self, node: int, column: int, kind: int, downstream: bool) -> list[int]:
        flow = self.wiring.flow if downstream else self.wiring.flow.reversed
        edges = flow.edges_from(node)
        ends = flow.targets[edges[self.wiring.kinds[edges] == kind]]
        fits = (self.wiring.labels[ends] == self.labels[column]) & ~self.used[ends]
        return sorted(ends[fits].tolist())
