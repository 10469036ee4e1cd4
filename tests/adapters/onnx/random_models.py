"""Seeded models whose layers repeat, with what makes outlining hard."""

import random

import numpy as np
from onnx import TensorProto, helper, numpy_helper

SHAPE = [4, 4]
VERSIONS = [(3, 8), (4, 9), (6, 11), (7, 14), (8, 18), (10, 21)]  # of the IR, and the opset
SCOPES = ["layer", "Gather", "Gelu", "FusedMatMul", "Constant", "Shape", ""]
KINDS = ["unary"] * 3 + ["binary"] * 4 + ["weight", "slope", "constant", "split", "if", "loop"]


def _value(name, dtype=TensorProto.FLOAT, shape=SHAPE):
    return helper.make_tensor_value_info(name, dtype, shape)


class _Builder:
    def __init__(self, seed):
        self.random, self.numbers = random.Random(seed), np.random.default_rng(seed)
        self.ir_version, self.opset = self.random.choice(VERSIONS)
        self.nodes, self.weights, self.scope = [], [], ""

    def add(self, operator, inputs, outputs=1, **options):
        names = [f"v{len(self.nodes)}_{k}" for k in range(outputs)]
        name = f"{self.scope}n{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, names, name, **options))
        return names

    def weight(self, array):
        self.weights.append(numpy_helper.from_array(np.asarray(array), f"w{len(self.weights)}"))
        return self.weights[-1].name

    def matrix(self):
        return self.numbers.uniform(-0.5, 0.5, SHAPE).astype(np.float32)

    def chain(self, start, other):
        """Nodes for a body: they repeat, and read an outer value."""
        nodes = []
        for k, operator in enumerate(["Add", "Tanh", "Neg", "Sigmoid"] * 2):
            inputs = [start, other] if operator == "Add" else [start]
            start = f"b{len(self.nodes)}_{k}"
            nodes.append(helper.make_node(operator, inputs, [start]))
        return nodes, start

    def step(self, kind, pick, a, b):
        if kind == "unary":
            return self.add(["Tanh", "Neg", "Abs", "Identity"][pick], [a])
        if kind == "binary":
            return self.add(["Add", "Sub", "Max", "Min"][pick], [a, b])
        if kind == "weight":
            return self.add("MatMul", [a, self.weight(self.matrix())])
        if kind == "slope":
            return self.add("LeakyRelu", [a], alpha=self.random.choice([0.1, 0.2]))
        if kind == "constant":
            return self.add("Constant", [], value=numpy_helper.from_array(self.matrix()))
        if kind == "split":  # the second half is never read
            (both,) = self.add("Concat", [a, b], axis=0)
            options = {"num_outputs": 2} if self.opset >= 18 else {}
            return self.add("Split", [both], 2, **options)[:1]
        if kind == "custom" and pick:
            return self.add(["Gelu", "QuickGelu"][pick % 2], [a], domain="com.microsoft")
        if kind == "custom":
            return self.add("Binarizer", [a], domain="ai.onnx.ml")
        if kind == "runtime":
            scale = self.weight(self.matrix()[0])
            return self.add("SimplifiedLayerNormalization", [a, scale], axis=-1, epsilon=0.1)
        return self.branch(a, b) if kind == "if" else self.loop(a, b)

    def branch(self, a, b):
        nodes, last = self.chain(a, b)
        yes = helper.make_graph(nodes, "yes", [], [_value(last)])
        no = helper.make_graph([helper.make_node("Neg", [b], [last])], "no", [], [_value(last)])
        return self.add("If", ["flag"], then_branch=yes, else_branch=no)

    def loop(self, a, b):
        nodes, last = self.chain("state", b)
        nodes.append(helper.make_node("Identity", ["go"], ["on"]))
        go, on = (_value(name, TensorProto.BOOL, []) for name in ("go", "on"))
        inputs = [_value("trip", TensorProto.INT64, []), go, _value("state")]
        body = helper.make_graph(nodes, "step", inputs, [on, _value(last)])
        return self.add("Loop", [self.weight(np.int64(2)), self.weight(True), a], body=body)


def random_model(seed):
    """Inputs are `flag`, a boolean scalar, and 4×4 floats whose names start with x."""
    builder = _Builder(seed)
    choose = builder.random
    kinds = KINDS + choose.choice([[], [], ["custom"] * 2, ["custom", "runtime"]])
    streams = inputs = [f"x{k}" for k in range(choose.randint(1, 3))]
    size = choose.randint(4, 9)
    plan = [
        (choose.choice(kinds), choose.randrange(4), *(choose.randrange(k) for _ in "ab"))
        for k in range(len(streams), len(streams) + size)
    ]
    carried = [len(streams) + size - 1 - k for k in choose.sample(range(4), len(streams))]
    scope, results = choose.choice(SCOPES), []
    for layer in range(choose.randint(3, 5)):
        values = list(streams)
        for at, (kind, pick, a, b) in enumerate(plan):
            builder.scope = scope and f"/{scope}.{layer}/{'first' if at < 4 else 'second'}/"
            values += builder.step(kind, pick, values[a], values[b])
        streams = [values[at] for at in carried]
        if choose.random() < 0.3:
            results.append(choose.choice(values[len(streams) :]))
    given = [*map(_value, inputs), _value("flag", TensorProto.BOOL, [])]
    if builder.ir_version < 4:
        given += [_value(w.name, w.data_type, w.dims) for w in builder.weights]
    outputs = [_value(name) for name in dict.fromkeys(results + streams)]
    graph = helper.make_graph(builder.nodes, "main", given, outputs, builder.weights)
    opsets = [helper.make_opsetid("", builder.opset)]
    if choose.random() < 0.5:  # onnxruntime does not insist
        opsets += [helper.make_opsetid(domain, 1) for domain in ("com.microsoft", "ai.onnx.ml")]
    return helper.make_model(graph, ir_version=builder.ir_version, opset_imports=opsets)
