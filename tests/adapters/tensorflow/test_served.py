"""The model is the function behind the calls, and its weights are known there."""

import json

import numpy as np
import pytest

import graphfold
from graphfold.loading import read_model
from tests.adapters.tensorflow import graphs
from tests.adapters.tensorflow.graphs import FAULTS, build, tf
from tests.support import command


def served(source):
    model = read_model(source)
    return model.graphs[model.served]


def weights(graph):
    return {t.name: t.type for node in range(len(graph)) for t in graph.details(node).parameters}


def test_the_function_of_the_signature_is_printed_first():
    folded = graphfold.fold(FAULTS / "served-function-not-shown")
    assert "graph __inference___call___1592" in str(folded).splitlines()[0]
    assert "Block ×4" in str(folded)
    assert "traced_save" not in str(folded)
    assert folded.report["graphs"][0]["name"] == "main"


def test_partition_splits_the_served_function(tmp_path):
    source, output, report = FAULTS / "model-behind-one-call", tmp_path / "out", tmp_path / "r.json"
    options = ("-k", 2, "--node-weight", "bytes", "-o", output, "--report", report)
    assert command.graphfold("partition", source, *options).stdout.count(" 576 ") == 2
    stages, graph = json.loads(report.read_text()), served(source)
    assert stages["graph"] == graph.name == "__inference___call___196"
    products = np.array(stages["parts"])[graph.of_type("MatMul")]
    assert products.tolist() == [0, 0, 1, 1]
    assert b"Stage_1/functional" in (output / "saved_model.pb").read_bytes()
    x = tf.ones((1, 8))
    before, after = (tf.saved_model.load(str(path)) for path in (source, output))
    np.testing.assert_array_equal(after.serve(x), before.serve(x))


@pytest.mark.parametrize("has_signature", [True, False])
def test_variables_are_known_through_calls_and_branches(has_signature, tmp_path):
    module = tf.Module()
    module.weights = [tf.Variable(graphs.weights(at), name=f"w{at}") for at in range(8)]

    @tf.function(autograph=False)
    def layers(x):
        for weight in module.weights[1:]:
            x = tf.tanh(x @ weight)
        return tf.cond(tf.reduce_sum(x) > 0, lambda: x @ module.weights[0], lambda: x)

    spec = [tf.TensorSpec((None, 5))]
    module.call = tf.function(lambda x: layers(x / 255), spec, autograph=False)
    tf.saved_model.save(module, str(tmp_path), signatures=module.call if has_signature else {})
    graph = served(tmp_path)
    assert "layers" in graph.name
    assert list(weights(graph).values()) == ["float32[5,5]"] * 8
    ((otherwise, then),) = graph.bodies.values()
    assert not weights(otherwise)
    assert len(weights(then)) == 1
    assert weights(then).keys() < weights(graph).keys()


def test_constants_of_two_functions_are_two_weights():
    def make(x):
        for _ in range(2):
            x = tf.function(lambda h: graphs.layer(h, 0), autograph=False)(x)

    model = read_model(build(make))
    assert model.served == 0
    assert len({name for graph in model.graphs for name in weights(graph)}) == 2


def test_a_graph_that_is_one_call_means_its_function():
    assert "Relu" in served(build(tf.function(graphs.stack, autograph=False))).operators
