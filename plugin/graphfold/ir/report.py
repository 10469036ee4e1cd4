"""The fold report: plain data, as `--report` stores it."""

from collections.abc import Sequence
from typing import Any

from graphfold.ir.blocks import Block, Kind
from graphfold.ir.fold import Fold

FORMAT = 1


def fold_report(folds: Sequence[Fold]) -> dict[str, Any]:
    return {"format": FORMAT, "graphs": [_graph_report(fold) for fold in folds]}


def pattern_ids(fold: Fold) -> dict[Block, str]:
    return {block: f"p{index}" for index, block in enumerate(fold.patterns)}


def _graph_report(fold: Fold) -> dict[str, Any]:
    nesting, ids = fold.nesting, pattern_ids(fold)
    return {
        "name": fold.graph.name,
        "scopes": fold.scopes,
        "to_read": fold.to_read,
        "widest_page": fold.widest_page,
        "nodes": list(fold.graph.names),
        "patterns": [
            {"id": ids[block], "name": block.name, "instances": block.instances.tolist()}
            for block in fold.patterns
        ],
        "stacks": [
            {
                "pattern": ids[nesting.block(boxes[0])],
                "instances": (boxes - nesting.first_box[nesting.block_of[boxes]]).tolist(),
            }
            for boxes in fold.stacks.values()
        ],
        "sections": [
            {"name": block.name, "nodes": nodes}
            for block in nesting.blocks
            if block.kind in (Kind.PHASE, Kind.SECTION)
            for nodes in block.instances.tolist()
        ],
    }
