"""onnxruntime, always in a child process: a model that it dislikes can make it abort."""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import onnx
from google.protobuf.message import EncodeError

from graphfold.sdk import GraphfoldError
from graphfold.text import shortened
from graphfold_adapters.onnx.bodies import tensors_of
from graphfold_adapters.onnx.external import is_inside

Run = Callable[[Mapping[str, Any] | None], list[Any]]
LARGE_TENSOR = 1024  # elements; a larger one is no shape or axis, so loading needs only its type
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from graphfold_adapters.onnx.child import serve; serve()"
)


class Refused(GraphfoldError):
    """onnxruntime turned down a model or its inputs, or died of them."""


def is_installed() -> bool:
    return find_spec("onnxruntime") is not None


@contextlib.contextmanager
def session(
    model: onnx.ModelProto, folder: Path | None, *, optimise: bool, profile: Path | None = None
) -> Iterator[Run]:
    """Load the model, and give a function that runs it. `folder` holds external weights.

    With `profile`, the start of a file's name, a run on None writes the profile and gives its path.
    """
    if folder is not None:
        model, folder = _past_links(model, folder.resolve())
    try:
        data = model.SerializeToString()
    except (EncodeError, ValueError) as error:
        raise Refused("it is larger than 2 GB without its external weights") from error
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    pipe = subprocess.PIPE
    child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    try:
        _ask(child, (data, folder and str(folder), optimise, profile and str(profile)))
        yield partial(_ask, child)
    finally:
        child.kill()
        with contextlib.suppress(OSError), child:  # closes the pipes, which may be broken
            pass
        child.wait()


def _past_links(model: onnx.ModelProto, folder: Path) -> tuple[onnx.ModelProto, Path]:
    """onnxruntime refuses a link that leaves the folder, as those of a Hugging Face cache do."""

    def locations(proto: onnx.ModelProto) -> list[onnx.StringStringEntryProto]:
        entries = (entry for tensor in tensors_of(proto) for entry in tensor.external_data)
        return [entry for entry in entries if entry.key == "location"]

    names = {str(entry.value) for entry in locations(model)}
    if not all(map(is_inside, names)):
        return model, folder
    files = {name: Path(os.path.realpath(folder / name)) for name in names}
    if all(file == folder / name for name, file in files.items()):
        return model, folder
    root = Path(os.path.commonpath([file.parent for file in files.values()]))
    direct = onnx.ModelProto()
    direct.CopyFrom(model)
    for entry in locations(direct):
        entry.value = files[str(entry.value)].relative_to(root).as_posix()
    return direct, root


def _ask(child: subprocess.Popen[bytes], request: object) -> Any:
    assert child.stdin
    assert child.stdout
    try:
        pickle.dump(request, child.stdin)
        child.stdin.flush()
        problem, outputs = pickle.load(child.stdout)
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        raise Refused(f"onnxruntime crashed with status {child.wait()}") from error
    if problem:
        raise Refused(shortened(" ".join(problem.split()), 300))
    return outputs


def refusal(model: onnx.ModelProto, folder: Path | None) -> str | None:
    """Why onnxruntime does not load the model with its default options, if it does not."""
    try:
        with session(model, folder, optimise=True):
            return None
    except Refused as error:
        return str(error)


def without_weights(model: onnx.ModelProto) -> onnx.ModelProto:
    """The model with inputs in place of its large weights, so that it loads quickly."""
    graph = model.graph
    light = onnx.ModelProto(
        ir_version=model.ir_version, opset_import=model.opset_import, functions=model.functions
    )
    light.graph.name = graph.name
    for field in ("node", "input", "output", "value_info", "sparse_initializer"):
        getattr(light.graph, field).extend(getattr(graph, field))
    inputs = {value.name for value in graph.input}
    for tensor in graph.initializer:
        if math.prod(tensor.dims) <= LARGE_TENSOR:
            light.graph.initializer.append(tensor)
        elif tensor.name not in inputs:
            value = onnx.helper.make_tensor_value_info(tensor.name, tensor.data_type, tensor.dims)
            light.graph.input.append(value)
    return light
