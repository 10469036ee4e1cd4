"""How closely a fold follows the modules that a model's author wrote (`NAME.modules.json`)."""

import json
from collections import Counter

import onnx

from graphfold.loading import read_model
from tests.support import rules

PRODUCTS = ("Conv", "MatMul", "Gemm", "Einsum", "Dense", "LSTM", "GRU", "Softmax")
MOVES = ("Reshape", "Transpose", "Squeeze", "Unsqueeze", "Expand", "Flatten", "Identity", "Cast")
MOVES += ("Slice", "Split", "Gather", "Pad", "Tile", "QuantizeLinear", "DequantizeLinear")
SOURCES = ("Constant", "Const", "Shape", "Size", "ConstantOfShape")


def nameless(path):
    """The ONNX model with every name replaced by a number, and no metadata."""
    model, numbers = path if isinstance(path, onnx.ModelProto) else onnx.load(path), {"": ""}
    graph = model.graph
    values = [*graph.input, *graph.output, *graph.initializer, *graph.value_info]
    for value in values:
        value.name = numbers.setdefault(value.name, f"v{len(numbers)}")
    for node in graph.node:
        node.ClearField("name")
        for names in (node.input, node.output):
            names[:] = [numbers.setdefault(name, f"v{len(numbers)}") for name in names]
    for holder in (graph, *graph.node, *values):
        holder.ClearField("metadata_props")
    return model


def heavy_and_working(graph):
    """Working nodes compute on data: they are no constants, shape arithmetic or plain moves."""
    heavy = {n for n, name in enumerate(graph.operators) if any(p in name for p in PRODUCTS)}
    data = set()
    for node in graph.flow.order.tolist():
        sources = graph.flow.sources[graph.flow.reversed.edges_from(node)].tolist()
        if graph.operators[node] not in SOURCES and (not sources or data & {*sources}):
            data.add(node)
    return heavy, heavy | {node for node in data if graph.operators[node] not in MOVES}


def score(path, folded):
    """The shares of the layers, their parts and their gradients that are boxes, and so on."""
    answer = json.loads(path.with_suffix(".modules.json").read_text("utf-8"))
    report = folded.report["graphs"][0]
    heavy, working = heavy_and_working(read_model(path).graphs[0])
    if "judged" in answer:
        heavy = working = set(answer["judged"])
    boxes = [frozenset(box.positions) for box in folded.outline.walk()]
    repeats = set(rules.instances(report))
    repeats |= {frozenset(nodes) for family in report["families"] for nodes in family["members"]}

    def found(module, overlap, among=boxes):
        own = set(module["nodes"])
        alike = (box & working for box in among if box & heavy == own & heavy)
        return any(len(box & own) >= overlap * len(box | own & working) for box in alike)

    layers = [module for module in answer["layers"] if heavy & {*module["nodes"]}]
    parts = [module for module in answer["parts"] if len(heavy & {*module["nodes"]}) > 1]
    copies = Counter(module["cls"] for module in layers)
    cores = [heavy & {*module["nodes"]} for module in layers + answer.get("backward", [])]
    flags = {
        "layers": [found(module, 0.8) for module in layers],
        "parts": [found(module, 0) for module in parts],
        "backward": [found(module, 0) for module in answer.get("backward", [])],
        "grouped": [found(module, 0.8, repeats) for module in layers if copies[module["cls"]] > 1],
        "crossing": [
            any(box & core and box - core and core - box for core in cores)
            for box in {box & heavy for box in boxes}
            if len(box) > 1
        ],
    }
    return {figure: sum(some) / len(some) for figure, some in flags.items() if some}
