import random

import pytest

from graphfold import GraphfoldError
from tests.support import rules
from tests.support.sketch import Sketch, fold_graph, transformer


def test_sound_scopes_are_kept_and_name_the_blocks():
    folded = fold_graph(transformer(4, scoped=True)[0].graph())
    report = folded.report["graphs"][0]
    assert report["scopes"] == "keep"
    assert {"layers", "attn", "mlp"} <= {pattern["name"] for pattern in report["patterns"]}
    assert "model/layers×4/layers.2/mlp" in folded.to_bytes().decode().split("\n")


def test_scopes_that_make_loops_are_rebuilt():
    sketch, layers = transformer(6, scoped=True)
    sketch.scopes = [f"ops/{operator}" for operator in sketch.operators]
    folded = fold_graph(sketch.graph())
    assert "scopes rebuilt (they put" in str(folded)
    assert all(layer in rules.instances(folded.report["graphs"][0]) for layer in layers)


def test_rebuilt_blocks_are_named_after_the_old_scopes():
    report = fold_graph(transformer(4, scoped=True)[0].graph(), scopes="rebuild").report
    assert report["graphs"][0]["patterns"][0]["name"] == "layers"


@pytest.mark.parametrize("seed", range(5))
def test_sibling_scopes_match_by_structure_whatever_their_names_and_order(seed):
    sketch, layers = transformer(3, scoped=True)
    for name, layer in zip(["alpha", "beta", "gamma"], layers, strict=True):
        for node in layer:
            sketch.scopes[node] = name
        layer.add(sketch.add("Const", scope=name))  # in pieces, so only a scope can match
    shuffled, new = sketch.shuffled(random.Random(seed))
    found = rules.instances(fold_graph(shuffled.graph(), scopes="keep").report["graphs"][0])
    assert all({new[node] for node in layer} in found for layer in layers)


def test_scopes_with_the_same_operators_but_other_wiring_do_not_match():
    sketch = Sketch()
    sketch.chain(None, "A", "B", "C", "D", scope="one")
    sketch.chain(None, "A", "C", "B", "D", scope="two")
    assert not fold_graph(sketch.graph(), scopes="keep").report["graphs"][0]["patterns"]


def test_absurdly_deep_scopes_are_refused():
    sketch = Sketch()
    sketch.add("Relu", scope="a/" * 5000)
    with pytest.raises(GraphfoldError, match="--scopes rebuild"):
        fold_graph(sketch.graph())
