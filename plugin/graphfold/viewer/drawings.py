"""One drawing for the top level and for each table, which all its boxes share."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from graphfold.ir.arrays import Bools, Ints, groups
from graphfold.tree.boxes import ROOT, BoxTable, Kind
from graphfold.tree.fold import Fold
from graphfold.viewer.layout import lay_out

LETTER, MAX_LETTERS = 7.2, 36
NODE_HEIGHT, BOX_HEIGHT, STACK_HEIGHT, PORT_HEIGHT = 26, 44, 52, 20
HUB_INPUTS = 32
MAX_PORTS = 4  # more inputs or outputs than this share one port
MAX_PORT_EDGES = 12  # more would hide the drawing


def _width(text: str, padding: int, least: int = 0) -> int:
    letters = sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
    return max(least, round(min(letters, MAX_LETTERS) * LETTER) + padding)


class Draughtsman:
    """`labels` has one for each item as `Nesting` numbers them; `fed` the graph inputs' readers."""

    def __init__(
        self,
        fold: Fold,
        labels: Sequence[str],
        notes: Mapping[BoxTable, str],
        fed: Mapping[str, list[int]],
    ) -> None:
        self._fold, self._labels, self._notes, self._fed = fold, labels, notes, fed
        pages, flow = fold.pages, fold.graph.flow
        self._edges_on = dict(groups(pages.page[pages.wiring.sources]))
        # Saved activations, gradients and what a hub gathers would bury the flow of a page.
        phase = fold.nearest(Kind.PHASE)[fold.nesting.owner]
        to_hub = np.bincount(flow.targets, minlength=flow.size)[flow.targets] > HUB_INPUTS
        self._is_flow: Bools = (phase[flow.sources] == phase[flow.targets]) & ~to_hub

    def draw(self, page: int, items: Ints) -> dict[str, Any]:
        pages, nesting = self._fold.pages, self._fold.nesting
        ids = pages.items[items].tolist()
        sizes = [
            (_width(self._labels[item], 24, least=56), NODE_HEIGHT)
            if item < nesting.size
            else self._box_size(item)
            for item in ids
        ]
        shown = self._edges_on.get(page, np.zeros(0, dtype=np.int64))
        first = int(items[0]) if len(items) else 0
        ends = pages.wiring.sources[shown] - first, pages.wiring.targets[shown] - first
        carries = self._fold.graph.edges.ports[pages.edges[shown]] >= 0
        has_value: dict[tuple[int, int], bool] = {}
        for source, target, value in zip(*(c.tolist() for c in (*ends, carries)), strict=True):
            has_value[source, target] = has_value.get((source, target), False) or value

        slot = {item: index for index, item in enumerate(ids)}
        box = ROOT if page == ROOT else int(nesting.first_box[page])
        ports = []
        for label, is_input, nodes in self._ports(box):
            touched = nesting.item_at(int(nesting.depth[box]), np.array(nodes)).tolist()
            for item in dict.fromkeys(touched):
                has_value[(len(sizes), slot[item]) if is_input else (slot[item], len(sizes))] = True
            sizes.append((_width(label, 16), PORT_HEIGHT))
            ports.append(label)

        layout = lay_out(sizes, has_value)
        return {
            "width": layout.width,
            "height": layout.height,
            "shapes": [
                [*centre, *size] for centre, size in zip(layout.centres, sizes, strict=True)
            ],
            "ports": ports,
            "edges": [[*edge, int(has_value[edge]), path] for edge, path in layout.curves.items()],
        }

    def _box_size(self, item: int) -> tuple[int, int]:
        box = item - self._fold.nesting.size
        note = _width(self._notes[self._fold.nesting.table(box)], 0, least=120)
        height = STACK_HEIGHT if box in self._fold.members else BOX_HEIGHT
        return _width(self._labels[item], 40, least=note), height

    def _ports(self, box: int) -> Iterable[tuple[str, bool, list[int]]]:
        """Where values enter and leave: a label, whether it is an input, and the nodes there."""
        if box == ROOT:
            inputs = list(self._fed.items())
            return [(name, True, nodes) for name, nodes in inputs] if len(inputs) <= 16 else []
        ports = []
        for label, is_input in (("in", True), ("out", False)):
            by_tensor = self._crossing(box, is_input)
            if len(by_tensor) > MAX_PORTS:
                by_tensor = [[node for nodes in by_tensor for node in nodes]]
            depth = int(self._fold.nesting.depth[box])
            at = [self._fold.nesting.item_at(depth, np.array(nodes)) for nodes in by_tensor]
            if sum(len(np.unique(items)) for items in at) <= MAX_PORT_EDGES:
                ports += [(label, is_input, nodes) for nodes in by_tensor]
        return ports

    def _crossing(self, box: int, is_input: bool) -> list[list[int]]:
        """For each value that crosses the box's wall in one direction, the nodes inside."""
        nesting, flow = self._fold.nesting, self._fold.graph.flow
        walk = flow.reversed if is_input else flow
        edges = walk.edges_from(nesting.nodes(box))
        outside = nesting.box_at(int(nesting.depth[box]), walk.targets[edges]) != box
        edges = edges[outside & self._is_flow[edges]]
        inner = walk.sources[edges]
        return [np.unique(inner[same]).tolist() for _, same in groups(flow.sources[edges])]
