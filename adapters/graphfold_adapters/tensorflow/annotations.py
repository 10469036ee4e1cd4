"""Writing a fold into nodes' names and notes, and taking it out again."""

from collections.abc import Collection

from graphfold.sdk import Graph, Placement
from graphfold_adapters.protobuf.parsing import require_text
from graphfold_adapters.tensorflow.body import Body, Renames
from graphfold_adapters.tensorflow.endpoints import alias_type
from graphfold_adapters.tensorflow.names import new_names
from graphfold_adapters.tensorflow.notes import (
    ADDED,
    ALIAS,
    FILLED,
    OLD_NAME,
    PATTERN,
    NoteWriter,
    take_notes,
)
from graphfold_adapters.tensorflow.resources import blank_name_attribute
from graphfold_adapters.tensorflow.schema import Proto, attribute


def annotate(
    body: Body, graph: Graph, placement: Placement, aliased: Collection[int], write: NoteWriter
) -> Renames:
    names = new_names(graph, placement, [*body.arguments, *body.missing], aliased)
    renamed = [index for index, name in names.items() if name != graph.names[index]]
    renames = {graph.names[index]: names[index] for index in renamed}
    body.rename(renames)
    for index in placement.moved:
        node, old_name = body.nodes[index], graph.names[index]
        notes = {OLD_NAME: old_name}
        if pattern := placement.patterns[index]:
            notes[PATTERN] = pattern
        if old_name in renames and (key := blank_name_attribute(node, graph.operators[index])):
            notes[_keep_resource(node, key, old_name)] = key
        write(node, notes)
    for index in sorted(index for index in renamed if index in aliased):
        write(_add_alias(body.nodes, body.nodes[index], graph.names[index]), {ALIAS: ""})
    return renames


def _keep_resource(node: Proto, key: str, old_name: str) -> str:
    """Put the old name in an attribute, and return the note that says how to take it out."""
    if any(entry.key == key for entry in node.attr):
        attribute(node, key).s = old_name.encode()
        return FILLED
    node.attr.add(key=key).value.s = old_name.encode()
    return ADDED


def _add_alias(nodes: Proto, target: Proto, name: str) -> Proto:
    alias = nodes.add(name=name, op="Identity", input=[target.name])
    if target.device:
        alias.device = target.device
    alias.attr.add(key="T").value.type = alias_type(target)
    return alias


def restore(body: Body) -> Renames:
    """Undo `annotate`. The result has every annotated node, even one that had kept its name."""
    renames, aliases = {}, []
    for index, node in enumerate(body.nodes):
        notes = take_notes(node)
        if ALIAS in notes:
            aliases.append(index)
        elif OLD_NAME in notes:
            require_text([node.name])
            renames[node.name] = notes[OLD_NAME]
            _release_resource(node, notes)
    for index in reversed(aliases):
        del body.nodes[index]
    body.rename(renames)
    return renames


def _release_resource(node: Proto, notes: dict[str, str]) -> None:
    if FILLED in notes:
        attribute(node, notes[FILLED]).s = b""
    if ADDED in notes:
        for at in reversed(range(len(node.attr))):
            if node.attr[at].key == notes[ADDED]:
                del node.attr[at]
