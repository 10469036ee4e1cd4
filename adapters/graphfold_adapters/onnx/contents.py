"""The inputs, outputs and weights' values of an ONNX model, for comparing it with another."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from graphfold.errors import blaming
from graphfold.ir.contents import CHUNK, Interface, Weight, in_chunks
from graphfold.ir.values import NUMPY_TYPES, Array
from graphfold.sdk import GraphfoldError, Tensor
from graphfold_adapters.onnx.file import OnnxFile
from graphfold_adapters.onnx.tensors import EXTERNAL, Proto, declared, listed_values, stored


def interface(model: Proto, body: Proto) -> Interface:
    """`body` is a GraphProto or a FunctionProto."""

    def tensor(value: Proto) -> Tensor:
        return Tensor(value) if isinstance(value, str) else declared(value.name, value.type)

    weights = {tensor.name for tensor in getattr(body, "initializer", ())}
    outputs = list(map(tensor, body.output))
    wanted = {output.name for output in outputs}
    makers: dict[str, tuple[int, int]] = {}
    for index in reversed(range(len(body.node))):  # they are mostly the last few
        made = enumerate(body.node[index].output)
        makers |= {name: (index, at) for at, name in made if name in wanted and name not in makers}
        if len(makers) == len(wanted):
            break
    return Interface(
        [own for own in map(tensor, body.input) if own.name not in weights],
        outputs,
        [makers.get(output.name) for output in outputs],
        {opset.domain or "ai.onnx": opset.version for opset in model.opset_import},
    )


class Weights:
    """`locate` gives the file that an external location means."""

    def __init__(self, file: OnnxFile, locate: Callable[[str], Path]) -> None:
        self._file, self._bodies, self._locate = file, file.light_bodies, locate

    @cached_property
    def _initializers(self) -> list[dict[str, Proto]]:
        return [{t.name: t for t in getattr(body, "initializer", ())} for body in self._bodies]

    def of(self, body: int, index: int) -> list[Weight]:
        node = self._bodies[body].node[index]
        own, outer = self._initializers[body], self._initializers[0]
        if body and not hasattr(self._bodies[body], "initializer"):  # a function sees none
            outer = {}
        read = [own.get(name) or outer[name] for name in node.input if name in own or name in outer]
        found = [Weight(stored(tensor), partial(self._chunks, tensor)) for tensor in read]
        for attribute in (a for a in node.attribute if a.HasField("t")):
            header = replace(stored(attribute.t), name=f"{body}/{index}/{attribute.name}")
            found.append(Weight(header, partial(self._chunks, attribute.t)))
        return found

    def _chunks(self, tensor: Proto) -> Iterator[Array]:
        """A type that NumPy lacks comes as its bytes, except for bfloat16."""
        if tensor.held_at.isdecimal():
            tensor = self._file.tensor(int(tensor.held_at))
        header = stored(tensor)
        native = header.dtype if header.dtype in NUMPY_TYPES else "uint8"
        dtype = np.dtype("uint16" if header.dtype == "bfloat16" else native).newbyteorder("<")
        if tensor.data_location == EXTERNAL:
            chunks = self._external(tensor, dtype, header.bytes)
        elif data := tensor.raw_data:
            chunks = in_chunks(np.frombuffer(data, dtype, len(data) // dtype.itemsize))
        else:
            chunks = in_chunks(listed_values(tensor))
        for chunk in chunks:
            is_wide = header.dtype == "bfloat16"
            yield (chunk.astype(np.uint32) << 16).view(np.float32) if is_wide else chunk

    def _external(self, tensor: Proto, dtype: np.dtype[np.generic], size: int) -> Iterator[Array]:
        entries = {entry.key: entry.value for entry in tensor.external_data}
        path, offset = self._locate(entries.get("location", "")), entries.get("offset", "0")
        with blaming(path), path.open("rb") as stream:
            stream.seek(int(offset) if offset.isdecimal() else 0)
            for start in range(0, size, step := CHUNK * dtype.itemsize):
                wanted = min(step, size - start)
                if len(data := stream.read(wanted)) < wanted:
                    raise GraphfoldError(f"it ends inside the weights {tensor.name!r}")
                yield np.frombuffer(data, dtype)
