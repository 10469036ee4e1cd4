"""A GraphDef file in memory."""

from collections.abc import Sequence

from google.protobuf.message import EncodeError

from graphfold.errors import GraphfoldError
from graphfold.sdk import Model, Placement, Source
from graphfold_adapters.protobuf.parsing import parse_binary, parse_text, to_text
from graphfold_adapters.tensorflow.graph_def import GraphDefEditor
from graphfold_adapters.tensorflow.names import spell
from graphfold_adapters.tensorflow.schema import MESSAGES


class GraphDefModel(Model):
    format = "TensorFlow GraphDef"

    def __init__(self, source: Source, is_text: bool) -> None:
        self.is_text = is_text
        self.proto = MESSAGES["GraphDef"]()
        if is_text:
            parse_text(self.proto, source, "a TensorFlow GraphDef in text format")
        else:
            parse_binary(self.proto, source.data, "a TensorFlow GraphDef")
        self._editor = GraphDefEditor(self.proto)
        super().__init__(source, self._editor.graphs, any(self._editor.restored))

    def scope_name(self, name: str) -> str:
        return spell(name)

    def apply(self, placements: Sequence[Placement]) -> None:
        self._editor.apply(placements)

    def to_bytes(self) -> bytes:
        if self.is_text:
            return to_text(self.proto)
        try:
            return bytes(self.proto.SerializeToString())
        except (EncodeError, ValueError) as error:
            raise GraphfoldError("over 2 GB once folded; fold it before it is frozen") from error
