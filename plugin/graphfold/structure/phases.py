"""Telling the forward pass, the backward pass and the optimizer of a training graph apart."""

import re

import numpy as np

from graphfold.ir.arrays import Bools, Ints, ints
from graphfold.ir.graph import Graph
from graphfold.ir.vocabulary import type_of
from graphfold.structure.modules import TOP, Draft, Module, Modules, Purpose

PHASES = ("Forward", "Backward", "Optimizer")
FORWARD, BACKWARD, OPTIMIZER = range(3)

_GRADIENT_SCOPE = re.compile(r"(gradients?|gradient_tape)(_\d+)?$", re.IGNORECASE)
_GRADIENT_OPERATOR = re.compile(r".+(Grad|Backward)$")
_OPTIMIZER_SCOPE = re.compile(
    r"(optimizer|n?adam(w|ax)?|sgd|rmsprop|ada(grad|delta|factor)|lamb|lion|ftrl|momentum"
    r"|gradientdescent)(?![a-z])",
    re.IGNORECASE,
)


def find_phases(graph: Graph) -> Ints | None:
    """The phase of each node, or None if this is no training graph.

    Names only give hints, as frameworks misfile many nodes. The wiring settles the rest, so that
    no edge runs from a later phase to an earlier one.
    """
    operator, operators = graph.operator_table
    by_operator = ints([bool(_GRADIENT_OPERATOR.match(type_of(name))) for name in operators])
    gradient = _in_scope(graph, _GRADIENT_SCOPE) | (by_operator[operator] > 0)
    if not gradient.any():
        return None
    flow = graph.flow
    feeds_gradient = flow.reversed.reached_from(gradient)
    after_gradient = flow.reached_from(gradient)
    phase = np.where(after_gradient, BACKWARD, FORWARD)
    phase[~feeds_gradient & (after_gradient | _in_scope(graph, _OPTIMIZER_SCOPE))] = OPTIMIZER
    phase = flow.raised(phase)

    # A constant belongs with what reads it, and a copy that nothing reads with what made it.
    reads = np.bincount(flow.targets, minlength=len(graph))
    readers = np.diff(flow.starts)
    first_reader = np.full(len(graph), OPTIMIZER)
    np.minimum.at(first_reader, flow.sources, phase[flow.targets])
    phase = np.where((reads == 0) & (readers > 0), first_reader, phase)
    to_copy = ((reads == 1) & (readers == 0))[flow.targets]
    phase[flow.targets[to_copy]] = phase[flow.sources[to_copy]]

    # A forward node that was filed under the gradients drags the whole model along.
    return None if 10 * (phase == FORWARD).sum() < (phase == BACKWARD).sum() else phase


def with_phases(forward: Modules, graph: Graph, phase: Ints) -> Modules:
    draft = Draft(forward)
    for which, name in enumerate(PHASES):
        inside = (phase == which) & ~graph.stays_outside
        if inside.sum() > 1:
            loose = np.flatnonzero(inside & (forward.owner == TOP))
            box = draft.add(Module(name, Purpose.PHASE), TOP, loose)
            for module in np.flatnonzero(forward.depth == 1).tolist() if which == FORWARD else ():
                draft.parent[module] = box
    modules = draft.finish()
    sizes = modules.count()
    return modules.without((sizes == sizes[modules.parent]) & (modules.depth > 1))


def _in_scope(graph: Graph, name: re.Pattern[str]) -> Bools:
    scope, paths = graph.scope_table
    return ints([any(map(name.match, path[:3])) for path in paths])[scope] > 0
