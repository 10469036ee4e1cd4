"""A MetaGraphDef: a GraphDef with its saver, collections, signatures and objects."""

from collections.abc import Sequence

from graphfold.sdk import Placement, Source
from graphfold_adapters.protobuf.parsing import parse_binary
from graphfold_adapters.tensorflow.body import Renames
from graphfold_adapters.tensorflow.graph_def import GraphDefEditor
from graphfold_adapters.tensorflow.model import TensorFlowModel, serialised
from graphfold_adapters.tensorflow.references import follow_renames, public_names
from graphfold_adapters.tensorflow.schema import MESSAGES, Proto


class MetaGraphEditor(GraphDefEditor):
    def __init__(self, meta: Proto) -> None:
        super().__init__(meta.graph_def)
        self._meta = meta
        self._follow(self.restored)
        self.keep_names(public_names(meta))

    def apply(self, placements: Sequence[Placement]) -> list[Renames]:
        renames = super().apply(placements)
        self._follow(renames)
        return renames

    def _follow(self, renames: Sequence[Renames]) -> None:
        functions = [body.name for body in self._bodies[1:]]
        follow_renames(self._meta, renames[0], dict(zip(functions, renames[1:], strict=True)))


class MetaGraphModel(TensorFlowModel):
    format = "TensorFlow MetaGraphDef"

    def __init__(self, source: Source) -> None:
        self.proto = parse_binary(MESSAGES["MetaGraphDef"](), source.data, f"a {self.format}")
        super().__init__(source, {"": MetaGraphEditor(self.proto)})

    def to_bytes(self) -> bytes:
        return serialised(self.proto)
