import inspect

import onnx
import pytest

import graphfold
from graphfold import hookspecs, sdk
from tests.support.command import EXAMPLE


def parameters(function):
    return " ".join(inspect.signature(function).parameters)


def public(thing):
    return {name for name in vars(thing) if not name.startswith("_")}


def test_the_public_api_is_pinned():
    """Names may be added here. Removing or renaming one breaks users' programs."""
    assert set(graphfold.__all__) == {
        "Folded",
        "GraphfoldError",
        "__version__",
        "detect_subgraph",
        "disable_mindspore_hook",
        "enable_mindspore_hook",
        "fold",
        "unfold",
    }
    assert parameters(graphfold.fold) == (
        "model scopes match min_nodes max_nodes min_instances page_size miner"
    )
    assert parameters(graphfold.unfold) == "folded output"
    assert parameters(graphfold.detect_subgraph) == "graph_path result_path options"
    assert parameters(graphfold.enable_mindspore_hook) == "fold_options"
    assert parameters(graphfold.disable_mindspore_hook) == ""
    assert public(graphfold.Folded) == {
        "convert",
        "report",
        "save",
        "save_page",
        "save_report",
        "to_bytes",
        "to_proto",
    }
    assert " ".join(sdk.__all__) == (
        "Details Edges Graph Model Options Placement Source Tensor Wiring hookimpl"
    )
    hooks = {
        name: parameters(hook) for name, hook in vars(hookspecs).items() if "graphfold_" in name
    }
    assert hooks == {
        "graphfold_read": "source",
        "graphfold_convert": "model report target",
        "graphfold_miners": "",
        "graphfold_folded": "folded",
    }


def test_a_path_bytes_and_a_message_fold_alike_and_stay_untouched(tmp_path):
    proto = onnx.load(EXAMPLE)
    folded = graphfold.fold(proto)
    assert folded.report == graphfold.fold(EXAMPLE).report
    assert folded.to_bytes() == graphfold.fold(EXAMPLE.read_bytes()).to_bytes()
    assert folded.to_proto() == onnx.load(folded.save(tmp_path / "out.onnx")[0])
    assert folded.to_proto() != proto == onnx.load(EXAMPLE)


def test_mistakes_raise_the_documented_errors():
    with pytest.raises(graphfold.GraphfoldError, match="needs a path"):
        graphfold.fold(EXAMPLE.read_bytes()).save()
    with pytest.raises(ValueError, match="scopes must be one of"):
        graphfold.fold(EXAMPLE, scopes="drop")
    with pytest.raises(TypeError, match="not int"):
        graphfold.fold(3)
