"""Turning groups of matching nodes into one local function and calls of it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import onnx
from onnx import AttributeProto, NodeProto

from graphfold.text import UniqueNames
from graphfold_adapters.onnx.bodies import graphs_in, nested_graphs
from graphfold_adapters.protobuf.parsing import require_text

DOMAIN = "graphfold"


def _defined_in(graph: onnx.GraphProto) -> list[str]:
    tensors = (*graph.initializer, *(tensor.values for tensor in graph.sparse_initializer))
    names = [value.name for value in graph.input] + [tensor.name for tensor in tensors]
    return names + [name for node in graph.node for name in node.output if name]


def _scopes(node: NodeProto) -> Iterator[tuple[onnx.GraphProto, dict[str, str]]]:
    """Each body below a node, with plain names for the values that it or its holders define."""
    todo: list[tuple[NodeProto, dict[str, str]]] = [(node, {})]
    number = 0
    for holder, outer in todo:  # grows as it goes
        for graph in chain.from_iterable(map(graphs_in, holder.attribute)):
            own = {name: f"body{number}_{k}" for k, name in enumerate(_defined_in(graph))}
            number += 1
            yield graph, (local := outer | own)
            todo += [(inner, local) for inner in graph.node]


def reads(node: NodeProto) -> list[str]:
    """A node's inputs, then the outer values that its bodies use."""
    names = node.input[:]
    for graph, local in _scopes(node):
        used = [name for inner in graph.node for name in inner.input]
        names += [
            name for name in used + [v.name for v in graph.output] if name and name not in local
        ]
    return names


def _renamed(node: NodeProto, names: dict[str, str]) -> NodeProto:
    """A copy with other value names, and without what only describes one instance."""
    copy = NodeProto()
    copy.CopyFrom(node)
    scopes = list(_scopes(copy))
    for graph, local in scopes:
        graph.name = "body"
        del graph.value_info[:]
        sparse = (tensor.values for tensor in graph.sparse_initializer)
        for value in chain(graph.input, graph.output):
            value.name = local.get(value.name) or names[value.name]
        for tensor in chain(graph.initializer, sparse):
            tensor.name = local[tensor.name]
    nodes = [(copy, names), *((inner, names | local) for g, local in scopes for inner in g.node)]
    for inner, visible in nodes:
        inner.input[:] = [name and visible[name] for name in inner.input]
        inner.output[:] = [name and visible[name] for name in inner.output]
        inner.ClearField("name")
        inner.ClearField("doc_string")
        del inner.metadata_props[:]
    return copy


@dataclass
class Instance:
    """Nodes in an order in which they can run."""

    nodes: Sequence[NodeProto]

    def __post_init__(self) -> None:
        self.reads = [name for node in self.nodes for name in reads(node)]
        self.makes = [name for node in self.nodes for name in node.output]
        require_text(self.reads, self.makes, (a.name for n in self.nodes for a in n.attribute))

    def form(self) -> Hashable:
        """What instances must share to call one function, beyond being one pattern.

        The fold ignores which optional inputs and attributes are there, and bodies' constants.
        """
        made = {name: at for at, name in enumerate(self.makes)}
        wiring = tuple(made.get(name, -1) if name else None for name in self.reads)
        nodes = tuple(
            (
                (node.domain, node.op_type, node.overload, len(node.input)),
                tuple(map(bool, node.output)),
                frozenset((a.name, a.type, bool(a.ref_attr_name)) for a in node.attribute),
                _bodies_text(node),
            )
            for node in self.nodes
        )
        return wiring, nodes


def _bodies_text(node: NodeProto) -> tuple[bytes, ...]:
    if not any(map(graphs_in, node.attribute)):
        return ()
    names = {name: f"v{at}" for at, name in enumerate([*reads(node), *node.output])}
    graphs = chain.from_iterable(map(graphs_in, _renamed(node, names).attribute))
    return tuple(graph.SerializeToString(deterministic=True) for graph in graphs)


def can_outline(node: NodeProto) -> bool:
    """Not if its bodies refer to attributes of the function around it."""
    inner = (n for graph in nested_graphs([node]) for n in graph.node)
    return not any(attribute.ref_attr_name for n in inner for attribute in n.attribute)


def outline(
    instances: Sequence[Instance], uses: Counter[str]
) -> tuple[onnx.FunctionProto, list[NodeProto]]:
    """One function for instances of one form, and their calls, all unnamed. Updates `uses`."""
    first = instances[0]
    names = {value: f"value{at}" for at, value in enumerate(first.makes) if value}

    # Two reads share an input only if they read the same value in every instance.
    columns = list(zip(*(instance.reads for instance in instances), strict=True))
    outer = dict.fromkeys(column for column in columns if column[0] and column[0] not in names)
    formal = {column: f"input{at}" for at, column in enumerate(outer)}
    formals = iter([formal.get(column) or names.get(column[0], "") for column in columns])

    for instance in instances:
        uses.subtract(instance.reads)
    made = [column for column in zip(*(i.makes for i in instances), strict=True) if column[0]]
    exposed = [column for column in made if any(uses[value] for value in column)] or made[-1:]

    function = onnx.FunctionProto(domain=DOMAIN, input=formal.values())
    function.output.extend(names[column[0]] for column in exposed)
    calls = []
    for row in range(len(instances)):
        inputs, outputs = ([column[row] for column in side] for side in (formal, exposed))
        calls.append(NodeProto(domain=DOMAIN, input=inputs, output=outputs))
        uses.update(inputs)

    attribute_names = UniqueNames()
    for twins in zip(*(instance.nodes for instance in instances), strict=True):
        own = [(value, next(formals)) for value in reads(twins[0])]
        node = _renamed(twins[0], names | dict(own))
        node.input[:] = [formal_name for _, formal_name in own[: len(node.input)]]
        # No underscore: onnxruntime joins function and node names with one, and needs no clash.
        node.name = f"{node.op_type.replace('_', '-')}.{len(function.node)}"
        _lift_attributes(node, twins, function, calls, attribute_names)
        function.node.append(node)
    return function, calls


def _lift_attributes(
    node: NodeProto,
    twins: Sequence[NodeProto],
    function: onnx.FunctionProto,
    calls: Sequence[NodeProto],
    names: UniqueNames,
) -> None:
    """Have the calls supply each attribute that differs, or that comes from further out."""
    versions: defaultdict[str, list[AttributeProto]] = defaultdict(list)
    for attribute in chain.from_iterable(twin.attribute for twin in twins):
        versions[attribute.name].append(attribute)
    for attribute in node.attribute:
        given = versions[attribute.name]
        is_shared = len({_value_bytes(version) for version in given}) == 1
        if graphs_in(attribute) or (is_shared and not attribute.ref_attr_name):
            continue
        outer_name = names.claim(attribute.name)
        function.attribute.append(outer_name)
        for call, version in zip(calls, given, strict=True):
            call.attribute.append(version)
            call.attribute[-1].name = outer_name
        reference = AttributeProto(name=attribute.name, type=attribute.type)
        attribute.CopyFrom(reference)
        attribute.ref_attr_name = outer_name


def _value_bytes(attribute: AttributeProto) -> bytes:
    if attribute.t.name:  # exporters number their constants
        original, attribute = attribute, AttributeProto()
        attribute.CopyFrom(original)
        attribute.t.ClearField("name")
    return attribute.SerializeToString(deterministic=True)
