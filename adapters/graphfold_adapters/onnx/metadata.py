"""Writing a fold into nodes' names and metadata, and taking it out again."""

from collections.abc import Sequence

import onnx

from graphfold.sdk import Graph, Placement
from graphfold.text import UniqueNames

NAMESPACE = "namespace"
PATTERN = "graphfold.pattern"
OLD_NAME = "graphfold.name"
OLD_NAMESPACE = "graphfold.namespace"
HAD_EMPTY_NAME = "graphfold.empty_name"  # as opposed to none at all: the bytes differ


def annotate(nodes: Sequence[onnx.NodeProto], graph: Graph, placement: Placement) -> None:
    moved = set(placement.moved)
    names = UniqueNames({name for node, name in enumerate(graph.names) if node not in moved})
    for index in placement.moved:
        node, old_name, scope = nodes[index], graph.names[index], placement.scopes[index]
        leaf = old_name.rpartition("/")[2] or node.op_type.replace("/", "_")
        name = names.claim(f"{scope}/{leaf}" if scope else leaf)
        metadata = node.metadata_props
        spaces = [entry for entry in metadata if entry.key == NAMESPACE] if metadata else ()
        metadata.add(key=OLD_NAME, value=old_name)
        if not old_name and node.HasField("name"):
            metadata.add(key=HAD_EMPTY_NAME)
        if pattern := placement.patterns[index]:
            metadata.add(key=PATTERN, value=pattern)
        if spaces:
            metadata.add(key=OLD_NAMESPACE, value=spaces[-1].value)
            spaces[-1].value = name
        else:
            metadata.add(key=NAMESPACE, value=name)
        node.name = name


def restore(node: onnx.NodeProto, metadata: dict[str, str]) -> None:
    """Undo `annotate` on a node that has OLD_NAME, and in its metadata as a dictionary."""
    if metadata[OLD_NAME] or HAD_EMPTY_NAME in metadata:
        node.name = metadata[OLD_NAME]
    else:
        node.ClearField("name")
    ours = {OLD_NAME, OLD_NAMESPACE, PATTERN, HAD_EMPTY_NAME}
    spaces = [entry for entry in node.metadata_props if entry.key == NAMESPACE]
    if spaces and OLD_NAMESPACE in metadata:
        spaces[-1].value = metadata[NAMESPACE] = metadata[OLD_NAMESPACE]
    else:
        ours.add(NAMESPACE)
        metadata.pop(NAMESPACE, None)
    for at in reversed(range(len(node.metadata_props))):
        if node.metadata_props[at].key in ours:
            del node.metadata_props[at]
