"""An ONNX model in memory."""

from collections.abc import Sequence

from graphfold.sdk import Model, Placement, Source
from graphfold_adapters.onnx import forms, metadata
from graphfold_adapters.onnx.reader import read_bodies


class OnnxModel(Model):
    format = "ONNX"

    def __init__(self, source: Source, form: str) -> None:
        self.form = form
        self.proto = forms.load(source, form)
        bodies = read_bodies(self.proto)
        self.bodies = [body.proto for body in bodies]
        was_folded = any(body.was_folded for body in bodies)
        super().__init__(source, [body.graph for body in bodies], was_folded)

    def apply(self, placements: Sequence[Placement]) -> None:
        for body, graph, placement in zip(self.bodies, self.graphs, placements, strict=True):
            metadata.annotate(body.node, graph, placement)

    def to_bytes(self) -> bytes:
        return forms.dump(self.proto, self.form)
