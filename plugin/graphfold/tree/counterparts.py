"""Which box of a training graph is the gradient of which."""

import numpy as np

from graphfold.structure.training.phases import BACKWARD, FORWARD, PHASES
from graphfold.tree.boxes import ROOT, Kind
from graphfold.tree.fold import Fold


def counterparts(fold: Fold) -> dict[int, int]:
    """From each forward module to its gradient, and back. So for stacks, and for the phases."""
    if fold.origin is None:
        return {}
    nesting = fold.nesting
    names = [table.title or table.name for table in nesting.table_by_box]
    forward_of = {}
    for box in np.flatnonzero(fold.is_backward[:-1]).tolist():
        origins = fold.origin[nesting.nodes(box)]
        if nesting.table(box).is_gradient and len(origins := origins[origins >= 0]):
            # No box is named like one around it, so only one can be meant.
            around = int(nesting.owner[origins[len(origins) // 2]])
            while around != ROOT and names[around] != names[box]:
                around = int(nesting.parent[around])
            if around != ROOT:
                forward_of[box] = around
    for box, forward in list(forward_of.items()):
        holder, forward_holder = int(fold.holder[box]), int(fold.holder[forward])
        if holder in fold.members and forward_holder in fold.members:
            forward_of.setdefault(holder, forward_holder)
    phases = {names[box]: box for box in fold.boxes_of(Kind.PHASE).tolist()}
    if PHASES[FORWARD] in phases and PHASES[BACKWARD] in phases:
        forward_of[phases[PHASES[BACKWARD]]] = phases[PHASES[FORWARD]]
    return forward_of | {forward: box for box, forward in forward_of.items()}
