"""The graphs in a TensorBoard event file, and an event file made of one graph."""

import io
import os
from collections.abc import Iterator
from pathlib import Path

from graphfold.sdk import Source
from graphfold_adapters.protobuf.parsing import parse_binary, require_text
from graphfold_adapters.protobuf.records import framed, may_hold, read_events
from graphfold_adapters.protobuf.wire import Outline
from graphfold_adapters.tensorflow.model import serialised
from graphfold_adapters.tensorflow.schema import MESSAGES, Proto

_GRAPH_FIELD, _META_GRAPH_FIELD = 4, 9
_GRAPH_IN_META_FIELD = 2
_TRACE_PLUGIN = b"graph_run_metadata"  # and `graph_run_metadata_graph`
_KERAS_PLUGIN = b"graph_keras_model"
_GRAPH_PLUGINS = b"graph_"
_WALL_TIME = 1.0  # fixed, so that one input always gives the same bytes


def logged_graphs(log: Source) -> Iterator[tuple[str | None, bytes]]:
    """Each serialised GraphDef with its tag, which is empty for the run's own graph.

    With None for a tag, it is Keras's description of its layers instead.
    """
    with log.path.open("rb") if log.path and log.path.is_file() else io.BytesIO(log.data) as stream:
        for data in read_events(stream, str(log), _GRAPH_PLUGINS):
            is_graph = may_hold(data, _GRAPH_FIELD) or may_hold(data, _META_GRAPH_FIELD)
            if is_graph or _TRACE_PLUGIN in data or _KERAS_PLUGIN in data:
                event = parse_binary(MESSAGES["Event"](), data, "a TensorBoard event")
                meta = Outline(event.meta_graph_def)
                if graph := event.graph_def or bytes(meta.payload(_GRAPH_IN_META_FIELD)):
                    yield "", graph
                yield from _traces(event)
                for value in event.summary.value:
                    if value.metadata.plugin_data.plugin_name == _KERAS_PLUGIN.decode():
                        yield from ((None, text) for text in value.tensor.string_val[:1])


def _traces(event: Proto) -> Iterator[tuple[str, bytes]]:
    """What `tf.summary.trace_export` writes: a graph for each function that ran."""
    for value in event.summary.value:
        plugin = value.metadata.plugin_data.plugin_name
        require_text([plugin, value.tag])
        if plugin.encode().startswith(_TRACE_PLUGIN) and value.tensor.string_val:
            run = parse_binary(MESSAGES["RunMetadata"](), value.tensor.string_val[0], "a trace")
            traced = [f.pre_optimization_graph for f in run.function_graphs]
            graphs = [graph for graph in traced if not _is_eager_operator(graph)] or traced
            for at, graph in enumerate(filter(None, graphs)):
                yield f"{value.tag}-{at}" if at else value.tag, graph


def _is_eager_operator(graph: bytes) -> bool:
    """TensorFlow runs each eager operator as a function of its own, which a trace records too."""
    proto = parse_binary(MESSAGES["GraphDef"](), graph, "a traced graph")
    operators = [node.op for node in proto.node if node.op not in ("_Arg", "_Retval")]
    return len(operators) <= 1 and not proto.library.function


def _opening() -> bytes:
    version = MESSAGES["Event"](wall_time=_WALL_TIME, file_version="brain.Event:2")
    return framed(serialised(version))


def event_file(graph_def: Proto) -> bytes:
    graph = MESSAGES["Event"](wall_time=_WALL_TIME, graph_def=serialised(graph_def))
    return _opening() + framed(serialised(graph))


def is_our_event_file(path: Path) -> bool:
    """Ours give themselves away by their time."""
    if "tfevents" not in path.name or not path.is_file() or not os.access(path, os.R_OK):
        return False
    return Source(path).head.startswith(_opening())
