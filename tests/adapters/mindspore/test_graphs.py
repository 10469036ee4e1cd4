import subprocess
import sys

import onnx
import pytest

import graphfold
from graphfold.errors import GraphfoldError
from graphfold.loading import read_model
from graphfold.sdk import Placement, Source, Tensor
from graphfold_adapters.mindspore import graphfold_read, schema
from tests.adapters.mindspore.samples import RUN, all_into, chain, nested, record, wrapped


def notes(node):
    return {attribute.name: attribute.value.str_val for attribute in node.attribute}


def test_ports_count_parameters_and_constants():
    proto = chain(2)
    proto.const_vals.add(key="cst1", value={"dtype": 5, "int_val": 3})
    proto.node.add(name="3", op_type="Mix", input=[{"name": n} for n in ("x", "2", "cst1", "1")])
    graph = read_model(wrapped(proto)).graphs[0]
    edges = graph.edges
    rows = zip(edges.sources, edges.outputs, edges.targets, edges.ports, strict=True)
    assert list(rows) == [(0, 0, 1, 0), (1, 0, 2, 1), (0, 0, 2, 3)]
    assert graph.names == ["Default/0/ReLU-op0", "Default/1/ReLU-op0", "3"]
    assert graph.scopes == ["Default/0", "Default/1", ""]
    assert graph.details(2).attributes == {"input 2": "3"}


def test_details_of_a_real_graph():
    graph = read_model(RUN).graphs[0]
    load, convolution = graph.details(0), graph.details(1)
    assert load.attributes == {}
    assert load.parameters == [Tensor("l.0.c1.weight", "float32", (4, 4, 3, 3))]
    assert graph.weights(0) == ["l.0.c1.weight"]
    assert convolution.attributes["kernel_size"] == "(3, 3)"
    assert convolution.outputs == [Tensor("", "float32", (4, 4, 8, 8))]
    assert [tensor.name for tensor in convolution.inputs] == ["inputs0"]
    assert graph.weights(1) == []


def test_moved_nodes_are_annotated_and_get_unique_names():
    model = read_model(wrapped(chain(3)))
    scopes = ["Default/2", "Default/2", "Default/2"]
    model.apply([Placement(scopes, ["Block", "", ""], [0, 1])])
    first, second, third = schema.ModelProto.FromString(model.to_bytes()).graph.node
    assert [first.full_name, second.full_name] == ["Default/2/ReLU-op0_1", "Default/2/ReLU-op0_2"]
    assert (first.scope, first.name, second.input[0].name) == ("Default/2", "1", "1")
    assert notes(first) == {
        "graphfold_pattern": "Block",
        "graphfold_name": "Default/0/ReLU-op0",
        "graphfold_scope": "Default/0",
    }
    assert "graphfold_pattern" not in notes(second)
    assert third == chain(3).node[2]
    assert model.graphs[0].details(0).attributes == {}


def test_names_suit_mindinsight():
    proto = chain(1)
    proto.node[0].full_name = 'Default/<lambda>"'
    model = read_model(wrapped(proto))
    spelled = map(model.scope_name, ["Forward", "Backward", "Optimizer", "<a>×2"])
    assert list(spelled) == ["Forward", "Gradients", "optimizer", "(a)×2"]
    model.apply([all_into("Box", model.graphs[0])])
    assert model.proto.graph.node[0].full_name == "Box/(lambda)'"


def awkward():
    graph = chain(5)
    graph.node[0].ClearField("scope")
    graph.node[1].ClearField("full_name")
    graph.node[2].scope = graph.node[2].full_name = ""
    graph.node[3].full_name = "网络/" * 9000
    graph.node[4].output_type.data_type = 99
    graph.node[4].MergeFromString(nested(15, b"a newer field"))
    return graph


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrapped(awkward()),
        lambda: awkward().SerializeToString(),
        lambda: read_model(RUN).to_bytes(),
    ],
    ids=["model", "bare", "real"],
)
def test_restoring_gives_the_same_bytes(make):
    original = make()
    model = read_model(original)
    assert not model.was_folded
    model.apply([all_into("Block×2/0", model.graphs[0])])
    assert model.to_bytes() != original
    again = read_model(model.to_bytes())
    assert again.was_folded
    assert again.to_bytes() == original


