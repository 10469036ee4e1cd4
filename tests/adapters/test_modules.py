"""Modules and runs are scopes in every format that is written."""

import onnx
import pygraphviz
import pytest

import graphfold
from graphfold_adapters.mindspore import schema
from graphfold_adapters.mindspore.mindir import schema as mindir_schema
from graphfold_adapters.tensorflow.schema import MESSAGES
from tests.adapters.layered import layered
from tests.adapters.mindspore import mindir_samples
from tests.adapters.mindspore.samples import wrapped

MODEL = layered().onnx()
NODES = MODEL.graph.node


def parents(names):
    return [name.rpartition("/")[0] for name in names]


def as_onnx():
    return MODEL, lambda data: parents(n.name for n in onnx.ModelProto.FromString(data).graph.node)


def as_mindspore():
    graph = schema.GraphProto(name="net", parameters=[{"name": "x"}])
    for node, scope in zip(NODES, parents(node.name for node in NODES), strict=True):
        inputs = [{"name": name, "type": 0} for name in node.input]
        names = {"name": node.output[0], "scope": scope, "full_name": node.name}
        graph.node.add(input=inputs, op_type=node.op_type, **names)
    return wrapped(graph), lambda data: [
        n.scope for n in schema.ModelProto.FromString(data).graph.node
    ]


def as_mindir():
    nodes = [mindir_samples.node(n.output[0], n.op_type, *n.input, domain=n.name) for n in NODES]
    parse = mindir_schema.ModelProto.FromString
    return mindir_samples.model(*nodes), lambda data: parents(
        n.domain for n in parse(data).graph.node
    )


def as_tensorflow():
    names = {node.output[0]: node.name for node in NODES} | {"x": "x"}
    graph = MESSAGES["GraphDef"]()
    for node in NODES:
        graph.node.add(name=node.name, op=node.op_type, input=[names[v] for v in node.input])
    graph.node.add(name="x", op="Placeholder")
    parse = MESSAGES["GraphDef"].FromString
    return graph.SerializeToString(), lambda data: parents(n.name for n in parse(data).node)


def as_dot():
    lines = [f"{node.output[0]} [op={node.op_type}]" for node in NODES]
    lines += [f"{v} -> {node.output[0]}" for node in NODES for v in node.input if v != "x"]

    def clusters(data):
        graph = pygraphviz.AGraph(string=data.decode())
        scopes, todo = {}, [(graph, "")]
        for outer, path in todo:  # grows as it goes
            scopes |= dict.fromkeys(outer.nodes(), path.lstrip("/"))
            todo += [(inner, f"{path}/{inner.graph_attr['label']}") for inner in outer.subgraphs()]
        return [scopes[node.output[0]] for node in NODES]

    return f"digraph {{ {'; '.join(lines)} }}".encode(), clusters


@pytest.mark.parametrize("build", [as_onnx, as_mindspore, as_mindir, as_tensorflow, as_dot])
def test_every_module_and_family_member_is_a_written_scope(build):
    model, read_scopes = build()
    folded = graphfold.fold(model)
    report, scopes = folded.report["graphs"][0], read_scopes(folded.to_bytes())
    written = {}
    for node, scope in enumerate(scopes):
        while scope:
            written.setdefault(scope, set()).add(node)
            scope = scope.rpartition("/")[0]
    assert report["modules"]
    assert report["families"]
    boxes = [module["nodes"] for module in report["modules"]]
    boxes += [member for family in report["families"] for member in family["members"]]
    assert all(set(nodes) in written.values() for nodes in boxes)
