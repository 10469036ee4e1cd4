import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper

import graphfold
from tests.adapters.onnx.running import outputs
from tests.support import rules
from tests.support.command import EXAMPLE
from tests.support.sketch import Sketch, onnx_model, transformer


def metadata(node):
    return {entry.key: entry.value for entry in node.metadata_props}


def with_namespaces():
    model = transformer(3, scoped=True)[0].onnx()
    for index, node in enumerate(model.graph.node):
        helper.set_metadata_props(node, {"namespace": node.name, "mine": "kept"})
        node.name = "" if index % 2 else "same"
    return model


MODELS = {
    "bert": lambda: onnx.load(EXAMPLE),
    "unnamed": lambda: transformer(3)[0].onnx(),
    "slashes": lambda: transformer(3, scoped=True)[0].onnx(),
    "namespaces": with_namespaces,
}


@pytest.mark.parametrize("scopes", ["keep", "rebuild"])
@pytest.mark.parametrize("name", MODELS)
def test_the_written_model_holds_the_fold_and_loses_nothing(name, scopes, tmp_path):
    original = MODELS[name]().SerializeToString() + b"\xf8\x3e\x07"  # a field from the future
    folded = graphfold.fold(original, scopes=scopes)
    model, report = onnx.ModelProto.FromString(folded.to_bytes()), folded.report["graphs"][0]
    onnx.checker.check_model(model, full_check=True)
    nodes = model.graph.node
    written = [metadata(node).get("namespace", node.name).rpartition("/")[0] for node in nodes]
    rules.assert_boxes_are_scopes(report, written)
    for node in set().union(*rules.instances(report)):
        assert metadata(nodes[node])["graphfold.name"] == report["nodes"][node]
        assert metadata(nodes[node])["graphfold.pattern"] in str(report["patterns"])
    if name != "namespaces":  # onnxruntime refuses the original's repeated names
        assert outputs(model) == outputs(onnx.ModelProto.FromString(original))
    assert graphfold.fold(model, scopes=scopes).to_bytes() == folded.to_bytes()
    assert graphfold.unfold(model, tmp_path / "back")[0].read_bytes() == original


def blocks(alphas, widths):
    nodes, weights, x, width = [], [], "x", 4
    for index, (alpha, out) in enumerate(zip(alphas, widths, strict=True)):
        name = f"encoder.cells.{index}.proj.weight"
        weights.append(numpy_helper.from_array(np.ones((width, out), np.float32), name))
        nodes.append(helper.make_node("MatMul", [x, name], [f"a{index}"]))
        nodes.append(helper.make_node("Elu", [f"a{index}"], [f"b{index}"], alpha=alpha))
        nodes.append(helper.make_node("Neg", [f"b{index}"], [f"c{index}"]))
        nodes.append(helper.make_node("Exp", [f"c{index}"], [x := f"d{index}"]))
        width = out
    return onnx_model(nodes, [x], initializers=weights)


@pytest.mark.parametrize(("match", "count"), [("structure", 5), ("attributes", 4), ("shapes", 2)])
def test_match_tightens_what_is_the_same(match, count):
    model = blocks(alphas=[1.0, 1.0, 1.0, 1.0, 0.5], widths=[4, 4, 8, 4, 4])
    (pattern,) = graphfold.fold(model, match=match).report["graphs"][0]["patterns"]
    assert len(pattern["instances"]) == count


def test_blocks_are_named_after_their_weights():
    (pattern,) = graphfold.fold(blocks([1.0] * 3, [4] * 3)).report["graphs"][0]["patterns"]
    assert pattern["name"] == "Cell"  # from `encoder.cells.N`


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({0: "v2"}, "'g/n0' is on a cycle through 'g/n1', 'g/n2'"),
        ({1: "v1"}, "'g/n1' feeds itself"),
        ({2: "ghost"}, "'g/n2' reads 'ghost', which nothing makes"),
    ],
)
def test_impossible_wiring_names_the_nodes(inputs, message, caplog, tmp_path):
    sketch = Sketch()
    sketch.chain(None, "Relu", "Tanh", "Abs", scope="g")
    model = sketch.onnx()
    for node, name in inputs.items():
        model.graph.node[node].input[0] = name
    folded = graphfold.fold(model)
    assert message in caplog.text
    with pytest.raises(graphfold.GraphfoldError, match=message):
        folded.convert(tmp_path / "out.onnx", to="functions")