def test_the_debuggers_tensors_are_read_and_kept():
    proto = chain(1)
    debuggers = nested(3, b"\x01") + b"\x20\x03\x28\x01"
    usual = schema.TensorProto(dims=[2], data_type=5, int64_data=[7, 8]).SerializeToString()
    for key, tensor in {"a": debuggers, "b": usual}.items():
        proto.const_vals.add(key=key, value={"dtype": schema.TENSOR, "tensor_val": tensor})
        proto.node[0].input.add(name=key)
    model = read_model(proto.SerializeToString())
    attributes = model.graphs[0].details(0).attributes
    assert attributes == {"input 1": "bool[3]", "input 2": "int64[2] [7, 8]"}
    assert model.to_bytes() == proto.SerializeToString()


def test_the_blank_call_of_a_branch_stays_where_it_is():
    proto = chain()
    proto.node[1].Clear()
    graph = read_model(wrapped(proto)).graphs[0]
    assert (graph.operators[1], graph.pinned, len(graph.edges)) == ("Call", [1], 1)


def test_a_graph_with_no_node():
    assert len(read_model(wrapped(chain(0))).graphs[0]) == 0


def rewired(node, value):
    graph = chain()
    graph.node[node].input[0].name = value
    return wrapped(graph)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (wrapped(chain())[:-9], "cut off"),
        (rewired(1, "ghost"), "'Default/1/ReLU-op0' reads 'ghost', which nothing makes"),
        (rewired(1, "2"), "feeds itself"),
        (rewired(0, "3"), "cycle"),
        (wrapped(chain()) * 2, "makes '1', which an earlier node makes too"),
        (wrapped(chain()).replace(b"Default/2", b"Default/\xff"), "not valid UTF-8"),
    ],
    ids=["cut", "dangling", "self", "cycle", "twice", "bytes"],
)
def test_bad_input(data, message):
    with pytest.raises(GraphfoldError, match=message):
        read_model(data)


@pytest.mark.parametrize("data", [rewired(1, "ghost"), rewired(0, "3"), wrapped(chain()) * 2])
def test_a_broken_graph_folds_views_and_unfolds(data, tmp_path, caplog):
    data = schema.ModelProto.FromString(data).SerializeToString()
    folded = graphfold.fold(data, scopes="rebuild", min_nodes=2)
    assert "node 'Default/" in caplog.text
    folded.save_page(tmp_path / "page.html")
    (back,) = graphfold.unfold(folded.to_bytes(), tmp_path / "back")
    assert back.read_bytes() == data


GRAPH_DEF = nested(1, nested(1, b"y") + nested(2, b"Relu") + nested(3, b"x"))
META_GRAPH = nested(1, nested(2, nested(1, b"op")) + nested(4, b"serve")) + nested(2, GRAPH_DEF)
ONNX = onnx.helper.make_model(onnx.helper.make_graph([], "g", [], []), domain="")
OTHER_FORMATS = {
    "onnx": ONNX.SerializeToString(),
    "graph_def": GRAPH_DEF + nested(4, b"\x08\x01"),
    "empty_graph_def": nested(4, b"\x08\x01"),
    "meta_graph": META_GRAPH,
    "saved_model": b"\x08\x01" + nested(2, META_GRAPH),
    "tensorboard": record(3, b"brain.Event:2") + record(4, GRAPH_DEF),
    "empty": b"",
}


@pytest.mark.parametrize("kind", OTHER_FORMATS)
def test_other_formats_are_not_claimed(kind, tmp_path):
    (tmp_path / "file_MS").write_bytes(OTHER_FORMATS[kind])
    assert graphfold_read(Source(tmp_path / "file_MS")) is None
    assert graphfold_read(Source(tmp_path)) is None


def test_mindspore_is_not_imported():
    script = f"""if True:
        import pathlib, sys
        from graphfold.sdk import Source
        from graphfold_adapters.mindspore import graphfold_read
        assert "graphfold_adapters.mindspore.schema" not in sys.modules
        assert graphfold_read(Source(pathlib.Path({str(RUN)!r})))
        assert "mindspore" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)
