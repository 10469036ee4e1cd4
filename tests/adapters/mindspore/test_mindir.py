import pytest

import graphfold
from graphfold.errors import GraphfoldError
from graphfold.loading import read_model
from graphfold.sdk import Tensor
from tests.adapters.mindspore.mindir_samples import model, node, stack
from tests.adapters.mindspore.samples import all_into, nested
from tests.support.command import refusal


def edges(graph):
    return list(zip(graph.edges.sources.tolist(), graph.edges.targets.tolist(), strict=True))


def test_details():
    main, body = read_model(stack()).graphs
    assert main.operators[:4] == ["Mul", "Tanh", "Call", "Add"]
    assert main.bodies[2] == [body]
    details = main.details(0)
    assert details.attributes == {"k": "3", "input 2": "float32[] 2.0"}
    assert details.outputs == [Tensor("", "float32", (2, None))]
    assert details.parameters == [Tensor("w0", "float32", (2,))]
    assert main.weights(4) == ["w1"]


def test_restoring_gives_the_same_bytes_with_unknown_fields():
    data = stack() + nested(15, b"newer than the schema")
    folded = read_model(data)
    folded.apply([all_into("Box", graph) for graph in folded.graphs])
    names = [n.domain for n in folded.proto.graph.node[1:]]
    assert all(name.startswith("Box/") for name in names)
    assert len(set(names)) == len(names)
    restored = read_model(folded.to_bytes())
    assert restored.was_folded
    assert restored.to_bytes() == data


def test_free_variables_are_edges_through_nested_and_recursive_calls():
    outer = {"name": "f", "node": [node("fc", "REF::g")]}
    inner = {"name": "g", "node": [node("gs", "Sin", "a"), node("gc", "REF::f", "gs")]}
    nodes = node("a", "Abs", "x"), node("p", "Partial", "f"), node("c", "REF::p")
    main, _, g = read_model(model(*nodes, functions=[outer, inner])).graphs
    assert edges(main) == [(0, 1), (1, 2)]
    assert edges(g) == [(0, 1)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (stack()[:200], "MindIR model, but it is cut off"),
        (stack()[:16], "cut off before its graph"),
        (model(node("a", "Abs", "b")), "'a' reads 'b', which nothing makes"),
        (model(node("a", "Abs", "a")), "'a' feeds itself"),
        (model(node("a", "Abs", "b"), node("b", "Abs", "a")), "cycle through"),
        (model(node("a", "Abs", "x"), node("a", "Abs", "x")), "an earlier node makes too"),
        (model({"name": "a", "op_type": "Abs"}), "'a' has no output"),
        (stack().replace(b"Tanh", b"Ta\xffh"), "not valid UTF-8"),
    ],
    ids=range(8),
)
def test_bad_input(data, message):
    with pytest.raises(GraphfoldError, match=message):
        read_model(data)


@pytest.mark.parametrize("extra", [node("z", "Abs", "ghost"), node("t1", "Abs", "x")])
def test_a_broken_graph_folds_views_and_unfolds(extra, tmp_path):
    proto = read_model(stack()).proto
    proto.graph.node.add(**extra)
    data = proto.SerializeToString()
    assert [fault.node for fault in read_model(data, may_be_broken=True).graphs[0].faults] == [16]
    folded = graphfold.fold(data)
    folded.save_page(tmp_path / "page.html")
    assert folded.to_bytes() != data
    (back,) = graphfold.unfold(folded.to_bytes(), tmp_path / "back")
    assert back.read_bytes() == data


def split(folder, location):
    folder.mkdir()
    (folder / "net_graph.mindir").write_bytes(stack(location))
    return folder / "net_graph.mindir"


def test_missing_weights_are_warned_of(tmp_path, caplog):
    folded = graphfold.fold(split(tmp_path / "in", "net_variables/data_0"))
    assert folded.save(tmp_path / "out") == [tmp_path / "out"]
    assert "are missing" in caplog.text


def test_weights_are_not_overwritten_or_copied_from_outside(tmp_path):
    path = split(tmp_path / "in", "../data")
    (tmp_path / "data").write_bytes(b"weights")
    assert "outside the model's folder" in refusal("fold", path, "-o", tmp_path / "a/b/out")
    assert "this is the input" in refusal("fold", path, "-o", tmp_path / "data")
    assert "this is the input" in refusal("fold", path, "--report", tmp_path / "data")
    assert not (tmp_path / "a").exists()


def test_the_old_split_layout_is_named(tmp_path):
    (tmp_path / "net_variables").mkdir()
    (tmp_path / "net_graph.mindir").write_bytes(model(node("a", "Abs", "net:w")))
    assert "export the model again" in refusal("fold", tmp_path / "net_graph.mindir")
