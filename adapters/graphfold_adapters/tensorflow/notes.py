"""Where a node keeps what the fold says about it.

TensorFlow merges equal nodes only if all their attributes are equal, ours included. So a graph
that may run has its notes in the debug information, as `KEY=TEXT` among the original names.
Attributes, which TensorBoard shows, are for logs. Either is read anywhere.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from graphfold.sdk import GraphfoldError
from graphfold_adapters.protobuf.parsing import require_text
from graphfold_adapters.tensorflow.schema import Proto

# TensorFlow accepts an attribute that the operator lacks only if it starts with an underscore.
OLD_NAME = "_graphfold_name"
PATTERN = "_graphfold_pattern"
ALIAS = "_graphfold_alias"
ADDED = "_graphfold_added"  # names an attribute that was absent, and now holds the old name
FILLED = "_graphfold_filled"  # names one that was empty
_HAD_INFO = "_graphfold_had_info"  # the debug information was there, though it was empty
_OURS = frozenset({OLD_NAME, PATTERN, ALIAS, ADDED, FILLED, _HAD_INFO})
_INFO = "experimental_debug_info"

NoteWriter: TypeAlias = Callable[[Proto, Mapping[str, str]], None]


def as_attributes(node: Proto, notes: Mapping[str, str]) -> None:
    for key, text in notes.items():
        node.attr.add(key=key).value.s = text.encode()


def as_debug_info(node: Proto, notes: Mapping[str, str]) -> None:
    if node.HasField(_INFO) and not node.experimental_debug_info.ByteSize():
        notes = {**notes, _HAD_INFO: ""}
    node.experimental_debug_info.original_node_names.extend(map("=".join, notes.items()))


def take_notes(node: Proto) -> dict[str, str]:
    """Remove the notes from a node, and return them."""
    return _take_attributes(node) | (_take_debug_info(node) if node.HasField(_INFO) else {})


def _take_attributes(node: Proto) -> dict[str, str]:
    notes = {}
    for at in reversed([at for at, entry in enumerate(node.attr) if entry.key in _OURS]):
        entry = node.attr[at]
        try:
            notes[entry.key] = str(entry.value.s, "utf-8")
        except UnicodeDecodeError as error:
            message = f"node {node.name!r} has a damaged {entry.key} attribute"
            raise GraphfoldError(message) from error
        del node.attr[at]
    return notes


def _take_debug_info(node: Proto) -> dict[str, str]:
    notes, names = {}, node.experimental_debug_info.original_node_names
    require_text(names)
    for at in reversed(range(len(names))):
        key, equals, text = names[at].partition("=")
        if equals and key in _OURS:
            notes[key] = text
            del names[at]
    if notes and _HAD_INFO not in notes and not node.experimental_debug_info.ByteSize():
        node.ClearField(_INFO)
    return notes
