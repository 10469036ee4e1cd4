"""The bytes of an ONNX model: where its lists of nodes are, and its messages on demand."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from graphfold.ir.arrays import Ints, ints
from graphfold_adapters.onnx.bodies import all_bodies
from graphfold_adapters.onnx.schema import LAYOUT, VALUE_FIELDS, message_classes
from graphfold_adapters.onnx.tensors import INT64, Proto
from graphfold_adapters.protobuf.parsing import parse_deep
from graphfold_adapters.protobuf.scanning import BULK_SIZE, MAX_DEPTH, Scan
from graphfold_adapters.protobuf.splicing import Splice, strings
from graphfold_adapters.protobuf.storage import Storage

if TYPE_CHECKING:
    import onnx


class OnnxFile:
    def __init__(self, storage: Storage, max_depth: int = MAX_DEPTH) -> None:
        self._max_depth = max_depth
        self.scan = Scan(storage, LAYOUT, max_depth)
        if self.scan.has_split_messages():
            whole = parse_deep(message_classes()["Model"](), storage.whole(), LAYOUT.what)
            self.scan = Scan(Storage(whole.SerializeToString()), LAYOUT, max_depth)

    def after(self, splice: Splice) -> OnnxFile:
        return OnnxFile(splice.stored(), self._max_depth) if splice else self

    @cached_property
    def body_rows(self) -> Ints:
        """The main graph, the functions, then control-flow bodies, in the order of `all_bodies`."""
        scan = self.scan
        nested = scan.rows("Graph", inside="Attribute")
        is_single = scan.number[nested] == LAYOUT.number("Attribute.g")
        nested = nested[is_single | ~np.isin(scan.parent[nested], scan.parent[nested[is_single]])]
        holder = scan.parent[scan.parent[nested]]
        inner: dict[int, list[int]] = {}
        for row, body in zip(nested.tolist(), scan.parent[holder].tolist(), strict=True):
            inner.setdefault(body, []).append(row)
        rows = [*scan.rows("Graph", inside="Model").tolist(), *scan.rows("Function").tolist()]
        for row in rows:  # grows as it goes
            rows += inner.get(row, ())
        return ints(rows)

    @cached_property
    def light(self) -> Proto:
        """The model without the values of its large tensors, in the messages of `schema`."""
        scan, splice = self.scan, Splice(self.scan)
        rows = scan.rows("Tensor")
        rows = rows[scan.end[rows] - scan.start[rows] > BULK_SIZE]  # no shape rule looks at so many
        # onnx's inference reads the elements of any tensor that could be a shape.
        rows = rows[scan.numbers(scan.spans(rows), "Tensor.data_type") != INT64]
        for field in VALUE_FIELDS:
            values = scan.repeated(scan.spans(rows), field)
            splice.remove(rows[values.owner], values)
        number = LAYOUT.number("Tensor.held_at")
        splice.append(rows, "Tensor.held_at", strings(number, list(map(str, rows.tolist()))))
        return parse_deep(message_classes()["Model"](), b"".join(splice.chunks()), LAYOUT.what)

    @cached_property
    def light_bodies(self) -> list[Proto]:
        return list(all_bodies(self.light))

    def tensor(self, row: int) -> Proto:
        """With its values."""
        data = b"".join(self.scan.storage.blocks(self.scan.start[row], self.scan.end[row]))
        return parse_deep(message_classes()["Tensor"](), data, LAYOUT.what)


def as_proto(data: bytes) -> onnx.ModelProto:
    import onnx

    return parse_deep(onnx.ModelProto(), data, LAYOUT.what)
