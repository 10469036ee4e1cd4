"""Which entries of an outline get a row in the terminal, and how the tree is drawn."""

from __future__ import annotations

from typing import NamedTuple

from graphfold.structure.idioms import is_idiom
from graphfold.structure.modules import INNER, Purpose
from graphfold.tree.fold import Fold
from graphfold.tree.outline import Entry, Outline

SCREENFUL = 32  # rows
NOTICEABLE = 0.05  # of the graph; a mined pattern with no telling name that covers less gets no row


class Row(NamedTuple):
    """`branch` is drawn before the entry's label, and `indent` before what comes under it.

    `children` are the entries worth a row below it. They have one if it `is_open`.
    """

    entry: Entry
    level: int
    branch: str
    indent: str
    children: list[Entry]
    is_open: bool

    @property
    def text(self) -> str:
        return self.branch + self.entry.label

    def under(self, remark: str) -> str:
        return self.indent + ("│  " if self.children and self.is_open else "   ") + remark


class Rows:
    """With no `depth`, as deep as fits `limit` rows, and only the entries that tell much.

    `left_out` counts the entries of the top level that did not fit.
    """

    def __init__(self, fold: Fold, depth: int | None, limit: int = SCREENFUL) -> None:
        self.outline, self.is_brief = Outline(fold), depth is None
        self._size, self._has_root = len(fold.graph), bool(fold.title)
        top = self._worth_a_row(self.outline.top, None)
        kept = set(sorted(top, key=lambda entry: -entry.covered)[: None if depth else limit])
        self.top, self.left_out = [entry for entry in top if entry in kept], len(top) - len(kept)
        self.rows = self._to_depth(depth or 1)
        while not depth and self.rows:
            deeper = self._to_depth(max(row.level for row in self.rows) + 1)
            lines = self._has_root + len(deeper) + sum(map(self.has_remark, deeper))
            if len(deeper) == len(self.rows) or lines > limit:
                break
            self.rows = deeper

    def has_remark(self, row: Row) -> bool:
        """Whether a line should say how its variants differ."""
        matters = row.entry.table.purpose is Purpose.LAYER or row.level == 1 or not self.is_brief
        return len(row.entry.variants) > 1 and matters

    def _to_depth(self, depth: int) -> list[Row]:
        rows = []
        todo = _branches(self.top, "", 1, is_drawn=self._has_root)
        while todo:
            entry, level, branch, indent = todo.pop()
            children = self._worth_a_row(entry.children, entry)
            rows.append(Row(entry, level, branch, indent, children, level < depth))
            todo += _branches(children, indent, level + 1) if level < depth else []
        return rows

    def _worth_a_row(self, entries: list[Entry], parent: Entry | None) -> list[Entry]:
        is_bare = not any(entry.table.is_authored for entry in entries)
        in_part = parent is not None and parent.table.purpose in INNER

        def tells(entry: Entry) -> bool:
            if entry.table.is_authored:
                return not entry.is_shape_arithmetic
            if is_idiom(entry.name) or (parent is None and is_bare):
                return True
            return not in_part and entry.covered >= NOTICEABLE * self._size

        return list(filter(tells, entries)) if self.is_brief else entries


def _branches(
    entries: list[Entry], indent: str, level: int, is_drawn: bool = True
) -> list[tuple[Entry, int, str, str]]:
    """Each entry with what is drawn before it and before its children, last entry first."""
    last, other = (("└─ ", "   "), ("├─ ", "│  ")) if is_drawn else (("", ""), ("", ""))
    marks = [last, *[other] * len(entries)]
    return [
        (entry, level, indent + branch, indent + bar)
        for entry, (branch, bar) in zip(reversed(entries), marks, strict=False)
    ]
