"""Small graphs built with TensorFlow, and ways to move their nodes and to run them."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from graphfold.loading import read_model
from graphfold.sdk import Placement

tf = pytest.importorskip("tensorflow")
v1 = tf.compat.v1

FAULTS = Path(__file__).parents[2] / "fixtures" / "faults"
FEED = {"x:0": np.linspace(-1, 1, 10, dtype=np.float32).reshape(2, 5)}


def weights(seed):
    return np.random.default_rng(seed).normal(size=(5, 5)).astype(np.float32)


def layer(x, seed):
    return tf.nn.relu(tf.matmul(x, weights(seed)) + 0.5)


def build(make):
    """The GraphDef of `make(x)`, where x is the placeholder that FEED fills."""
    with tf.Graph().as_default() as graph:
        make(v1.placeholder(tf.float32, (None, 5), name="x"))
    return graph.as_graph_def(add_shapes=True)


def stack(x):
    """Ends in `Relu_3`."""
    for seed in range(4):
        x = layer(x, seed)
    return x


def scoped(x):
    for seed in range(3):
        with tf.name_scope(f"dense_{seed}") as scope:
            x = tf.identity(layer(x, seed), name=scope)
    tf.identity(x, name="y")


def wired(x):
    """Second outputs, control inputs and colocation."""
    for seed in range(3):
        first, second = tf.split(layer(x, seed), 2)
        with v1.colocate_with(first.op), tf.control_dependencies([tf.negative(first)]):
            x = tf.concat([second, first], 0)
    tf.identity(x, name="y")


def training(x, use_resource=True):
    """TF1 while loops, their gradients and variables."""
    v1.disable_control_flow_v2()
    try:
        for seed in range(2):
            w = v1.get_variable(f"w{seed}", initializer=weights(seed), use_resource=use_resource)
            step = lambda i, h, w=w: (i + 1, tf.tanh(tf.matmul(h, w)))  # noqa: E731
            x = v1.while_loop(lambda i, h: i < 3, step, (0, x))[1]
        tf.identity(x, name="y")
        v1.train.GradientDescentOptimizer(0.1).minimize(tf.reduce_sum(x), name="train")
        v1.global_variables_initializer()
    finally:
        v1.enable_control_flow_v2()


def calling(x):
    """Nested functions, with a control output and outputs that are named."""

    def inner(h):
        tf.debugging.assert_all_finite(h, "not finite")
        tf.debugging.Assert(tf.size(h) > 0, [h])
        values, indices = tf.math.top_k(stack(h), 5)
        return values + tf.cast(indices, tf.float32)

    def outer(h):
        return tf.cond(tf.reduce_sum(h) > -9, lambda: traced(h), lambda: -h)

    traced = tf.function(inner, autograph=False)
    tf.identity(tf.function(outer, autograph=False)(x), name="y")


# What to build, and what to run in it.
CASES = {
    "stack": (stack, ["Relu_3:0"]),
    "scoped": (scoped, ["y:0"]),
    "wired": (wired, ["y:0"]),
    "resource variables": (training, ["init", "train", "y:0"]),
    "v1 variables": (partial(training, use_resource=False), ["init", "train", "y:0"]),
    "functions": (calling, ["y:0"]),
}


def from_text(text):
    return read_model(text.encode())


def parsed(model):
    return v1.GraphDef.FromString(model.proto.SerializeToString())


def place(model, scopes):
    """Move the main graph's nodes that `scopes` names."""
    model.apply([_placement(graph, scopes) for graph in model.graphs])
    return parsed(model)


def scatter(model):
    move_all(model)
    return parsed(model)


def move_all(model):
    """Move every node that may move, in every graph."""
    placements = []
    for graph in model.graphs:
        free = set(range(len(graph))) - set(graph.pinned)
        scopes = {graph.names[node]: f"Stack_x2/Block_{node // 5}" for node in free}
        placements.append(_placement(graph, scopes))
    model.apply(placements)


def _placement(graph, scopes):
    return Placement(
        scopes=[scopes.get(name, old) for name, old in zip(graph.names, graph.scopes, strict=True)],
        patterns=["Block" if name in scopes else "" for name in graph.names],
        moved=[node for node, name in enumerate(graph.names) if name in scopes],
    )


def run(graph_def, *fetches):
    """Run each fetch in turn, and return the last one's value."""
    with tf.Graph().as_default(), v1.Session() as session:
        tf.import_graph_def(graph_def, name="")
        return [session.run(fetch, FEED) for fetch in fetches][-1]
