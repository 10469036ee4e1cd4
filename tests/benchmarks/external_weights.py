"""Fold a model with 3 GB of external weights into another folder, and run the result.

python -m tests.benchmarks.external_weights

Needs the `test` extra.
"""

import resource
import tempfile
from pathlib import Path

import numpy as np
from onnx import TensorProto, helper

from tests.adapters.onnx.running import outputs
from tests.support.command import graphfold
from tests.support.sketch import onnx_model, save

LAYERS, ROWS = 24, 1 << 23  # each layer's table holds 128 MiB


def write_model(folder):
    nodes, tables, x = [], [], "x"
    folder.mkdir()
    with (folder / "weights").open("wb") as stream:
        for k in range(LAYERS):
            table = TensorProto(name=f"t{k}", dims=[ROWS, 4], data_type=TensorProto.FLOAT)
            table.data_location = TensorProto.EXTERNAL
            place = {"location": "weights", "offset": stream.tell(), "length": ROWS * 16}
            for key, value in place.items():
                table.external_data.add(key=key, value=str(value))
            for _ in range(128):
                stream.write(np.full(ROWS // 32, k / LAYERS, np.float32))
            tables.append(table)
            nodes.append(helper.make_node("ReduceMax", [f"t{k}"], [f"a{k}"]))
            nodes.append(helper.make_node("Add", [x, f"a{k}"], [f"b{k}"]))
            nodes.append(helper.make_node("Sin", [f"b{k}"], [f"c{k}"]))
            nodes.append(helper.make_node("Neg", [f"c{k}"], [x := f"d{k}"]))
    return save(onnx_model(nodes, [x], initializers=tables), folder / "model.onnx")


with tempfile.TemporaryDirectory() as scratch:
    model, folded = write_model(Path(scratch, "in")), Path(scratch, "out", "model.onnx")
    graphfold("fold", model, "-o", folded)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    size = folded.with_name("weights").stat().st_size / 1e9
    print(
        f"{size:.1f} GB of weights, peak {peak:.0f} MB, equal: {outputs(folded) == outputs(model)}"
    )
