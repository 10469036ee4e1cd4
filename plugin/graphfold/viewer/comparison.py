"""One self-contained HTML file with two outlines side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphfold.analysis.diff.edits import Comparison
from graphfold.analysis.diff.models import Outcome
from graphfold.analysis.diff.sides import Side
from graphfold.ir.arrays import Ints, intern, sorting
from graphfold.structure.roles import NONE
from graphfold.tree.boxes import ROOT, Kind
from graphfold.viewer.template import filled, static

SHARED = 0.6  # of the paired nodes in either box, for two boxes to be one


def render_comparison(titles: Sequence[str], outcome: Outcome) -> bytes:
    """An item is a node, or a box numbered on from the nodes."""
    found = outcome.main
    changes = [
        {
            "description": change.description,
            "count": change.count,
            "edits": [[edit.removed, edit.added, edit.changed] for edit in change.edits],
        }
        for change in outcome.changes
    ]
    data = {
        "sides": [
            _side(title, side) for title, side in zip(titles, (found.old, found.new), strict=True)
        ],
        "partner": [*found.partner.tolist(), *_box_partners(found)],
        "changes": changes,
    }
    style, script = static("comparison.css"), static("comparison.js")
    return filled("comparison.html", " → ".join(titles), data, style=style, script=script)


def _side(title: str, side: Side) -> dict[str, Any]:
    graph, nesting = side.graph, side.fold.nesting
    # By item: the item around it, and the rank of its last node.
    parent = np.where(nesting.page_of_item == ROOT, ROOT, nesting.page_of_item + len(graph))
    rank = graph.flow.rank
    finish = np.concatenate(
        [rank, *(rank[table.instances].max(axis=1) for table in nesting.tables)]
    )
    phases = side.fold.boxes_of(Kind.PHASE)  # files interleave them
    finish[len(graph) + phases] = len(graph) + side.fold.running_order[phases]
    operator, operators = intern(name.rpartition("::")[2] for name in graph.operators)
    return {
        "title": title,
        "names": list(graph.names),
        "operators": operators,
        "operator": operator.tolist(),
        "boxes": [path.rpartition("/")[2] for path in side.paths[:-1]],
        "sizes": nesting.per_box([table.size for table in nesting.tables]).tolist(),
        "parent": parent.tolist(),
        "order": sorting(finish).tolist(),
    }


def _box_partners(found: Comparison) -> list[int]:
    """For each old box, the new item that holds most nearly the same paired nodes."""
    old, new = found.old.fold.nesting, found.new.fold.nesting
    is_paired = found.origin != NONE
    # For each new box, how many of its nodes are paired.
    held = np.concatenate([[], *(is_paired[table.instances].sum(axis=1) for table in new.tables)])
    partners, taken = [], set[int]()
    for box in range(len(old)):
        nodes: Ints = found.partner[old.nodes(box)]
        nodes = nodes[nodes != NONE]
        best, share = NONE, SHARED
        for depth in range(1, int(new.depth.max()) + 1) if len(nodes) else ():
            boxes = new.box_at(depth, nodes)
            other = int(np.sort(boxes)[len(boxes) // 2])  # one that holds most is the median
            if other != ROOT and other not in taken:
                own = (boxes == other).sum() / max(len(nodes), held[other])
                best, share = (other, own) if own > share else (best, share)
        taken.add(best)
        partners.append(best if best == NONE else new.size + best)
    return partners
