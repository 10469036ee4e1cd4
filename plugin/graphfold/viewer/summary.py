"""The outline of a fold as a screen of text."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from graphfold.ir.graph import Graph
from graphfold.structure.idioms import is_idiom
from graphfold.structure.modules import INNER, Purpose
from graphfold.text import counted, printable, shortened
from graphfold.tree.fold import Fold
from graphfold.tree.outline import Entry, Outline

MAX_ROWS = 32
MAX_GRAPHS = 3
WIDTH = 110
NOTICEABLE = 0.05  # of the graph; a mined pattern with no telling name that covers less gets no row


class Row(NamedTuple):
    """A row with no size is a remark, and may be as wide as it likes."""

    name: str
    size: str = ""
    share: str = ""
    contents: str = ""


def summarise(
    title: str, format_name: str, folds: Sequence[Fold], depth: int | None = None, served: int = 0
) -> str:
    """The served graph, and the largest bodies that have boxes. With no `depth`, on one screen."""
    first = folds[served]
    # Beside a served function lie those that save, restore and train it.
    bodies = _run_by(first.graph) if served else {fold.graph for fold in folds[1:]}
    with_boxes = [fold for fold in folds if fold.patterns and fold.graph in bodies]
    largest = sorted(with_boxes, key=lambda fold: -len(fold.graph))[: MAX_GRAPHS - 1]
    shown = [first, *(fold for fold in folds if fold in largest)]
    paragraphs = []
    for fold in shown:
        heading = f"{title} ({format_name})" if fold is first else ""
        if len(folds) > 1:
            heading = f"{heading} graph {shortened(fold.graph.name, 70)}".strip()
        paragraphs.append("\n".join(map(printable, _describe(heading, fold, len(shown), depth))))
    if rest := [fold for fold in folds if fold not in shown]:
        nodes, to_read = sum(len(f.graph) for f in rest), sum(f.to_read for f in rest)
        graphs = counted(len(rest), "more graph")
        paragraphs.append(f"{graphs}: {counted(nodes, 'node')}, {to_read:,} to read")
    return "\n\n".join(paragraphs)


def _run_by(graph: Graph) -> set[Graph]:
    found, todo = {graph}, [graph]
    while todo:
        fresh = {body for bodies in todo.pop().bodies.values() for body in bodies} - found
        found |= fresh
        todo += fresh
    return found - {graph}


def _describe(heading: str, fold: Fold, sharing: int, depth: int | None) -> Iterator[str]:
    size = len(fold.graph)
    yield f"{heading}: {counted(size, 'node')}, {fold.basis}"
    tree = _Tree(fold)
    if rows := tree.rows(depth) if depth else tree.screenful(MAX_ROWS // sharing):
        width = max(len(row.name) for row in rows if row.size)
        size_width = max(len(row.size) for row in rows)
        yield ""
        for name, nodes, share, contents in rows:
            line = f"  {name:<{width}}  {nodes:>{size_width}}  {share:>4}  {contents}".rstrip()
            yield shortened(line, max(WIDTH, width + size_width + 10))
        yield ""
    if fold.patterns:
        reading = f"{fold.to_read:,} to read ({size / fold.to_read:.1f}× fewer)"
        yield f"{size:,} nodes → {reading}, {counted(len(fold.patterns), 'pattern')}"
    elif fold.members or tree.has_repeats:
        yield f"{size:,} nodes → {fold.to_read:,} to read"
    else:
        yield "Nothing repeats."


class _Tree:
    def __init__(self, fold: Fold) -> None:
        self._outline, self._title, self._size = Outline(fold), fold.title, len(fold.graph)

    @property
    def has_repeats(self) -> bool:
        """Equal modules may be too small to make a pattern."""
        return any(entry.count > 1 for entry in self._outline.top)

    def screenful(self, limit: int) -> list[Row]:
        """As deep as fits. What is left closed lists its contents on its own row."""
        rows = self.rows(1, is_brief=True, limit=limit)
        depth = 2
        while len(rows) < len(deeper := self.rows(depth, is_brief=True)) <= limit:
            rows, depth = deeper, depth + 1
        return rows

    def rows(self, depth: int, is_brief: bool = False, limit: int | None = None) -> list[Row]:
        top = self._worth_a_row(self._outline.top, None, is_brief)
        kept = set(sorted(top, key=lambda entry: -entry.covered)[:limit])
        shown = [entry for entry in top if entry in kept]
        rows = (
            [Row(self._title, counted(self._size, "node"), "100%")] if self._title and top else []
        )
        todo = (
            _branches(shown, "", 1) if rows else [(entry, "", "", 1) for entry in reversed(shown)]
        )
        while todo:
            entry, branch, indent, level = todo.pop()
            children = self._worth_a_row(entry.children, entry, is_brief)
            is_open = level < depth
            contents = ", ".join(map(_label, children)) if is_brief and not is_open else ""
            rows.append(Row(branch + _label(entry), _size(entry), self._share(entry), contents))
            if len(entry.variants) > 1 and (
                entry.table.purpose is Purpose.LAYER or level == 1 or not is_brief
            ):
                bar = "│  " if children and is_open else "   "
                rows.append(Row(f"{indent}{bar}({self._outline.difference(entry)})"))
            todo += _branches(children, indent, level + 1) if is_open else []
        if len(top) > len(shown):
            rows.append(Row(f"and {len(top) - len(shown):,} smaller"))
        return rows

    def _worth_a_row(
        self, entries: list[Entry], parent: Entry | None, is_brief: bool
    ) -> list[Entry]:
        def tells(entry: Entry) -> bool:
            if entry.table.is_authored:
                return entry.name != "Shapes" or entry.table.purpose is not Purpose.HELPERS
            is_bare = not any(other.table.is_authored for other in entries)
            if is_idiom(entry.name) or (parent is None and is_bare):
                return True
            in_part = parent is not None and parent.table.purpose in INNER
            return not in_part and entry.covered >= NOTICEABLE * self._size

        return list(filter(tells, entries)) if is_brief else entries

    def _share(self, entry: Entry) -> str:
        share = entry.covered / self._size
        return f"{share:.0%}" if share > 0.005 else "<1%"


def _branches(entries: list[Entry], indent: str, level: int) -> list[tuple[Entry, str, str, int]]:
    """Each entry with what is drawn before it and before its children, last entry first."""
    return [
        (entry, indent + ("├─ " if at else "└─ "), indent + ("│  " if at else "   "), level)
        for at, entry in enumerate(reversed(entries))
    ]


def _label(entry: Entry) -> str:
    count = f" ×{entry.count:,}" if entry.count > 1 else ""
    variants = f", {len(entry.variants)} variants" if len(entry.variants) > 1 else ""
    return entry.name + count + variants


def _size(entry: Entry) -> str:
    if entry.count > len(entry.boxes):
        return "1 call"
    sizes = sorted(table.size for table in entry.variants)
    return ("" if sizes[0] == sizes[-1] else f"{sizes[0]:,}-") + counted(sizes[-1], "node")
