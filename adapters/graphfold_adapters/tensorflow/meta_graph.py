"""A MetaGraphDef: a GraphDef with its saver, collections, signatures and objects."""

from collections.abc import Collection, Sequence

from graphfold.sdk import Placement, Source
from graphfold_adapters.protobuf.parsing import parse_binary
from graphfold_adapters.tensorflow.body import Renames
from graphfold_adapters.tensorflow.graph_def import GraphDefEditor
from graphfold_adapters.tensorflow.model import TensorFlowModel, serialised
from graphfold_adapters.tensorflow.references import follow_renames, public_names, served_outputs
from graphfold_adapters.tensorflow.schema import MESSAGES, Proto
from graphfold_adapters.tensorflow.served import largest_uncalled, served_graph
from graphfold_adapters.tensorflow.text_wrapper import read_wrapper, wrapper_text


class MetaGraphEditor(GraphDefEditor):
    def __init__(self, meta: Proto, named: Collection[str]) -> None:
        super().__init__(meta.graph_def)
        self._meta = meta
        self._follow(self.restored)
        self.keep_names({*public_names(meta), *named})

    def served(self) -> int:
        if outputs := served_outputs(self._meta):
            return served_graph(self.graphs, outputs)
        has_objects = self._meta.HasField("object_graph_def")
        return largest_uncalled(self.graphs) if has_objects else super().served()

    def apply(self, placements: Sequence[Placement]) -> list[Renames]:
        renames = super().apply(placements)
        self._follow(renames)
        return renames

    def _follow(self, renames: Sequence[Renames]) -> None:
        functions = [body.name for body in self.bodies[1:]]
        follow_renames(self._meta, renames[0], dict(zip(functions, renames[1:], strict=True)))


def parse_wrapper(kind: str, file: Source, is_text: bool) -> tuple[Proto, Collection[str]]:
    """The message, and the nodes that it names where no rename can follow."""
    if is_text:
        return read_wrapper(kind, file)
    return parse_binary(MESSAGES[kind](), file.data, f"a TensorFlow {kind}"), ()


class MetaGraphModel(TensorFlowModel):
    format = "TensorFlow MetaGraphDef"

    def __init__(self, source: Source, is_text: bool) -> None:
        self.is_text = is_text
        self.proto, named = parse_wrapper("MetaGraphDef", source, is_text)
        editor = MetaGraphEditor(self.proto, named)
        editor.keep_checkpoint_names()
        super().__init__(source, {"": editor})

    def to_bytes(self) -> bytes:
        return wrapper_text(self.proto) if self.is_text else serialised(self.proto)
