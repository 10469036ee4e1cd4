"""Weights that are stored beside a model. They are never loaded, only kept within reach."""

import logging
from collections.abc import Iterator
from pathlib import Path

import onnx

from graphfold.files import copy_beside
from graphfold.sdk import GraphfoldError
from graphfold_adapters.onnx.bodies import all_bodies

log = logging.getLogger("graphfold")


def _tensors(model: onnx.ModelProto) -> Iterator[onnx.TensorProto]:
    for body in all_bodies(model):
        sparse: list[onnx.SparseTensorProto] = []
        if isinstance(body, onnx.GraphProto):
            yield from body.initializer
            sparse += body.sparse_initializer
        for node in body.node:
            for attribute in node.attribute:
                yield from (attribute.t, *attribute.tensors)
                sparse += (attribute.sparse_tensor, *attribute.sparse_tensors)
        for tensor in sparse:
            yield from (tensor.values, tensor.indices)


def locations(model: onnx.ModelProto) -> list[str]:
    external = (t for t in _tensors(model) if t.data_location == onnx.TensorProto.EXTERNAL)
    return sorted({str(e.value) for t in external for e in t.external_data if e.key == "location"})


def bring_weights(files: list[str], source: Path, output: Path) -> None:
    """Copy the weights if the output is in another folder.

    ONNX allows no path that leaves the model's folder, and its loader refuses links.
    """
    for location in files:
        old, new = source.parent / location, output.parent / location
        if "\0" in location or Path(location).is_absolute() or ".." in Path(location).parts:
            log.warning("%s: the weights %r lie outside its folder; not copied", source, location)
        elif new.resolve() == output.resolve():
            raise GraphfoldError(f"{output}: the weights go there; choose another output")
        elif not old.is_file():
            log.warning(
                "%s: the weights %r are missing; put them beside %s", source, location, output
            )
        else:
            copy_beside(old, new)
