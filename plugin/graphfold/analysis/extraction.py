"""One box of a model, as a model that runs."""

from collections.abc import Sequence

from graphfold.errors import GraphfoldError, blaming
from graphfold.ir.faults import require_sound
from graphfold.ir.graph import Tensor
from graphfold.ir.model import Model
from graphfold.ir.pieces import Piece
from graphfold.text import counted, printable
from graphfold.tree.fold import Fold
from graphfold.tree.lookup import find_box
from graphfold.tree.walk import Box, whole_graph

MAX_LISTED = 12  # inputs, and outputs


def cut_box(model: Model, folds: Sequence[Fold], box: Box | str) -> tuple[str, Piece]:
    """The box's scope, and the piece."""
    fold = folds[model.served]
    with blaming(model):
        require_sound(model)
        cutter = model.cutter()
        if isinstance(box, str):
            scope, nodes = find_box(fold, folds, model.scope_name, box)
        else:
            scope, nodes = box.path, box.positions
            twins = (own for own in whole_graph(fold, model.scope_name).walk() if own.path == scope)
            if not any(own.positions == nodes and own.nodes == box.nodes for own in twins):
                raise GraphfoldError(f"the box {scope or box.name!r} is of another fold")
        return scope, cutter.box(nodes)


def describe(scope: str, piece: Piece) -> str:
    lines = [f"{scope}: {counted(piece.size, 'node')}"]
    lines += [*_listing("in ", piece.inputs), *_listing("out", piece.outputs)]
    return "\n".join(map(printable, lines))


def _listing(side: str, tensors: Sequence[Tensor]) -> list[str]:
    lines = [f"  {side}  {tensor.name}  {tensor.type}" for tensor in tensors[:MAX_LISTED]]
    rest = len(tensors) - MAX_LISTED
    return lines + [f"  {side}  and {rest:,} more"] * (rest > 0)
