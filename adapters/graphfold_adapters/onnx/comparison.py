"""Running two ONNX models in onnxruntime on the same generated inputs."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from graphfold.sdk import GraphfoldError
from graphfold.text import shortened

log = logging.getLogger("graphfold")
OPEN_SIZES = (2, 1)  # tried in turn for each size that the model leaves open


def compare(original: onnx.ModelProto, converted: onnx.ModelProto, folder: Path | None) -> None:
    """Raise if an output differs. `folder` holds external weights."""
    log.info("running the original in onnxruntime")
    for open_size in OPEN_SIZES:
        feeds = _generate_inputs(original, open_size)
        try:
            expected = _run(original, feeds, folder, "cannot verify, as the original does not run")
            break
        except GraphfoldError:
            if open_size == OPEN_SIZES[-1]:
                raise
    log.info("running the converted model in onnxruntime")
    actual = _run(converted, feeds, folder, "the converted model does not run")
    for output, one, other in zip(original.graph.output, expected, actual, strict=True):
        if _exactly(one) != _exactly(other):
            raise GraphfoldError(f"the output {output.name!r} differs after the conversion")


def _exactly(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return (
            value.dtype,
            value.shape,
            value.tolist() if value.dtype == object else value.tobytes(),
        )
    return [_exactly(element) for element in value] if isinstance(value, list) else repr(value)


def _generate_inputs(model: onnx.ModelProto, open_size: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    constants = {tensor.name for tensor in model.graph.initializer}
    feeds = {}
    for value in (value for value in model.graph.input if value.name not in constants):
        tensor = value.type.tensor_type
        if not tensor.elem_type:
            raise GraphfoldError(f"cannot verify, as the input {value.name!r} is not a tensor")
        shape = [d.dim_value if d.dim_value > 0 else open_size for d in tensor.shape.dim]
        dtype = onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type)
        # 0 and 1 are valid as token ids, masks and indices alike.
        values = random.integers(0, 2, shape) if dtype.kind in "iubO" else random.random(shape)
        feeds[value.name] = np.asarray(values).astype(str if dtype.kind == "O" else dtype)
    return feeds


def _run(model: onnx.ModelProto, feeds: dict[str, Any], folder: Path | None, failure: str) -> Any:
    try:
        import onnxruntime
    except ImportError as error:
        raise GraphfoldError("--verify needs onnxruntime: pip install onnxruntime") from error
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 4
    if folder is not None:
        key = "session.model_external_initializers_file_folder_path"
        options.add_session_config_entry(key, str(folder.resolve()))
    try:
        onnxruntime.set_seed(0)
        data = model.SerializeToString()
        return onnxruntime.InferenceSession(data, options, ["CPUExecutionProvider"]).run(
            None, feeds
        )
    except Exception as error:  # its exceptions share no base
        raise GraphfoldError(
            f"{failure}: {shortened(' '.join(str(error).split()), 300)}"
        ) from error
