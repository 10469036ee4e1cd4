"""The data behind `static/tree.js`."""

from collections.abc import Callable, Sequence
from typing import Any

from graphfold.analysis.similar.families import find_families
from graphfold.ir.arrays import sorting
from graphfold.tree.fold import Fold
from graphfold.tree.outline import Outline

# Mid tones that carry dark text, and stand out on a light or a dark canvas.
PALETTE = (
    *("#7fb2f0", "#f5b971", "#86d19b", "#e79ac0", "#b5a1ea", "#6fd0d6"),
    *("#e6d36a", "#f09a8b", "#a9c96b", "#c7a98c", "#94a9d6", "#d79be3"),
)


def sidebar_tree(fold: Fold, keys: Sequence[object]) -> dict[str, Any]:
    """`keys[box]` is what the page knows that box by."""
    nesting, total = fold.nesting, len(fold.graph)
    by_cover = sorted(fold.patterns, key=lambda table: -table.instances.size)
    number = {table: index for index, table in enumerate(by_cover)}
    first_box = dict(zip(nesting.tables, nesting.first_box.tolist(), strict=False))
    patterns = []
    for table, index in number.items():
        start = first_box[table]
        boxes = start + sorting(fold.running_order[start : start + table.count])
        patterns.append(
            {
                "name": table.name,
                "size": table.size,
                "colour": PALETTE[index % len(PALETTE)],
                "instances": [keys[box] for box in boxes.tolist()],
            }
        )

    tree: list[dict[str, Any]] = []
    todo = [(entry, tree) for entry in Outline(fold).top]
    for entry, siblings in todo:  # grows as it goes
        children: list[dict[str, Any]] = []
        siblings.append(
            {
                "name": entry.name,
                "pattern": number.get(entry.table),
                "count": len(entry.boxes),
                "size": entry.table.size,
                "share": round(entry.covered / total, 4),
                "first": keys[entry.boxes[0]],
                "children": children,
            }
        )
        todo += [(child, children) for child in entry.children]
    return {"nodes": total, "toRead": fold.to_read, "patterns": patterns, "tree": tree}


def differences(fold: Fold, key: Callable[[int], object]) -> list[dict[str, Any]]:
    """The variants. `key(node)` is what the page knows a node to go to by."""
    return [
        {
            "title": variant.title,
            "description": variant.description,
            "nodes": variant.nodes,
            "near": [key(node) for node in variant.near],
            "isGap": not variant.changed,  # what differs is missing, so `near` only borders on it
        }
        for family in find_families(fold)
        for variant in family.variants
    ]
