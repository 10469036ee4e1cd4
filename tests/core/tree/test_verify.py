"""The proof turns down each kind of wrong answer that a miner could give."""

import numpy as np
import pytest

from graphfold import GraphfoldError
from graphfold.mining.labels import Labeller
from graphfold.options import Options
from graphfold.pipeline import fold_graph
from tests.support.sketch import Sketch


def fold_with(patterns):
    sketch = Sketch()
    for _ in range(2):  # 0-3 and 4-7
        first = sketch.add("A")
        sketch.add("D", sketch.chain(first, "B", "C"), first)
    sketch.add("B", None, sketch.add("A"))  # 8, 9: joined on another port
    graph = sketch.graph()
    labeller = Labeller("structure")
    return fold_graph(
        graph, labeller, lambda *_: list(map(np.array, patterns)), Options(min_nodes=2)
    )


def test_a_right_answer_passes():
    assert fold_with([[[0, 1, 2, 3], [4, 5, 6, 7]], [[0, 1], [4, 5]]]).to_read == 8


@pytest.mark.parametrize(
    ("patterns", "fault"),
    [
        ([[[0, 1], [5, 6]]], "differ in an operator"),
        ([[[0, 1], [8, 9]]], "differ in an edge"),
        ([[[0, 1], [0, 1]]], "twice"),
        ([[[0, 1], [4, 5]], [[1, 2], [5, 6]]], "overlap"),
        ([[[0, 2], [4, 6]]], "in pieces"),
        ([[[0, 3], [4, 7]]], "on a loop"),
        ([[[0, 1], [4, 99]]], "not a table of nodes"),
    ],
)
def test_a_wrong_answer_names_the_miner_and_the_rule(patterns, fault):
    with pytest.raises(GraphfoldError, match=f"miner 'pairs' broke a rule: .*{fault}"):
        fold_with(patterns)
