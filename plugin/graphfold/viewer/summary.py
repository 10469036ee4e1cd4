"""The result of a fold as a few lines of text."""

from collections.abc import Iterator, Sequence

from graphfold.text import counted, printable, shortened
from graphfold.tree.boxes import Kind
from graphfold.tree.fold import Fold
from graphfold.tree.outline import Entry, outline

MAX_ROWS = 36
MAX_GRAPHS = 3
_SCOPES = {"keep": "scopes kept", "rebuild": "scopes rebuilt"}


def summarise(title: str, format_name: str, folds: Sequence[Fold]) -> str:
    """The main graph and the largest others in full, the rest in one line."""
    others = sorted((f for f in folds[1:] if f.patterns), key=lambda fold: -len(fold.graph))
    shown = [*folds[:1], *others[: MAX_GRAPHS - 1]]
    paragraphs = []
    for fold in shown:
        heading = f"{title} ({format_name})" if fold is folds[0] else ""
        if len(folds) > 1:
            heading = f"{heading} graph {shortened(fold.graph.name, 70)}".strip()
        paragraphs.append("\n".join(map(printable, _describe(heading, fold, len(shown)))))
    if rest := [fold for fold in folds if fold not in shown]:
        nodes, to_read = sum(len(f.graph) for f in rest), sum(f.to_read for f in rest)
        graphs = counted(len(rest), "more graph")
        paragraphs.append(f"{graphs}: {counted(nodes, 'node')}, {to_read:,} to read")
    return "\n\n".join(paragraphs)


def _describe(heading: str, fold: Fold, sharing: int) -> Iterator[str]:
    size = len(fold.graph)
    reason = f" ({fold.reason})" if fold.reason else ""
    yield f"{heading}: {counted(size, 'node')}, {_SCOPES[fold.scopes]}{reason}"
    if not fold.patterns:
        yield "Nothing repeats."
        return
    rows = list(_rows(outline(fold), size, MAX_ROWS // sharing))
    width = max(len(name) for name, _, _ in rows)
    size_width = max(len(nodes) for _, nodes, _ in rows)
    yield ""
    for name, nodes, share in rows:
        yield f"  {name:<{width}}  {nodes:>{size_width}}  {share:>4}".rstrip()
    yield ""
    patterns = counted(len(fold.patterns), "pattern")
    reading = f"{fold.to_read:,} to read ({size / fold.to_read:.1f}× fewer)"
    yield f"{size:,} nodes → {reading}, {patterns}"


def _rows(top: list[Entry], total: int, limit: int) -> Iterator[tuple[str, str, str]]:
    """Name, size and share of the entries that cover most, as a tree."""
    entries = list(top)
    for entry in entries:  # grows as it goes
        entries += entry.children
    kept = set(sorted(entries, key=lambda entry: -entry.covered)[:limit])

    todo = [(entry, "", "") for entry in reversed(top) if entry in kept]
    while todo:
        entry, branch, indent = todo.pop()
        count = "" if entry.table.kind is Kind.PHASE else f" ×{len(entry.boxes):,}"
        share = entry.covered / total
        size = counted(entry.table.size, "node")
        yield f"{branch}{entry.table.name}{count}", size, f"{share:.0%}" if share > 0.005 else "<1%"
        children = [child for child in entry.children if child in kept]
        for child in reversed(children):
            last = child is children[-1]
            todo.append(
                (child, indent + ("└─ " if last else "├─ "), indent + ("   " if last else "│  "))
            )
    if hidden := len(entries) - len(kept):
        yield f"and {hidden:,} smaller", "", ""
