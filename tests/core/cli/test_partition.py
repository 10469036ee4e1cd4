import json

import onnx
import pytest

from tests.adapters.onnx.running import outputs
from tests.support.command import EXAMPLE, graphfold, refusal


def test_a_model_is_cut_between_layers_and_written_back_as_stages(tmp_path):
    paths = ["-o", tmp_path / "out.onnx", "--report", tmp_path / "r.json"]
    weights = ["--node-weight=bytes", "--edge-weight=bytes", "--imbalance=0.1"]
    printed = graphfold("partition", EXAMPLE, "-k", 4, *weights, *paths).stdout
    report, staged = json.loads((tmp_path / "r.json").read_text()), onnx.load(tmp_path / "out.onnx")
    assert printed.split()[:3] == ["Stage", "Nodes", "Weight"]
    assert report["cut"] == 3 * 1 * 8 * 16 * 4  # one float32[1,8,16] at each border
    assert [n.name.split("/")[0] for n in staged.graph.node] == [
        f"Stage_{p}" for p in report["parts"]
    ]
    assert outputs(staged) == outputs(EXAMPLE)
    graphfold("unfold", tmp_path / "out.onnx", "-o", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == EXAMPLE.read_bytes()


def test_dot_nodes_count_in_order_of_appearance_and_weights_apply(tmp_path):
    (path := tmp_path / "g").write_text("digraph { z [weight=3]; a -> b -> c [weight=9]; c -> z }")
    graphfold("partition", path, "-k", 2, "--report", tmp_path / "r")
    assert json.loads((tmp_path / "r").read_text()) == {
        "format": 1,
        "parts": [1, 0, 0, 0],
        "cut": 1,
    }


@pytest.mark.parametrize(
    ("text", "k", "cause"),
    [
        ("digraph { a -> big -> c; big [weight=50] }", 2, "node 'big' weighs 50, but"),
        ("digraph { node [weight=2] a -> b -> c }", 2, "no balanced split: node 'a'"),
        ("digraph { a -> b }", 3, "2 nodes cannot fill 3 stages"),
        ("digraph { a -> b -> a }", 2, "cycle through 'a', 'b'"),
        ("digraph { a -> -> b }", 2, "syntax error in line 1"),
        ("digraph { a -> b [weight=-1] }", 2, "'-1' is not a whole number"),
        ("graph { a -- b }", 2, "undirected"),
    ],
)
def test_what_cannot_be_partitioned_says_why(text, k, cause, tmp_path):
    (path := tmp_path / "g.dot").write_text(text)
    assert cause in refusal("partition", path, "-k", k)
