"""From an ONNX model to graphs: the main one, control-flow bodies and local functions."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from itertools import chain, repeat

import numpy as np
import onnx

from graphfold.ir.arrays import Ints, ints, ranges
from graphfold.sdk import Edges, Fault, Graph
from graphfold_adapters.onnx.bodies import graphs_in
from graphfold_adapters.onnx.details import Describer
from graphfold_adapters.onnx.metadata import NAMESPACE, OLD_NAME, restore
from graphfold_adapters.protobuf.parsing import require_text

_STORED = -1  # an initializer, or an input that is left out
_UNKNOWN = -2
_FED = -3
_HOLDS_GRAPHS = (onnx.AttributeProto.GRAPH, onnx.AttributeProto.GRAPHS)


@dataclass(eq=False)
class Body:
    """A list of nodes, and its columns. Protobuf is slow to ask, so each field is read once."""

    name: str
    proto: onnx.GraphProto | onnx.FunctionProto
    is_nested: bool = False
    was_folded: bool = False
    names: list[str] = field(default_factory=list)
    operators: list[str] = field(default_factory=list)
    scopes: list[str] = field(default_factory=list)
    inputs: list[list[str]] = field(default_factory=list)
    outputs: list[list[str]] = field(default_factory=list)
    inner: dict[int, list[Body]] = field(default_factory=dict)
    fed: dict[str, list[int]] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    captured: list[str] = field(default_factory=list)
    """The values that it takes from enclosing graphs."""
    graph: Graph = field(init=False)


def read_bodies(model: onnx.ModelProto) -> list[Body]:
    bodies = [Body("main", model.graph)]
    bodies += [Body(operator_name(f.domain, f.name, f.overload), f) for f in model.functions]
    for body in bodies:  # grows as nested graphs are found
        _read_columns(body)
        bodies.extend(chain.from_iterable(body.inner.values()))
    describer = Describer(model)
    for index, body in reversed(list(enumerate(bodies))):
        body.graph = Graph(
            name=body.name,
            names=body.names,
            operators=body.operators,
            scopes=body.scopes,
            edges=_connect(body),
            bodies={node: [b.graph for b in inner] for node, inner in body.inner.items()},
            details=partial(describer.describe, body.proto, index),
            weights=partial(describer.weight_names, body.proto, body.inputs),
            fed=body.fed,
            faults=body.faults,
        )
    _link_functions(bodies[: 1 + len(model.functions)], bodies)
    return bodies


def _link_functions(outermost: list[Body], bodies: list[Body]) -> None:
    """Give each call its function as a body."""
    functions = {body.name: body.graph for body in outermost[1:]}
    for body in bodies if functions else ():
        operators = enumerate(body.operators)
        calls = {node: [functions[name]] for node, name in operators if name in functions}
        body.graph.bodies = {**calls, **body.graph.bodies}


def operator_name(domain: str, name: str, overload: str) -> str:
    domain = "" if domain == "ai.onnx" else domain  # two spellings of the standard's
    return f"{domain}{'::' if domain else ''}{name}{':' if overload else ''}{overload}"


def _read_columns(body: Body) -> None:
    nodes = body.proto.node
    spaces: dict[int, str] = {}
    for index, node in enumerate(nodes):
        if node.metadata_props:
            metadata = {entry.key: entry.value for entry in node.metadata_props}
            if OLD_NAME in metadata:
                require_text(metadata.values())
                restore(node, metadata)
                body.was_folded = True
            if metadata.get(NAMESPACE):
                spaces[index] = metadata[NAMESPACE]
        body.names.append(node.name)
        if node.domain or node.overload:
            body.operators.append(operator_name(node.domain, node.op_type, node.overload))
        else:
            body.operators.append(node.op_type)
        body.inputs.append(node.input[:])
        body.outputs.append(node.output[:])
        if node.attribute:
            for attribute in node.attribute:
                if attribute.type in _HOLDS_GRAPHS or attribute.HasField("g"):
                    _note_bodies(body, index, attribute)
    require_text(body.names, body.operators, spaces.values())
    if spaces or "/" in "".join(body.names):
        paths = map(spaces.get, range(len(nodes)), body.names)
        body.scopes = [path.rstrip("/").rpartition("/")[0] for path in paths]


def _label(body: Body, node: int) -> str:
    return body.names[node] or f"{body.operators[node]}#{node}"


def _note_bodies(body: Body, index: int, attribute: onnx.AttributeProto) -> None:
    holder = _label(body, index)
    for graph in graphs_in(attribute):
        inner = Body(f"{holder}.{attribute.name}", graph, is_nested=True)
        body.inner.setdefault(index, []).append(inner)


def _stored_values(proto: onnx.GraphProto | onnx.FunctionProto) -> list[str]:
    if isinstance(proto, onnx.FunctionProto):
        return []
    tensors = (*proto.initializer, *(tensor.values for tensor in proto.sparse_initializer))
    return [tensor.name for tensor in tensors]


def _spread(lists: list[list[str]]) -> tuple[list[str], Ints, Ints]:
    """Every entry of the lists, with the list that it is in and its place there."""
    sizes = ints(list(map(len, lists)))
    owners = np.repeat(np.arange(len(lists)), sizes)
    return list(chain.from_iterable(lists)), owners, ranges(np.zeros_like(sizes), sizes)


def _connect(body: Body) -> Edges:
    for node, inner in body.inner.items():
        # What a body captures is an input of its node, on a port after the declared ones.
        body.inputs[node] += dict.fromkeys(name for b in inner for name in b.captured)
    made, makers, outputs = _spread(body.outputs)
    used, users, ports = _spread(body.inputs)
    slot_of = dict(zip(made, range(len(made)), strict=True))
    slot_of.pop("", None)
    if len(slot_of) != len(made) - made.count(""):
        for at, name in enumerate(made):
            if name and slot_of[name] != at:
                other = _label(body, makers[at])
                problem = f"makes the value {name!r}, as {other!r} does"
                body.faults.append(Fault(int(makers[slot_of[name]]), problem))
    for name in ("", *_stored_values(body.proto)):
        slot_of.setdefault(name, _STORED)
    for given in body.proto.input:
        slot_of.setdefault(given if isinstance(given, str) else given.name, _FED)
    slots = np.fromiter(map(slot_of.get, used, repeat(_UNKNOWN)), np.int64, len(used))

    for at in np.flatnonzero(slots == _FED).tolist():
        body.fed.setdefault(used[at], []).append(int(users[at]))
    unknown = np.flatnonzero(slots == _UNKNOWN).tolist()
    if body.is_nested and isinstance(body.proto, onnx.GraphProto):
        passed_on = [value.name for value in body.proto.output if value.name not in slot_of]
        body.captured = [used[at] for at in unknown] + passed_on
    else:
        body.faults += [
            Fault(int(users[at]), f"reads {used[at]!r}, which nothing makes") for at in unknown
        ]
    inside = slots >= 0
    return Edges(makers[slots[inside]], outputs[slots[inside]], users[inside], ports[inside])
