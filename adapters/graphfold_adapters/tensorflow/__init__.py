"""TensorFlow graphs, read without TensorFlow. The schema is built once a file is recognised."""

import re

from graphfold.sdk import Model, Source, hookimpl
from graphfold_adapters.protobuf.parsing import first_text_field
from graphfold_adapters.protobuf.wire import NESTED, VARINT, Outline

_GRAPH_WIRES = {1: NESTED, 2: NESTED, 3: VARINT, 4: NESTED, 5: NESTED}
_NODE_WIRES = dict.fromkeys(range(1, 8), NESTED)
_IDENTIFIER = re.compile(rb"[A-Za-z_][\w.>/-]*")
_TEXT_FIELDS = {"library", "versions", "version", "debug_info"}
_OPERATOR_FIELD = re.compile(r"^[^#\n]*?\b(op|op_type)\s*:", re.MULTILINE)


def _is_text_graph(text: str) -> bool:
    if (first := first_text_field(text)) != "node":
        return first in _TEXT_FIELDS and (first != "version" or "node" in text)
    # ONNX and MindSpore graphs start with `node` too.
    operator = _OPERATOR_FIELD.search(text)
    return operator is not None and operator[1] == "op"


def _is_binary_graph(head: bytes) -> bool:
    graph = Outline(head)
    if not graph.fits(_GRAPH_WIRES) or graph.has(7, NESTED):
        return False
    if graph.has(1, NESTED):
        node = graph.inside(1)
        # Where our nodes have a name, MindSpore's have a message, which starts with a newline.
        is_named = bytes(node.payload(1)[:1]) not in (b"", b"\n")
        return is_named and node.fits(_NODE_WIRES) and bool(_IDENTIFIER.fullmatch(node.payload(2)))
    function_name = graph.inside(2).inside(1).inside(1).payload(1)
    if function_name:
        return bool(_IDENTIFIER.fullmatch(function_name))
    return head.startswith((b"\x12\x00", b"\x22")) and _is_versions(graph.payload(4))


def _is_versions(payload: memoryview) -> bool:
    versions = Outline(payload)
    return versions.has(1, VARINT) and versions.fits({2: VARINT})


@hookimpl
def graphfold_read(source: Source) -> Model | None:
    # A small binary graph can be valid UTF-8, so being text does not settle it.
    is_text = source.text is not None and _is_text_graph(source.text)
    if not is_text and not _is_binary_graph(source.head):
        return None
    from graphfold_adapters.tensorflow.model import GraphDefModel

    return GraphDefModel(source, is_text)
