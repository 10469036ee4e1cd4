"""Graphs written down in a few lines, as the IR or as ONNX."""

import onnx
from onnx import TensorProto, helper

from graphfold.api import fold_model
from graphfold.sdk import Edges, Graph, Model, Options, Source


class Sketch:
    """`add` returns a node. An input is a node, a (node, output) pair, or None for outside."""

    def __init__(self):
        self.operators, self.inputs, self.scopes = [], [], []

    def __len__(self):
        return len(self.operators)

    def add(self, operator, *inputs, scope=""):
        self.operators.append(operator)
        self.inputs.append([(i, 0) if isinstance(i, int) else i for i in inputs])
        self.scopes.append(scope)
        return len(self) - 1

    def chain(self, node, *operators, scope=""):
        for operator in operators:
            node = self.add(operator, node, scope=scope)
        return node

    def shuffled(self, random):
        """The same graph with its nodes listed in another order, and each one's new number."""
        order = random.sample(range(len(self)), len(self))
        new = {old: index for index, old in enumerate(order)}
        other = Sketch()
        for old in order:
            inputs = [i and (new[i[0]], i[1]) for i in self.inputs[old]]
            other.add(self.operators[old], *inputs, scope=self.scopes[old])
        return other, new

    def graph(self, **fields):
        rows = [
            (*source, node, port)
            for node, inputs in enumerate(self.inputs)
            for port, source in enumerate(inputs)
            if source
        ]
        return Graph(
            name="main",
            names=[f"n{node}" for node in range(len(self))],
            operators=self.operators,
            scopes=self.scopes,
            edges=Edges.from_rows(rows),
            **fields,
        )

    def onnx(self):
        """With single-output operators on 4×4 floats, so that it runs."""
        nodes = [
            helper.make_node(
                operator,
                [f"v{source[0]}" if source else "x" for source in inputs],
                [f"v{node}"],
                name=f"{scope}/n{node}" if scope else "",
            )
            for node, (operator, inputs, scope) in enumerate(
                zip(self.operators, self.inputs, self.scopes, strict=True)
            )
        ]
        return onnx_model(nodes, [f"v{len(self) - 1}" if nodes else "x"])


def square(name):
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, [4, 4])


def onnx_model(nodes, outputs, inputs=(), initializers=(), **fields):
    graph = helper.make_graph(
        nodes, "sketch", [square("x"), *inputs], list(map(square, outputs)), list(initializers)
    )
    fields.setdefault("opset_imports", [helper.make_opsetid("", 18)])
    return helper.make_model(graph, ir_version=fields.pop("ir_version", 10), **fields)


def save(model, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    onnx.save(model, path, format="protobuf")
    return path


class _Bare(Model):
    format = "sketch"

    def apply(self, placements):
        self.placements = placements

    def to_bytes(self):
        return "\n".join(self.placements[0].scopes).encode()


def fold_graph(graph, **options):
    return fold_model(_Bare(Source(), [graph]), Options(**options))


def attention(sketch, x, memory=None, scope=""):
    norm = rms_norm(sketch, x, scope)
    source = norm if memory is None else memory
    query, key, value = (
        sketch.chain(sketch.add("MatMul", node, None, scope=scope), "Transpose", scope=scope)
        for node in (norm, source, source)
    )
    scores = sketch.chain(sketch.add("MatMul", query, key, scope=scope), "Softmax", scope=scope)
    mixed = sketch.add("MatMul", scores, value, scope=scope)
    return sketch.add("Add", x, sketch.add("MatMul", mixed, None, scope=scope), scope=scope)


def feed_forward(sketch, x, scope=""):
    hidden = sketch.add("MatMul", rms_norm(sketch, x, scope), None, scope=scope)
    out = sketch.add("MatMul", sketch.add("Relu", hidden, scope=scope), None, scope=scope)
    return sketch.add("Add", x, out, scope=scope)


def rms_norm(sketch, x, scope=""):
    squared = sketch.add("Pow", sketch.add("Abs", x, scope=scope), None, scope=scope)
    scale = sketch.chain(squared, "ReduceMean", "Sqrt", scope=scope)
    return sketch.add("Div", x, scale, scope=scope)


def transformer(depth, scoped=False):
    """A pre-norm transformer, and the nodes of each layer."""
    sketch, layers = Sketch(), []
    x = sketch.add("Tanh", None, scope="model/embed" * scoped)
    for layer in range(depth):
        start, scope = len(sketch), f"model/layers.{layer}"
        x = attention(sketch, x, scope=f"{scope}/attn" * scoped)
        x = feed_forward(sketch, x, scope=f"{scope}/mlp" * scoped)
        layers.append(set(range(start, len(sketch))))
    sketch.add("Sigmoid", x, scope="model/head" * scoped)
    return sketch, layers
