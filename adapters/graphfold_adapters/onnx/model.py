"""An ONNX model in memory."""

from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

from graphfold.files import refuse_to_overwrite, write_atomically
from graphfold.sdk import Model, Placement, Source
from graphfold_adapters.onnx import external, forms, metadata
from graphfold_adapters.onnx.reader import read_bodies


class OnnxModel(Model):
    format = "ONNX"

    def __init__(self, source: Source, form: str) -> None:
        self.form = form
        self.proto = forms.load(source, form)
        # A search of the bytes spares most models a walk over every tensor.
        may_have_files = form != "binary" or b"location" in source.data
        self._weight_files = external.locations(self.proto) if may_have_files else []
        bodies = read_bodies(self.proto)
        self._bodies = [body.proto for body in bodies]
        was_folded = any(body.was_folded for body in bodies)
        super().__init__(source, [body.graph for body in bodies], was_folded)

    def apply(self, placements: Sequence[Placement]) -> None:
        for body, graph, placement in zip(self._bodies, self.graphs, placements, strict=True):
            metadata.annotate(body.node, graph, placement)

    def to_bytes(self) -> bytes:
        return forms.dump(self.proto, self.form)

    def save(self, path: Path | None) -> list[Path]:
        path = path or self.default_output()
        refuse_to_overwrite(path, [self.path])
        if self.path is not None:
            external.bring_weights(self._weight_files, self.path, path)
        wants_binary = path.suffix == ".onnx" and (not self.path or self.path.suffix != ".onnx")
        return [
            write_atomically(path, forms.dump(self.proto, "binary" if wants_binary else self.form))
        ]

    def with_functions(self, report: Mapping[str, Any]) -> "OnnxModel":
        """A copy with nothing left to place, so with no graphs."""
        from graphfold_adapters.onnx.functions import with_functions

        outlined = copy(self)
        outlined.proto = with_functions(self.proto, self.graphs, report["graphs"])
        outlined.graphs, outlined._bodies = [], []
        return outlined

    def compare(self, converted: Model) -> None:
        from graphfold_adapters.onnx.comparison import compare

        if isinstance(converted, OnnxModel):
            compare(self.proto, converted.proto, self.path and self.path.parent)
        else:
            super().compare(converted)
