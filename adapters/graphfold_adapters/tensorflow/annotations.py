"""Writing a fold into nodes' names and attributes, and taking it out again."""

from collections.abc import Collection

from graphfold.sdk import Graph, GraphfoldError, Placement
from graphfold_adapters.protobuf.parsing import require_text
from graphfold_adapters.tensorflow.body import Body, Renames
from graphfold_adapters.tensorflow.names import new_names
from graphfold_adapters.tensorflow.resources import blank_name_attribute
from graphfold_adapters.tensorflow.schema import Proto, attribute

# TensorFlow accepts an attribute that the operator lacks only if it starts with an underscore.
OLD_NAME = "_graphfold_name"
PATTERN = "_graphfold_pattern"
ALIAS = "_graphfold_alias"
ADDED = "_graphfold_added"  # names an attribute that was absent, and now holds the old name
FILLED = "_graphfold_filled"  # names one that was empty
_OURS = frozenset({OLD_NAME, PATTERN, ALIAS, ADDED, FILLED})


def annotate(body: Body, graph: Graph, placement: Placement, aliased: Collection[int]) -> Renames:
    names = new_names(graph, placement, body.arguments, aliased)
    renamed = [index for index, name in names.items() if name != graph.names[index]]
    renames = {graph.names[index]: names[index] for index in renamed}
    body.rename(renames)
    for index in placement.moved:
        node, old_name = body.nodes[index], graph.names[index]
        _add(node, OLD_NAME, old_name)
        if pattern := placement.patterns[index]:
            _add(node, PATTERN, pattern)
        if old_name in renames and (key := blank_name_attribute(node, graph.operators[index])):
            _keep_resource(node, key, old_name)
    for index in sorted(index for index in renamed if index in aliased):
        _add_alias(body.nodes, body.nodes[index], graph.names[index])
    return renames


def _add(node: Proto, key: str, text: str) -> None:
    node.attr.add(key=key).value.s = text.encode()


def _keep_resource(node: Proto, key: str, old_name: str) -> None:
    if any(entry.key == key for entry in node.attr):
        attribute(node, key).s = old_name.encode()
        _add(node, FILLED, key)
    else:
        _add(node, key, old_name)
        _add(node, ADDED, key)


def _add_alias(nodes: Proto, target: Proto, name: str) -> None:
    alias = nodes.add(name=name, op="Identity", input=[target.name])
    if target.device:
        alias.device = target.device
    alias.attr.add(key="T").value.type = attribute(target, "T").type
    alias.attr.add(key=ALIAS).value.b = True


def restore(body: Body) -> Renames:
    """Undo `annotate`. The result has every annotated node, even one that had kept its name."""
    renames, aliases = {}, []
    for index, node in enumerate(body.nodes):
        keys = [entry.key for entry in node.attr]
        if ALIAS in keys:
            aliases.append(index)
        elif OLD_NAME in keys:
            require_text([node.name])
            renames[node.name] = _strip(node, keys)
    for index in reversed(aliases):
        del body.nodes[index]
    body.rename(renames)
    return renames


def _strip(node: Proto, keys: list[str]) -> str:
    """Remove the annotations from a node, and return its old name."""
    old_name = _text(node, OLD_NAME)
    unwanted = _OURS | {_text(node, ADDED)} if ADDED in keys else _OURS
    if FILLED in keys:
        attribute(node, _text(node, FILLED)).s = b""
    for at in reversed(range(len(keys))):
        if keys[at] in unwanted:
            del node.attr[at]
    return old_name


def _text(node: Proto, key: str) -> str:
    try:
        return str(attribute(node, key).s, "utf-8")
    except UnicodeDecodeError as error:
        raise GraphfoldError(f"node {node.name!r} has a damaged {key} attribute") from error
