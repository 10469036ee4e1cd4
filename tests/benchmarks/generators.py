"""Deep ONNX graphs of any size, with no names to go by."""

from onnx import ModelProto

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
