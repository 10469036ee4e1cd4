"""Attributes and tensor types of ONNX nodes, worked out when they are first asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import onnx
from onnx import AttributeProto, FunctionProto, GraphProto, TensorProto

from graphfold.sdk import Details, Tensor
from graphfold_adapters.onnx.bodies import all_bodies, graphs_in
from graphfold_adapters.onnx.remarks import elements_text, metadata_of, roles_of, source_of
from graphfold_adapters.onnx.tensors import declared, stored

SMALL_TENSOR = 16  # elements; larger constants are weights, and never compared


def _tensor_text(tensor: TensorProto) -> str:
    header = stored(tensor)
    if header.elements > SMALL_TENSOR or tensor.data_location == TensorProto.EXTERNAL:
        return header.type
    try:
        return f"{header.type} {onnx.numpy_helper.to_array(tensor).tolist()}"
    except (ValueError, TypeError, KeyError):
        return header.type


def _attribute_text(attribute: AttributeProto) -> str:
    if attribute.ref_attr_name:
        return f"@{attribute.ref_attr_name}"
    if graphs_in(attribute):
        return "graph"
    if len(attribute.floats) > SMALL_TENSOR:
        return Tensor("", "float32", (len(attribute.floats),)).type
    if len(attribute.ints) > SMALL_TENSOR and attribute.name == "value_ints":
        return Tensor("", "int64", (len(attribute.ints),)).type
    values: list[object] = []
    for field, value in attribute.ListFields():
        if field.name not in ("name", "type", "doc_string"):
            is_list = field.name.endswith("s") and field.name != "s"
            values += value if is_list else [value]
    texts = [_value_text(value) for value in values]
    is_list = AttributeProto.AttributeType.Name(attribute.type).endswith("S")
    return f"[{', '.join(texts)}]" if is_list else ", ".join(texts)


def _value_text(value: object) -> str:
    if isinstance(value, TensorProto):
        return _tensor_text(value)
    if isinstance(value, onnx.SparseTensorProto):
        return f"sparse {stored(value.values).dtype}{list(value.dims)}"
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float):
        return str(np.float32(value))
    return " ".join(str(value).split())


class _Outputs(Sequence[Tensor]):
    """Types are inferred for the whole model at once, so only when one is looked at."""

    def __init__(self, names: list[str], types: Callable[[], dict[str, Tensor]]) -> None:
        self._names, self._types = names, types

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]

    def __iter__(self) -> Iterator[Tensor]:
        return (self._types().get(name) or Tensor(str(name)) for name in self._names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


class Describer:
    def __init__(self, model: onnx.ModelProto) -> None:
        self._model = model
        self._returned: dict[int, set[str]] = {}

    @cached_property
    def _values(self) -> dict[str, str]:
        tensors = self._model.graph.initializer
        small = (t for t in tensors if self._parameters[t.name].elements <= SMALL_TENSOR)
        return {tensor.name: elements_text(tensor) for tensor in small}

    @cached_property
    def _parameters(self) -> dict[str, Tensor]:
        return {tensor.name: stored(tensor) for tensor in self._model.graph.initializer}

    @cached_property
    def _inputs(self) -> dict[str, Tensor]:
        values = self._model.graph.input
        return {v.name: declared(v.name, v.type) for v in values if v.name not in self._parameters}

    @cached_property
    def _types(self) -> list[dict[str, Tensor]]:
        """For each body, the types that the file declares or that inference finds."""
        try:
            model = onnx.shape_inference.infer_shapes(self._model, data_prop=True)
        except (onnx.shape_inference.InferenceError, onnx.checker.ValidationError, ValueError):
            model = self._model
        return [
            {
                value.name: declared(value.name, value.type)
                for value in (*body.value_info, *(body.output if type(body) is GraphProto else ()))
            }
            for body in all_bodies(model)
        ]

    def describe(self, body: GraphProto | FunctionProto, body_index: int, index: int) -> Details:
        node = body.node[index]
        outer = () if isinstance(body, FunctionProto) else node.input[:]
        if body_index not in self._returned:
            self._returned[body_index] = {o if isinstance(o, str) else o.name for o in body.output}
        made, returned = node.output[:], self._returned[body_index]
        metadata = metadata_of(node) if node.metadata_props or node.doc_string else {}
        return Details(
            attributes={str(a.name): _attribute_text(a) for a in node.attribute},
            outputs=_Outputs(made, lambda: self._types[body_index]),
            parameters=[self._parameters[name] for name in outer if name in self._parameters],
            inputs=[self._inputs[name] for name in outer if name in self._inputs],
            roles=roles_of(node),
            values={str(name): self._values[name] for name in outer if name in self._values},
            metadata=metadata,
            source=source_of(metadata) if metadata else "",
            returned=[at for at, name in enumerate(made) if name in returned],
        )

    def weight_names(
        self, body: GraphProto | FunctionProto, inputs: list[list[str]], index: int
    ) -> list[str]:
        if isinstance(body, FunctionProto):
            return []
        return [str(name) for name in inputs[index] if name in self._parameter_names]

    @cached_property
    def _parameter_names(self) -> set[str]:
        return {tensor.name for tensor in self._model.graph.initializer}
