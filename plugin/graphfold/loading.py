"""From what the user handed over to a model, by way of the adapters."""

import gc
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol, TypeAlias

import numpy as np

from graphfold import plugins
from graphfold.errors import GraphfoldError, blaming
from graphfold.files import PathLike
from graphfold.ir.diagnosis import diagnose
from graphfold.ir.graph import Graph
from graphfold.ir.model import Model
from graphfold.ir.source import Source
from graphfold.text import listed

log = logging.getLogger("graphfold")


class Proto(Protocol):
    def SerializeToString(self) -> bytes: ...


ModelLike: TypeAlias = PathLike | bytes | Proto


def read_model(given: ModelLike | Source) -> Model:
    source = given if isinstance(given, Source) else _source(given)
    log.info("reading %s", source)
    with blaming(source), _collector_paused():
        model: Model | None = plugins.manager().hook.graphfold_read(source=source)
        if model is None:
            raise GraphfoldError(diagnose(source))
        for graph in model.graphs:
            _check_acyclic(graph)
    return model


def _source(model: ModelLike) -> Source:
    if isinstance(model, (str, os.PathLike)):
        with blaming(model):
            return Source(Path(model))
    if isinstance(model, bytes):
        return Source(data=model)
    if hasattr(model, "SerializeToString"):
        return Source(data=model.SerializeToString())
    raise TypeError(f"expected a path, bytes or a protobuf message, not {type(model).__name__}")


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A reader makes millions of lists and no garbage; searching them for it takes seconds."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _check_acyclic(graph: Graph) -> None:
    sources, flow = graph.edges.sources, graph.flow
    if len(own := sources[sources == graph.edges.targets]):
        raise GraphfoldError(f"node {graph.label(own[0])!r} feeds itself")
    if not flow.is_acyclic:
        component = flow.strong_components()
        cycle = np.flatnonzero(component == component[flow.sources[flow.looped()][0]])
        names = [graph.label(node) for node in cycle.tolist()]
        raise GraphfoldError(f"graph {graph.name!r} has a cycle through {listed(names)}")
