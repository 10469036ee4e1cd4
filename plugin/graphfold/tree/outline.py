"""The tree of blocks that people are shown, in the terminal and beside the drawings."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from graphfold.ir.arrays import sorting
from graphfold.tree.boxes import ROOT, BoxTable, Kind, Nesting
from graphfold.tree.fold import Fold

MAX_SEQUENCE = 12  # rows; beyond it, all instances of a pattern on a page share one


@dataclass(eq=False)
class Entry:
    """Some instances of one pattern that lie on one page, or a phase of a training graph.

    Only the first entry of a pattern has children.
    """

    table: BoxTable
    boxes: list[int]
    children: list[Entry] = field(default_factory=list)
    copies: int = 1
    """How many pages like its own the entries above it stand for."""

    @property
    def covered(self) -> int:
        return self.copies * len(self.boxes) * self.table.size


def outline(fold: Fold) -> list[Entry]:
    nesting = fold.nesting
    boxes = fold.boxes_of(Kind.PATTERN, Kind.PHASE)
    pages = fold.nearest(Kind.PATTERN, Kind.PHASE)[nesting.parent[boxes]]
    stack_of = {int(box): stack for stack, held in fold.stacks.items() for box in held}
    finish = fold.finish[[stack_of.get(box, box) for box in boxes.tolist()]]
    order = sorting(finish, fold.finish[boxes])
    on_page: defaultdict[int, list[int]] = defaultdict(list)
    for page, box in zip(pages[order].tolist(), boxes[order].tolist(), strict=True):
        on_page[page].append(box)

    def entries(page: int) -> list[Entry]:
        rows = _gather(nesting, on_page[page], lambda box: stack_of.get(box, -1 - box))
        # Stages read best in sequence; many or lone instances, by pattern.
        is_top = page == ROOT or nesting.table(page).kind is Kind.PHASE
        if is_top and len(rows) <= MAX_SEQUENCE and any(len(row.boxes) > 1 for row in rows):
            return rows
        return _gather(nesting, on_page[page], nesting.table)

    top = entries(ROOT)
    opened: set[BoxTable] = set()
    queue = list(top)
    for entry in queue:  # breadth first, so that a pattern opens where it is shallowest
        if entry.table not in opened:
            opened.add(entry.table)
            entry.children = entries(entry.boxes[0])
            for child in entry.children:
                child.copies = entry.copies * len(entry.boxes)
            queue += entry.children
    return top


def _gather(nesting: Nesting, boxes: list[int], key: Callable[[int], Hashable]) -> list[Entry]:
    rows: dict[Hashable, Entry] = {}
    for box in boxes:
        rows.setdefault(key(box), Entry(nesting.table(box), [])).boxes.append(box)
    return list(rows.values())
