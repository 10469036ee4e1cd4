"""ONNX graphs of any size, with no names to go by."""

import random

from onnx import ModelProto, TensorProto, helper

from tests.support.sketch import Sketch, transformer


def inference(nodes):
    return transformer(nodes // 24)[0]


def training(nodes):
    """Forward, backward with long edges to saved values, one chain of updates, and two hubs."""
    sketch = inference(nodes * 24 // 83)
    forward, pending = len(sketch), {len(sketch) - 1: [sketch.add("OnesLike", len(sketch) - 1)]}
    weight_gradients = []
    for node in reversed(range(forward)):
        parts = pending.pop(node)
        gradient = parts[0] if len(parts) == 1 else sketch.add("Sum", *parts)
        operator, inputs = sketch.operators[node], sketch.inputs[node]
        for port, source in enumerate(inputs):
            saved = inputs[1 - port] if len(inputs) == 2 else node
            if source and operator == "Add":
                pending.setdefault(source[0], []).append(gradient)
            elif source:
                step = sketch.add(f"{operator}Back{port}", gradient, saved)
                pending.setdefault(source[0], []).append(step)
            elif operator == "MatMul":
                weight_gradients.append(sketch.add("Gemm", gradient, saved))
    rate, state, updates = sketch.add("LearningRate", None), None, []
    for gradient in reversed(weight_gradients):
        updates.append(sketch.add("Step", sketch.chain(gradient, "Clip", "Moment"), rate, state))
        state = sketch.add("After", updates[-1], state)
    sketch.add("Group", *updates, state)
    return sketch


def to_onnx(sketch: Sketch):
    """As `Sketch.onnx`, without its cost for a million nodes."""
    model = ModelProto(ir_version=10)
    model.opset_import.add(domain="", version=18)
    model.graph.input.add(name="x")
    for node, (operator, inputs) in enumerate(zip(sketch.operators, sketch.inputs, strict=True)):
        names = [f"v{source[0]}" if source else "x" for source in inputs]
        model.graph.node.add(op_type=operator, name=f"n{node}", input=names, output=[f"v{node}"])
    model.graph.output.add(name=f"v{len(sketch) - 1}")
    return model


def irregular(nodes):
    """Random operators on recent values, so that hardly anything repeats."""
    rng, sketch = random.Random(0), Sketch()
    sketch.add("Identity", None)
    for node in range(1, nodes):
        operator = rng.choice(["Relu", "Tanh", "Neg", "Abs", "Sin", "Add", "Mul", "Sub", "Max"])
        others = [rng.randrange(max(0, node - 20), node)] if operator in _BINARY else []
        sketch.add(operator, node - 1, *others)
    model = to_onnx(sketch)
    model.graph.input[0].CopyFrom(helper.make_tensor_value_info("x", TensorProto.FLOAT, [4]))
    return model


_BINARY = ("Add", "Mul", "Sub", "Max")


def tiled(model, times):
    """Copies of a model's nodes with the same weights. Each waits for the one before."""
    graph, copies = model.graph, ModelProto()
    copies.CopyFrom(model)
    del copies.graph.node[:], copies.graph.value_info[:]
    made = {name for node in graph.node for name in node.output}
    feeds = {}
    for copy in range(times):
        for node in graph.node:
            new = copies.graph.node.add()
            new.CopyFrom(node)
            new.name = f"n{len(copies.graph.node)}"
            new.input[:] = [f"{v}.{copy}" if v in made else feeds.get(v, v) for v in node.input]
            new.output[:] = [f"{v}.{copy}" for v in node.output]
        feeds = {graph.input[0].name: f"{graph.output[0].name}.{copy}"}
    for value in copies.graph.output:
        value.name += f".{times - 1}"
    return copies


def with_weights(model, size):
    """The model with its matrices padded to `size` bytes in all. Their shapes stay as they are."""
    matrices = [tensor for tensor in model.graph.initializer if len(tensor.dims) == 2]
    for tensor in matrices:
        tensor.raw_data = bytes(size // len(matrices))
    return model
