"""The data behind `static/tree.js`."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from graphfold.analysis.cost.sums import Sums
from graphfold.analysis.similar.families import find_families
from graphfold.ir.arrays import intern, ints
from graphfold.tree.boxes import ROOT, Kind
from graphfold.tree.counterparts import counterparts
from graphfold.tree.fold import Fold
from graphfold.tree.outline import Entry, Outline
from graphfold.viewer.figures import box_figures

# Mid tones that carry dark text, and stand out on a light or a dark canvas.
PALETTE = (
    *("#7fb2f0", "#f5b971", "#86d19b", "#e79ac0", "#b5a1ea", "#6fd0d6"),
    *("#e6d36a", "#f09a8b", "#a9c96b", "#c7a98c", "#94a9d6", "#d79be3"),
)


def sidebar_tree(fold: Fold, keys: Sequence[object], sums: Sums | None = None) -> dict[str, Any]:
    """`keys[box]` is what the page knows that box by. With `sums`, rows have their costs too."""
    nesting, outline, found = fold.nesting, Outline(fold), _series(fold)
    number = {box: index for index, boxes in enumerate(found) for box in boxes}
    kin_of_table, _ = intern(table.family or table for table in nesting.tables)
    kin = nesting.per_box(kin_of_table.tolist()).tolist()  # equal for the boxes of a family
    figures = box_figures(fold, sums) if sums else {}
    row_boxes = set(number)

    tree: list[dict[str, Any]] = []
    todo = [(outline.top, [ROOT], tree)]
    for entries, around, rows in todo:  # grows as it goes
        namesakes = Counter(entry.name for entry in entries)
        for entry in entries:
            if entry.is_shape_arithmetic:
                continue
            # Two entries of one name would each stand for all namesakes.
            is_alone = namesakes[entry.name] == 1
            boxes = (is_alone and outline.all_boxes(entry, around)) or entry.boxes
            copies = 1 if is_alone else entry.copies
            row: dict[str, Any] = _row(outline, entry, len(fold.graph)) | {
                "series": number.get(entry.boxes[0]),
                "kin": kin[entry.boxes[0]],
                "boxes": [keys[box] for box in entry.boxes],
                "figures": {
                    name: [  # of one box, and the share of all of them in the whole model
                        sum(amounts[box] for box in entry.boxes) / entry.count,
                        round(copies * sum(amounts[box] for box in boxes) / amounts[ROOT], 4),
                    ]
                    for name, amounts in figures.items()
                },
            }
            rows.append(row)
            row_boxes.update(entry.boxes)
            todo.append((entry.children, boxes, row["children"]))
    return {
        "nodes": len(fold.graph),
        "toRead": fold.to_read,
        "series": [_one_series(fold, keys, index, boxes) for index, boxes in enumerate(found)],
        "tree": tree,
        "counterparts": _counterparts(fold, keys),
        "boxes": {
            "key": list(keys[: len(nesting)]),
            "parent": nesting.parent.tolist(),
            "kin": [kin[box] if box in row_boxes else None for box in range(len(nesting))],
            "order": np.argsort(fold.running_order).tolist(),
        },
        "figures": figures,
    }


def _row(outline: Outline, entry: Entry, all_nodes: int) -> dict[str, Any]:
    holds_calls = entry.count > len(entry.boxes)
    return {
        "name": entry.name,
        "isModule": entry.table.is_authored or bool(entry.table.title),
        "count": entry.count,
        "variants": len(entry.variants),
        "difference": outline.difference(entry) if len(entry.variants) > 1 else "",
        "size": entry.nodes // entry.count if holds_calls else entry.table.size,
        "share": round(entry.covered / all_nodes, 4),
        "children": [],
    }


def _one_series(fold: Fold, keys: Sequence[object], index: int, boxes: list[int]) -> dict[str, Any]:
    table = fold.nesting.table(boxes[0])
    return {
        "name": table.title or table.name,
        "colour": PALETTE[index % len(PALETTE)] if len(boxes) > 1 else None,
        "variants": len(set(map(fold.nesting.table, boxes))),
        "boxes": [keys[box] for box in boxes],
    }


def _counterparts(fold: Fold, keys: Sequence[object]) -> list[list[object]]:
    """A box, where its link leads, and whether that is back to the forward pass.

    A box with no counterpart has the link of the nearest one around it.
    """
    found = counterparts(fold)
    nearest = fold.nearest_of(ints(list(found)))[:-1].tolist()
    return [
        [keys[box], keys[found[linked]], bool(fold.is_backward[box])]
        for box, linked in enumerate(nearest)
        if linked in found
    ]


def _series(fold: Fold) -> list[list[int]]:
    """The boxes that share a colour: a family's, else a table's.

    Those that repeat and cover the most come first, before the palette runs out.
    """
    nesting = fold.nesting
    found: defaultdict[Hashable, list[int]] = defaultdict(list)
    for box in np.argsort(fold.running_order).tolist():
        table = nesting.table(box)
        if table.title or table.kind in (Kind.PATTERN, Kind.MODULE, Kind.SCOPE):
            found[table.family or table].append(box)
    return sorted(found.values(), key=lambda b: (len(b) == 1, -len(b) * nesting.table(b[0]).size))


def differences(fold: Fold, key: Callable[[int], object]) -> list[dict[str, Any]]:
    """The faults, then the variants. `key(node)` is what the page knows a node to go to by."""
    faults = [
        {
            "title": f"Broken: {fold.graph.label(fault.node)}",
            "description": fault.problem,
            "nodes": [fault.node],
            "near": [key(fault.node)],
            "isGap": False,
        }
        for fault in fold.graph.faults
    ]
    return faults + [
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
