"""An ONNX model in memory."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any

from graphfold.errors import blaming
from graphfold.files import refuse_to_overwrite, write_atomically
from graphfold.ir.contents import Interface, Weight
from graphfold.ir.timing import Timing
from graphfold.ir.trace import Shapes, Trace
from graphfold.sdk import Graph, GraphfoldError, Model, Placement, Source
from graphfold_adapters.onnx import contents, external, forms, metadata
from graphfold_adapters.onnx.reader import read_bodies
from graphfold_adapters.onnx.remarks import model_metadata


class OnnxModel(Model):
    format = "ONNX"

    def __init__(self, source: Source, form: str) -> None:
        self.form = form
        self.proto = forms.load(source, form)
        # A search of the bytes spares most models a walk over every tensor.
        may_have_files = form != "binary" or b"location" in source.data
        self._weights = external.find_weights(self.proto) if may_have_files else {}
        self._is_changed = False
        bodies = read_bodies(self.proto)
        self._bodies = [body.proto for body in bodies]
        was_folded = any(body.was_folded for body in bodies)
        super().__init__(source, [body.graph for body in bodies], was_folded)

    def apply(self, placements: Sequence[Placement]) -> None:
        self._is_changed = True
        for body, graph, placement in zip(self._bodies, self.graphs, placements, strict=True):
            metadata.annotate(body.node, graph, placement)

    def to_bytes(self) -> bytes:
        return forms.dump(self.proto, self.form)

    def metadata(self) -> Mapping[str, str]:
        return model_metadata(self.proto)

    def trace(self, shapes: Shapes) -> Trace:
        from graphfold_adapters.onnx.shapes.tracing import trace

        return trace(self.proto, dict(zip(self.graphs, self._bodies, strict=True)), shapes)

    def read_profile(self, profile: Path) -> Timing:
        from graphfold_adapters.onnx.profile.reading import read_profile

        return read_profile(profile, self.trace, dict(zip(self.graphs, self._bodies, strict=True)))

    def run_profile(self, shapes: Shapes) -> Timing:
        from graphfold_adapters.onnx.profile.running import run_profile
        from graphfold_adapters.onnx.profile.steps import Steps

        steps = Steps(self.trace(shapes), dict(zip(self.graphs, self._bodies, strict=True)))
        return run_profile(self.proto, self.path and self.path.parent, shapes, steps)

    def interface(self, graph: Graph) -> Interface:
        return contents.interface(self.proto, self._bodies[self._number[graph]])

    def weights(self, graph: Graph, node: int) -> Sequence[Weight]:
        return self._values.of(self._number[graph], node)

    @cached_property
    def _number(self) -> dict[Graph, int]:
        return {graph: number for number, graph in enumerate(self.graphs)}

    @cached_property
    def _values(self) -> contents.Weights:
        return contents.Weights(self._bodies, self._locate)

    def _locate(self, location: str) -> Path:
        if self.path is None or not external.is_inside(stored := self._weights.get(location, "")):
            raise GraphfoldError(f"the weights {location!r} lie outside the model's folder")
        return self.path.parent / stored

    def files(self) -> list[Path]:
        if self.path is None:
            return []
        named = (location for location in self._weights.values() if "\0" not in location)
        return [self.path, *(self.path.parent / location for location in named)]

    def save(self, path: Path | None) -> list[Path]:
        path = path or self.default_output()
        refuse_to_overwrite(path, self.files())
        wants_binary = path.suffix == ".onnx" and (not self.path or self.path.suffix != ".onnx")
        with ExitStack() as stack:
            if self.path is not None:
                may_move = self._is_changed or not self.graphs  # `unfold` gives the very bytes
                stack.enter_context(
                    external.within_reach(self.proto, self._weights, self.path, path, may_move)
                )
            with blaming(self):
                is_converted = wants_binary and self.form != "binary"
                data = forms.as_binary(self.proto) if is_converted else self.to_bytes()
        return [write_atomically(path, data, like=self.path)]

    def with_functions(self, report: Mapping[str, Any]) -> "OnnxModel":
        """A copy with nothing left to place, so with no graphs."""
        from graphfold.ir.faults import require_sound
        from graphfold_adapters.onnx.functions import with_functions

        require_sound(self)
        folder = self.path and self.path.parent
        outlined = copy(self)
        outlined.proto = with_functions(self.proto, self.graphs, report["graphs"], folder)
        outlined.graphs, outlined._bodies = [], []
        return outlined

    def compare(self, converted: Model, shapes: Mapping[str, Sequence[int]] | None = None) -> None:
        from graphfold_adapters.onnx.comparison import compare

        if isinstance(converted, OnnxModel):
            compare(self.proto, converted.proto, self.path and self.path.parent, shapes)
        else:
            super().compare(converted)
