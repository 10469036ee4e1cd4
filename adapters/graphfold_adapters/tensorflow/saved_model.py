"""A SavedModel: MetaGraphDefs in one file, in a folder with their variables and assets."""

from collections.abc import Sequence
from pathlib import Path

from graphfold.errors import blaming
from graphfold.sdk import Placement, Source
from graphfold_adapters.protobuf.parsing import parse_binary
from graphfold_adapters.tensorflow.folder_copy import write_copy
from graphfold_adapters.tensorflow.meta_graph import MetaGraphEditor
from graphfold_adapters.tensorflow.model import TensorFlowModel, serialised
from graphfold_adapters.tensorflow.schema import MESSAGES
from graphfold_adapters.tensorflow.sniffing import SAVED_MODEL_FILE

_COMPANIONS = ("variables", "assets", "fingerprint.pb")


def _folder_of(source: Source) -> Path | None:
    """None for a file on its own, whose folder may be someone's downloads."""
    if source.path is None or source.is_folder:
        return source.path
    folder = source.path.parent
    has_company = any((folder / name).exists() for name in _COMPANIONS)
    return folder if source.path.name == SAVED_MODEL_FILE and has_company else None


class SavedModel(TensorFlowModel):
    format = "TensorFlow SavedModel"

    def __init__(self, source: Source, file: Source) -> None:
        self.proto = parse_binary(MESSAGES["SavedModel"](), file.data, f"a {self.format}")
        self._folder = _folder_of(source)
        self._is_folded = False
        metas = enumerate(self.proto.meta_graphs)
        super().__init__(source, {f"meta_graph_{at}": MetaGraphEditor(meta) for at, meta in metas})

    def apply(self, placements: Sequence[Placement]) -> None:
        super().apply(placements)
        self._is_folded = True

    def to_bytes(self) -> bytes:
        """The contents of saved_model.pb."""
        return serialised(self.proto)

    def default_output(self) -> Path:
        if self._folder is None:
            return super().default_output()
        folder = self._folder if self._folder.name not in ("", "..") else self._folder.resolve()
        return folder.parent / f"{folder.name}.folded"

    def save(self, path: Path | None) -> list[Path]:
        if self._folder is None:
            return super().save(path)
        path = path or self.default_output()
        with blaming(f"cannot write {path}"):
            write_copy(self._folder.resolve(), path.resolve(), self.to_bytes(), self._is_folded)
        return [path]
