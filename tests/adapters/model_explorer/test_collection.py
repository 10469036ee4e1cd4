"""What is written for Model Explorer."""

import json

import onnx
import pytest

import graphfold as api
from tests.support.command import EXAMPLE, REPOSITORY, graphfold, refusal

FIXTURES = REPOSITORY / "tests" / "fixtures"
LLAMA = FIXTURES / "pytorch" / "llama8.pt2"
ORIGINALS = sorted((FIXTURES / "released" / "format-1").glob("*/original*"))


def converted(model, folder, **options):
    (path,) = api.fold(model).convert(folder / "a.json", to="model-explorer", **options)
    return json.loads(path.read_text())["graphs"]


def attributes(entry):
    return {attribute["key"]: attribute["value"] for attribute in entry["attrs"]}


@pytest.mark.parametrize("model", [*ORIGINALS, LLAMA], ids=lambda path: path.parent.name)
def test_every_format_gives_graphs_whose_references_resolve(tmp_path, model):
    graphs = converted(model, tmp_path)
    assert len({graph["id"] for graph in graphs}) == len(graphs)
    for graph in graphs:
        ids = {node["id"] for node in graph["nodes"]}
        assert len(ids) == len(graph["nodes"])
        for node in graph["nodes"]:
            assert node["namespace"].isascii()
            assert {edge["sourceNodeId"] for edge in node.get("incomingEdges", ())} <= ids
            assert set(node.get("subgraphIds", ())) <= {graph["id"] for graph in graphs}
    assert any(node["namespace"] for graph in graphs for node in graph["nodes"])


def test_boxes_shapes_attributes_and_cost(tmp_path):
    (graph,) = converted(LLAMA, tmp_path)
    nodes = {attributes(node)["name"]: node for node in graph["nodes"] if "attrs" in node}
    layer = "LlamaDecoderLayer_x8/LlamaDecoderLayer_0"
    assert nodes["linear"]["namespace"] == f"{layer}/LlamaAttention"
    assert attributes(nodes["linear"]["outputsMetadata"][0])["tensor_shape"] == "float32[2,8,16]"
    assert attributes(nodes["linear"])["multiply-adds"] == "4096"
    assert attributes(nodes["transpose"])["dim0"] == "1"
    assert nodes["embedding"]["incomingEdges"][0]["sourceNodeId"] == "GraphInputs"
    assert graph["groupNodeAttributes"][layer]["multiply-adds"] == "45.1 k (12%)"
    assert graph["groupNodeAttributes"][""]["parameters"] == "21.6 k (100%)"


def test_shape_sets_the_inputs_and_verify_is_refused(tmp_path):
    model = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["": 17]> g (float[n,4] x) => (float[n,2] y)'
        "<float[4,2] w = {1,2,3,4,5,6,7,8}> { y = MatMul(x, w) }"
    )
    onnx.save(model, path := tmp_path / "a.onnx")
    command = ("convert", path, "-o", tmp_path / "a.json", "--to", "model-explorer")
    graphfold(*command, "--shape", "x=5x4")
    (graph,) = json.loads((tmp_path / "a.json").read_text())["graphs"]
    assert attributes(graph["nodes"][0])["multiply-adds"] == "40"
    assert "Assumed x=1x4" in converted(path, tmp_path)[0]["groupNodeAttributes"][""]["sizes"]
    assert "no input 'z'" in refusal(*command, "--shape", "z=5x4")
    graphfold(*command, "--verify", status=2)


def test_a_broken_graph_is_written_without_cost(tmp_path):
    broken, output = FIXTURES / "faults" / "input-that-nothing-makes.onnx", tmp_path / "a.json"
    done = graphfold("convert", broken, "-o", output, "--to", "model-explorer")
    assert "written without its cost" in done.stderr
    assert '"fault"' in output.read_text()


def test_scopes_have_names_that_it_can_draw_and_a_fold_keeps_its_own(tmp_path):
    folded = api.fold(EXAMPLE)
    folded.convert(tmp_path / "a.onnx", to="scopes")
    folded.save(tmp_path / "b.onnx")
    folded.convert(tmp_path / "c.onnx", to="scopes")
    drawn, own = (
        [e.value for node in model.graph.node for e in node.metadata_props if e.key == "namespace"]
        for model in (onnx.load(tmp_path / name) for name in ("a.onnx", "b.onnx"))
    )
    assert drawn != own
    assert drawn == [name.replace("×", "_x") for name in own]
    assert (tmp_path / "a.onnx").read_bytes() == (tmp_path / "c.onnx").read_bytes()
    api.unfold(tmp_path / "a.onnx", tmp_path / "d.onnx")
    assert (tmp_path / "d.onnx").read_bytes() == EXAMPLE.read_bytes()
