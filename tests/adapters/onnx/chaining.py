"""Running pieces in onnxruntime, beside the whole model."""

import json

import numpy as np
import onnx
import onnxruntime

LEVELS = onnxruntime.GraphOptimizationLevel


def session(model, level=LEVELS.ORT_DISABLE_ALL):
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level, options.log_severity_level = level, 3
    options.intra_op_num_threads = 1
    source = model.SerializeToString() if hasattr(model, "graph") else str(model)
    return onnxruntime.InferenceSession(source, options)


def run(model, values, level=LEVELS.ORT_DISABLE_ALL):
    """Feeds it what it takes of these values, and gives its outputs by name."""
    loaded = session(model, level)
    made = loaded.run(None, {value.name: values[value.name] for value in loaded.get_inputs()})
    return {value.name: array for value, array in zip(loaded.get_outputs(), made, strict=True)}


def feeds(path, batch=2, length=8):
    random, made = np.random.default_rng(0), {}
    for value in session(path).get_inputs():
        shape = [
            size if isinstance(size, int) else length if axis else batch
            for axis, size in enumerate(value.shape)
        ]
        dtype = value.type.removeprefix("tensor(")[:-1].replace("float", "float32")
        made[value.name] = (random.random(shape) * 2).astype(dtype)
    return made


def bits(values, names):
    return [(values[name].dtype, values[name].shape, values[name].tobytes()) for name in names]


def chain_agrees(path, folder, given, level=LEVELS.ORT_DISABLE_ALL):
    values, whole = dict(given), run(path, given, level)
    for stage in json.loads((folder / "stages.json").read_text())["stages"]:
        values |= run(folder / stage["file"], values, level)
    return bits(values, whole) == bits(whole, whole)


def piece_agrees(path, piece, given, level=LEVELS.ORT_DISABLE_ALL):
    """The whole model shows the values at the piece's border as further outputs."""
    whole, loaded = onnx.load(path), session(piece)
    border = {value.name for value in (*loaded.get_inputs(), *loaded.get_outputs())}
    for name in sorted(border - {value.name for value in whole.graph.output} - given.keys()):
        whole.graph.output.add(name=name)
    values = given | run(whole, given, level)
    made = run(piece, values, level)
    return bits(made, made) == bits(values, made)
