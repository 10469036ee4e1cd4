"""What TensorFlow could do with a graph, it can do with its fold."""

import re
from collections import Counter

import numpy as np
import pytest

import graphfold
from tests.adapters.tensorflow import graphs
from tests.adapters.tensorflow.graphs import FAULTS, FEED, build, run, tf, v1


def fetched(graph_def, name):
    with tf.Graph().as_default(), v1.Session() as session:
        tf.import_graph_def(graph_def, name="")
        return session.run(name).tolist()


@pytest.mark.parametrize("scopes", ["auto", "keep", "rebuild"])
def test_unread_constants_can_be_fetched_by_name(scopes, tmp_path):
    data = (FAULTS / "constants-fetched-by-name.pb").read_bytes()
    original = v1.GraphDef.FromString(data)
    folded = graphfold.fold(data, scopes=scopes)
    written = v1.GraphDef.FromString(folded.to_bytes())
    for name in (f"l{layer}/version:0" for layer in range(4)):
        assert fetched(written, name) == fetched(original, name)
    (back,) = graphfold.unfold(folded.to_bytes(), tmp_path / "back")
    assert back.read_bytes() == data


@pytest.mark.parametrize("scopes", ["auto", "keep", "rebuild"])
@pytest.mark.parametrize("use_resource", [True, False])
def test_a_folded_graph_is_frozen_with_the_old_checkpoint(scopes, use_resource, tmp_path):
    freeze_graph = pytest.importorskip("tensorflow.python.tools.freeze_graph").freeze_graph
    with tf.Graph().as_default() as graph, v1.Session() as session:
        x = v1.placeholder(tf.float32, (None, 5), name="x")
        for seed in range(4):
            with v1.variable_scope(f"layer_{seed}", use_resource=use_resource):
                w = v1.get_variable("w", initializer=graphs.weights(seed))
                x = tf.tanh(tf.matmul(x, w) + v1.get_variable("b", (5,))) * x
        tf.identity(x, name="y")
        session.run(v1.global_variables_initializer())
        expected = session.run("y:0", FEED)
        saver = v1.train.Saver()
        checkpoint = saver.save(session, str(tmp_path / "model"))
    (tmp_path / "graph.pb").write_bytes(graph.as_graph_def().SerializeToString())
    (tmp_path / "saver.pb").write_bytes(saver.saver_def.SerializeToString())
    # freeze_graph finds only the older kind of variable without the saver.
    saver_file = str(tmp_path / "saver.pb") if use_resource else ""
    folded = graphfold.fold(tmp_path / "graph.pb", scopes=scopes)
    assert "×4" in str(folded)
    (output,) = folded.save()
    with pytest.raises(graphfold.GraphfoldError, match="this is the input"):
        folded.save(tmp_path / "model.index")
    with tf.Graph().as_default():
        frozen = freeze_graph(str(output), saver_file, True, checkpoint, "y", "", "", "", True, "")
    np.testing.assert_allclose(run(frozen, "y:0"), expected, rtol=1e-5)


def executed(graph_def):
    metadata, options = v1.RunMetadata(), v1.RunOptions(trace_level=v1.RunOptions.FULL_TRACE)
    with tf.Graph().as_default(), v1.Session() as session:
        tf.import_graph_def(graph_def, name="")
        session.run("y:0", FEED, options, metadata)
    labels = (
        n.timeline_label for device in metadata.step_stats.dev_stats for n in device.node_stats
    )
    return Counter(call[1] for label in labels if (call := re.search(r" = (\w+)\(", label)))


@pytest.mark.parametrize("in_function", [False, True])
def test_tensorflow_still_merges_equal_copies(in_function):
    def layers(mask):
        x = mask
        for seed in range(8):
            x = graphs.layer(x, seed) * tf.cumsum(mask, 1)
        return x

    model = tf.function(layers, autograph=False) if in_function else layers
    original = build(lambda x: tf.identity(model(x), name="y"))
    folded = graphfold.fold(original).to_proto()
    assert folded != original
    assert executed(original)["Cumsum"] == 1
    assert executed(folded) == executed(original)
