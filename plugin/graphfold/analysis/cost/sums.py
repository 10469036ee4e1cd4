"""The figures of a run, summed by box."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from graphfold.analysis.cost.counting import count
from graphfold.ir.arrays import Bools, Ints, ints
from graphfold.ir.graph import Tensor
from graphfold.ir.timing import Timing
from graphfold.ir.trace import Trace
from graphfold.structure.modules import Purpose
from graphfold.structure.roles import value_flow
from graphfold.tree.boxes import ROOT
from graphfold.tree.fold import Fold

SLOW = 2.0  # times the median of its like
MIN_EXCESS = 0.02  # of all the time; less is noise, or not worth a look
MIN_ALIKE = 3  # boxes; the median of fewer says nothing


@dataclass(frozen=True)
class Figures:
    """What some nodes cost. `seconds` is None unless time was measured.

    `unknown` are those whose multiply-adds could not be worked out, and so are not in `macs`.
    """

    parameters: int
    weight_bytes: int
    macs: int
    seconds: float | None
    unknown: list[int]


class Sums:
    def __init__(self, fold: Fold, trace: Trace, timing: Timing | None) -> None:
        self.fold, self.trace, self.timing = fold, trace, timing
        self.costs = count(trace)

    def of_nodes(self, nodes: Ints) -> Figures:
        costs = self.costs
        return Figures(
            int(costs.parameters[nodes].sum()),
            int(costs.weight_bytes[nodes].sum()),
            int(costs.macs[nodes].sum()),
            float(self.timing.seconds[nodes].sum()) if self.timing else None,
            sorted(nodes[costs.is_unknown[nodes]].tolist()),
        )

    def of_box(self, box: int) -> Figures:
        return self.total if box == ROOT else self.of_nodes(self.fold.nesting.nodes(box))

    @cached_property
    def total(self) -> Figures:
        """With the parameters that no node reads, and the time that no node has."""
        nodes, unread = self.of_nodes(np.arange(len(self.fold.graph))), self.costs.unread
        return Figures(
            nodes.parameters + sum(tensor.elements for tensor in unread),
            nodes.weight_bytes + sum(tensor.bytes for tensor in unread),
            nodes.macs,
            None if nodes.seconds is None else nodes.seconds + self.unplaced,
            nodes.unknown,
        )

    @property
    def unplaced(self) -> float:
        return sum(self.timing.unplaced.values()) if self.timing else 0.0

    @cached_property
    def _works(self) -> Bools:
        """The nodes that carry activations or their gradients."""
        fold = self.fold
        return fold.stream if fold.origin is None else fold.stream | (fold.origin >= 0)

    @cached_property
    def _last_reader(self) -> Ints:
        """For each node, the rank of the last node in its own pass to work on its result, or -1."""
        graph, stream, flow = self.fold.graph, self.fold.stream, value_flow(self.fold.graph)
        goes_on = self._works[flow.sources] & self._works[flow.targets]
        goes_on &= stream[flow.sources] == stream[flow.targets]
        last = np.full(len(graph), -1, dtype=np.int64)
        np.maximum.at(last, flow.sources[goes_on], graph.flow.rank[flow.targets[goes_on]])
        return last

    def output(self, box: int) -> Tensor | None:
        """The last activation that a box hands on, or the table that its helpers make."""
        graph, nodes = self.fold.graph, self.fold.nesting.nodes(box)
        last, rank = self._last_reader[nodes], graph.flow.rank[nodes]
        is_reader_outside = (last >= 0) & ~np.isin(last, rank)
        makes_table = box != ROOT and self.fold.nesting.table(box).purpose is Purpose.HELPERS
        for chosen in (is_reader_outside, self.fold.stream[nodes] | makes_table):
            if chosen.any():
                outputs = self.trace.details(int(nodes[chosen][rank[chosen].argmax()])).outputs
                return next(iter(outputs), None)
        return None

    def slow_boxes(self) -> list[tuple[int, float]]:
        """Each box that takes much longer than those with its operators and its multiply-adds,
        with their median time. Of nested ones, only the innermost.
        """
        nesting, found = self.fold.nesting, dict[int, float]()
        if self.timing is None or not self.total.seconds:
            return []
        for table, first in zip(nesting.tables, nesting.first_box.tolist(), strict=False):
            seconds = self.timing.seconds[table.instances].sum(axis=1)
            macs = ints(self.costs.macs[table.instances].sum(axis=1))
            for row in np.flatnonzero(seconds > MIN_EXCESS * self.total.seconds).tolist():
                alike = seconds[macs == macs[row]].tolist()
                usual = median(alike)
                is_excess = seconds[row] - usual > MIN_EXCESS * self.total.seconds
                if len(alike) >= MIN_ALIKE and 0 < SLOW * usual < seconds[row] and is_excess:
                    found[first + row] = usual
        for box in list(found):
            while (box := int(nesting.parent[box])) != ROOT:
                found.pop(box, None)
        return list(found.items())
