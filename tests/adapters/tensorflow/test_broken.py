"""A graph that TensorFlow refuses can still be folded and looked at."""

import pytest

import graphfold
from graphfold.loading import read_model
from tests.adapters.tensorflow import graphs
from tests.adapters.tensorflow.graphs import build


def missing(nodes):
    nodes[7].input[0] = "ghost:1"


def doubled(nodes):
    nodes.append(nodes[7])


def circular(nodes):
    nodes[2].input[0] = nodes[10].name


@pytest.mark.parametrize("scopes", ["keep", "rebuild"])
@pytest.mark.parametrize("damage", [missing, doubled, circular])
def test_it_folds_views_and_unfolds(damage, scopes, tmp_path, caplog):
    graph_def = build(graphs.stack)
    damage(graph_def.node)
    data = graph_def.SerializeToString()
    folded = graphfold.fold(data, scopes=scopes)
    assert "node 'MatMul" in caplog.text
    assert folded.to_bytes() != data
    folded.save_page(tmp_path / "page.html")
    (back,) = graphfold.unfold(folded.to_bytes(), tmp_path / "back")
    assert back.read_bytes() == data


def test_no_node_takes_a_missing_name():
    data = b'node { name: "a" op: "Const" } node { name: "b" op: "Neg" input: "^Box/a" }'
    model = read_model(data, may_be_broken=True)
    assert graphs.place(model, {"a": "Box"}).node[0].name == "Box/a_1"


@pytest.mark.parametrize("depth", [50, 300, 3000])
def test_deep_text_is_written_as_text_or_refused_before_writing(depth, tmp_path):
    nested = "args { " * depth + "}" * depth
    text = f'node {{ name: "a" op: "NoOp" experimental_type {{ {nested} }} }}'
    try:
        graphfold.fold(text.encode()).save(tmp_path / "out.pb")
    except graphfold.GraphfoldError:
        assert not list(tmp_path.iterdir())
    else:
        assert read_model(tmp_path / "out.pb").graphs[0].names == ["a"]
