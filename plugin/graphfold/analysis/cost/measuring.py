"""The cost of each node, for a converter that writes it."""

import logging

import numpy as np

from graphfold.analysis.cost.counting import count
from graphfold.errors import GraphfoldError
from graphfold.ir.faults import require_sound
from graphfold.ir.measured import Measured
from graphfold.ir.model import Model
from graphfold.ir.trace import Shapes

log = logging.getLogger("graphfold")


def measured(model: Model, shapes: Shapes) -> Measured | None:
    """None, with a warning, for a model that can only be looked at. Given shapes must fit."""
    try:
        require_sound(model)
        trace = model.trace(shapes)
        costs = count(trace)
    except GraphfoldError as error:
        if shapes:
            raise
        log.warning("%s: written without its cost: %s", model, error)
        return None
    is_unknown = np.isin(np.arange(len(trace.graph)), costs.unknown)
    unread = sum(t.elements for t in costs.unread), sum(t.bytes for t in costs.unread)
    return Measured(trace, costs.parameters, costs.weight_bytes, costs.macs, is_unknown, unread)
