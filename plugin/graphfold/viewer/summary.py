"""The outline of a fold as a screen of text."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from graphfold.ir.graph import Graph
from graphfold.ir.model import Model
from graphfold.text import counted, listed, percent, printable, shortened
from graphfold.tree.fold import Fold
from graphfold.tree.outline import Entry
from graphfold.tree.rows import SCREENFUL, Rows

MAX_GRAPHS = 3  # they share one screen
MAX_GRAPH_NAME = 70
WIDTH = 110  # columns; only what a box contains is cut to fit
MIN_TAIL = 10  # columns beside the names and sizes, for the gaps and the share


class Line(NamedTuple):
    """A line with no size is a remark, and may be as wide as it likes."""

    name: str
    size: str = ""
    share: str = ""
    contents: str = ""


def summarise(title: str, model: Model, folds: Sequence[Fold], depth: int | None = None) -> str:
    """The served graphs, then the largest bodies with boxes. With no `depth`, on one screen."""
    first, others = folds[model.served], [folds[at] for at in model.also_served]
    # Beside a served function lie those that save, restore and train it.
    bodies = _run_by(first.graph) if model.served else {fold.graph for fold in folds[1:]}
    bodies -= {fold.graph for fold in others}
    with_boxes = [fold for fold in folds if fold.patterns and fold.graph in bodies]
    by_priority = [*sorted(others, key=_largest_first), *sorted(with_boxes, key=_largest_first)]
    chosen = by_priority[: MAX_GRAPHS - 1]
    shown = [first, *(fold for fold in folds if fold in chosen)]
    paragraphs = []
    for fold in shown:
        heading = f"{title} ({model.format})" if fold is first else ""
        if len(folds) > 1:
            heading = f"{heading} graph {shortened(fold.graph.name, MAX_GRAPH_NAME)}".strip()
        paragraphs.append("\n".join(map(printable, _describe(heading, fold, len(shown), depth))))
    if rest := [fold for fold in folds if fold not in shown]:
        nodes, to_read = sum(len(f.graph) for f in rest), sum(f.to_read for f in rest)
        graphs = counted(len(rest), "more graph")
        paragraphs.append(f"{graphs}: {counted(nodes, 'node')}, {to_read:,} to read")
    if unseen := [fold.graph.name for fold in others if fold not in shown]:
        paragraphs[-1] += f"\nNot printed: {listed(unseen)}; `graphfold view` shows every graph"
    return "\n\n".join(paragraphs)


def _largest_first(fold: Fold) -> int:
    return -len(fold.graph)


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
    tree = Rows(fold, depth, SCREENFUL // sharing)
    if rows := list(_lines(fold, tree)):
        width = max(len(row.name) for row in rows if row.size)
        size_width = max(len(row.size) for row in rows)
        yield ""
        for name, nodes, share, contents in rows:
            line = f"  {name:<{width}}  {nodes:>{size_width}}  {share:>4}  {contents}".rstrip()
            yield shortened(line, max(WIDTH, width + size_width + MIN_TAIL))
        yield ""
    if fold.patterns:
        reading = f"{fold.to_read:,} to read ({size / fold.to_read:.1f}× fewer)"
        yield f"{size:,} nodes → {reading}, {counted(len(fold.patterns), 'pattern')}"
    elif fold.members or any(entry.count > 1 for entry in tree.outline.top):
        yield f"{size:,} nodes → {fold.to_read:,} to read"
    else:
        yield "Nothing repeats."


def _lines(fold: Fold, rows: Rows) -> Iterator[Line]:
    size = len(fold.graph)
    if fold.title and rows.rows:
        yield Line(fold.title, counted(size, "node"), "100%")
    for row in rows.rows:
        is_listed = rows.is_brief and not row.is_open
        contents = ", ".join(child.label for child in row.children) if is_listed else ""
        yield Line(row.text, _size(row.entry), percent(row.entry.covered / size), contents)
        if rows.has_remark(row):
            yield Line(row.under(f"({rows.outline.difference(row.entry)})"))
    if rows.left_out:
        yield Line(f"and {rows.left_out:,} smaller")


def _size(entry: Entry) -> str:
    if entry.count > len(entry.boxes):
        return "1 call"
    sizes = sorted(table.size for table in entry.variants)
    return ("" if sizes[0] == sizes[-1] else f"{sizes[0]:,}-") + counted(sizes[-1], "node")
