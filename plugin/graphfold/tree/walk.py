"""The boxes of a fold as a small tree for programs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from graphfold.tree.boxes import ROOT, Kind
from graphfold.tree.fold import Fold

_KINDS = {
    Kind.PHASE: "module",
    Kind.MODULE: "module",
    Kind.RUN: "module",
    Kind.SCOPE: "scope",
    Kind.PATTERN: "instance",
    Kind.STACK: "stack",
    Kind.SECTION: "section",
}


class Box:
    """One box of the outline. `Folded.outline` is the one that stands for the whole graph."""

    def __init__(self, index: _Index, box: int) -> None:
        self._index, self._box = index, box
        self._table = None if box == ROOT else index.fold.nesting.table(box)

    def __repr__(self) -> str:
        return f"<Box {self.path or self.name!r}: {self.kind}, {len(self.positions)} nodes>"

    @property
    def name(self) -> str:
        """As the printed tree has it, such as `Attention` or `Layer×24`."""
        fold = self._index.fold
        if self._table is None:
            return fold.title or fold.graph.name
        return self._table.title or self._table.name

    @property
    def kind(self) -> str:
        """`graph`, `module`, `instance`, `stack`, `section` or `scope`."""
        return _KINDS[self._table.kind] if self._table else "graph"

    @property
    def purpose(self) -> str:
        """What it is for under any name, such as `attention` or `layer`. Empty if unknown."""
        return str(self._table.purpose.value) if self._table else ""

    @property
    def path(self) -> str:
        """Its scope in the file that the fold writes."""
        return self._index.paths[self._box]

    @property
    def children(self) -> list[Box]:
        """The boxes directly inside it, in running order."""
        return [Box(self._index, box) for box in self._index.inner[self._box]]

    @property
    def positions(self) -> list[int]:
        """Where its nodes are in the file's node list, those of inner boxes included."""
        return sorted(self._index.fold.nesting.nodes(self._box).tolist())

    @property
    def nodes(self) -> list[str]:
        """The original names of those nodes."""
        names = self._index.fold.graph.names
        return [names[node] for node in self.positions]

    def walk(self) -> Iterator[Box]:
        """This box and all inside it, each before its children."""
        todo = [self]
        while todo:
            yield (box := todo.pop())
            todo += reversed(box.children)

    def find(self, name: str = "*", *, purpose: str | None = None) -> list[Box]:
        """The boxes inside it with a name like `*MLP`, whatever its case, and with that purpose."""
        return [
            box
            for box in self.walk()
            if box is not self
            and fnmatchcase(box.name.lower(), name.lower())
            and purpose in (None, box.purpose)
        ]


class _Index:
    """What the boxes of one tree share. Each list has an entry a box, and last the graph's."""

    def __init__(self, fold: Fold, spell: Callable[[str], str]) -> None:
        self.fold, self._spell = fold, spell

    @cached_property
    def paths(self) -> list[str]:
        return self.fold.box_paths(self._spell)

    @cached_property
    def inner(self) -> list[list[int]]:
        parents = self.fold.nesting.parent.tolist()
        inner: list[list[int]] = [[] for _ in range(len(parents) + 1)]
        for box in np.argsort(self.fold.running_order).tolist():
            inner[parents[box]].append(box)
        return inner


def whole_graph(fold: Fold, spell: Callable[[str], str]) -> Box:
    return Box(_Index(fold, spell), ROOT)
