"""Telling TensorFlow's files from the other protobuf formats by their first bytes."""

import re
from pathlib import Path

from graphfold.sdk import Source
from graphfold_adapters.protobuf.logs import LOG_HEAD_BYTES, heads
from graphfold_adapters.protobuf.parsing import first_text_field
from graphfold_adapters.protobuf.wire import NESTED, VARINT, Outline

SAVED_MODEL_FILES = ("saved_model.pb", "saved_model.pbtxt")

_GRAPH_WIRES = {1: NESTED, 2: NESTED, 3: VARINT, 4: NESTED, 5: NESTED}
_NODE_WIRES = dict.fromkeys(range(1, 8), NESTED)
_IDENTIFIER = re.compile(rb"[A-Za-z_][\w.>/-]*")
_TEXT_FIELDS = {"library", "versions", "version", "debug_info"}
_META_WIRES = dict.fromkeys(range(1, 8), NESTED)
_OPERATOR_FIELD = re.compile(r"^[^#\n]*?\b(op|op_type)\s*:", re.MULTILINE)


def is_text_graph(text: str) -> bool:
    if (first := first_text_field(text)) != "node":
        return first in _TEXT_FIELDS and (first != "version" or "node" in text)
    # ONNX and MindSpore graphs start with `node` too.
    operator = _OPERATOR_FIELD.search(text)
    return operator is not None and operator[1] == "op"


def is_binary_graph(head: bytes) -> bool:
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


def is_text_saved_model(text: str) -> bool:
    return first_text_field(text) in ("saved_model_schema_version", "meta_graphs")


def is_text_meta_graph(text: str) -> bool:
    return first_text_field(text) in ("meta_info_def", "graph_def")


def is_meta_graph(head: bytes) -> bool:
    meta = Outline(head)
    # The list of operators comes first, and can push the graph out of the head.
    operator = meta.inside(1).inside(2).inside(1).payload(1)
    return meta.fits(_META_WIRES) and (
        bool(_IDENTIFIER.fullmatch(operator)) or is_binary_graph(bytes(meta.payload(2)))
    )


def is_saved_model(head: bytes) -> bool:
    model = Outline(head)
    is_other = model.has(7, NESTED) or not model.fits({1: VARINT})
    return not is_other and is_meta_graph(bytes(model.payload(2)))


def saved_model_in(folder: Path) -> Path | None:
    files = (folder / name for name in SAVED_MODEL_FILES)
    return next((file for file in files if file.is_file()), None)


def _is_log(head: bytes, version: bytes) -> bool:
    """Whether a record, with the upper half of its length zero, announces this version."""
    return head[4:8] == bytes(4) and version in head[:LOG_HEAD_BYTES]


def _is_summary(name: str, head: bytes) -> bool:
    return _is_log(head, b"MindSpore.Event:") or name.endswith("_MS")


def _is_event_file(name: str, head: bytes) -> bool:
    # The name vouches for a file whose opening record is damaged.
    is_named = "tfevents" in name and head[4:8] == bytes(4) and not _is_summary(name, head)
    return is_named or _is_log(head, b"brain.Event:")


def find_event_files(source: Source) -> tuple[list[Source], bool]:
    """The source if it is an event file, or those at any depth of a folder, oldest name first.

    Also whether a MindSpore summary lies among them.
    """
    if source.path is None or not source.is_folder:
        return [source] if _is_event_file(Path(str(source)).name, source.head) else [], False
    found, has_summary = [], False
    for path, head in heads(source.path, "tfevents"):
        if _is_event_file(path.name, head):
            found.append(Source(path))
        elif _is_summary(path.name, head):
            has_summary = True
    return found, has_summary
