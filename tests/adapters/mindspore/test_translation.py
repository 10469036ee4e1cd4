import graphfold
from graphfold.loading import read_model
from tests.adapters.onnx import samples
from tests.support.command import EXAMPLE, refusal
from tests.support.mindinsight import running_mindinsight


def test_the_translation_has_the_same_nodes_and_edges(tmp_path):
    (path,) = graphfold.fold(EXAMPLE).convert(tmp_path / "bert.pb", to="mindinsight")
    original, translated = (read_model(model).graphs[0] for model in (EXAMPLE, path))
    assert translated.operators == original.operators
    assert translated.edges.sources.tolist() == original.edges.sources.tolist()
    assert translated.edges.targets.tolist() == original.edges.targets.tolist()
    assert "only ONNX converts" in refusal("convert", path, "-o", tmp_path / "x", "--to=functions")


def test_mindinsight_shows_blocks_shapes_parameters_and_bodies(tmp_path):
    graphfold.fold(EXAMPLE).convert(tmp_path / "run" / "bert.pb", to="mindinsight")
    graphfold.fold(samples.branches()).convert(tmp_path / "if" / "if.pb", to="mindinsight")
    with running_mindinsight(tmp_path) as server:
        server.wait_for_graph("./run", "bert.pb")
        top = server.get("datavisual/graphs/nodes", train_id="./run", tag="bert.pb")["nodes"]
        assert {n["name"] for n in top if n["type"] == "name_scope"} == {"Embedding", "Layer×24"}
        query = {"train_id": "./run", "tag": "bert.pb", "name": "Embedding"}
        inner = server.get("datavisual/graphs/nodes", **query)["nodes"]
        (edge,) = next(node for node in inner if node["type"] == "Gather")["output"].values()
        assert (edge["shape"], edge["data_type"]) == ([[1, 8, 16]], "DT_TENSOR[DT_FLOAT32]")
        assert any("Parameter" in node["type"] + node["name"] for node in top + inner)
        server.wait_for_graph("./if", "if.pb")
        assert len(server.items("./if", "if.pb", "graphs")) == 6
