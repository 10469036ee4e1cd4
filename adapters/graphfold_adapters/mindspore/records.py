"""Streaming the graphs out of a summary."""

from collections.abc import Iterator
from typing import BinaryIO

from graphfold_adapters.protobuf.records import may_hold, read_events
from graphfold_adapters.protobuf.wire import Outline

_GRAPH_FIELD = 4


def read_graphs(stream: BinaryIO, label: str) -> Iterator[bytes]:
    """Each serialised GraphProto in a good record. Large tensors and images are never read."""
    for event in read_events(stream, label):
        if may_hold(event, _GRAPH_FIELD) and (graph := Outline(event).payload(_GRAPH_FIELD)):
            yield bytes(graph)
