"""What the user handed over: a file, a folder or bytes in memory."""

from __future__ import annotations

import codecs
import re
from functools import cached_property
from pathlib import Path

from graphfold.errors import GraphfoldError

MAX_FILE_BYTES = 2**31 - 1  # the most that protobuf parses
HEAD_BYTES = 1 << 16

_CHECKPOINT = "it holds weights but no graph; export the model as ONNX, MindIR or a GraphDef"
_OTHER_FILES = {
    b"version https://git-lfs": "a Git LFS pointer, not the model; run `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, not the model; run `git annex get`",
    b"PK\x03\x04": "a zip archive, such as a PyTorch or Keras checkpoint; "
    "unpack it, or export the model as ONNX",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"\x89HDF": f"an HDF5 (Keras) checkpoint: {_CHECKPOINT}",
    b"GGUF": f"a GGUF checkpoint: {_CHECKPOINT}",
    b"\x93NUMPY": f"a NumPy array: {_CHECKPOINT}",
    b"model_checkpoint_path:": "a TensorFlow checkpoint list; fold the .meta file beside it",
    **{bytes([0x80, v]): f"a pickle or PyTorch checkpoint: {_CHECKPOINT}" for v in range(2, 6)},
}


class Source:
    """The input that adapters are asked about. `path` is None for a model in memory."""

    def __init__(self, path: Path | None = None, data: bytes | None = None) -> None:
        self.path = path
        if data is not None:
            self.data = data
        elif path is not None:
            path.stat()  # a missing file should not look like an empty one

    def __str__(self) -> str:
        return str(self.path or "model in memory")

    @property
    def is_folder(self) -> bool:
        return self.path is not None and self.path.is_dir()

    @cached_property
    def head(self) -> bytes:
        """The first 64 kB, to tell formats apart without reading a long log. Empty for a folder."""
        if self.path is None or not self.path.is_file():
            return self.data[:HEAD_BYTES]
        with self.path.open("rb") as stream:
            return stream.read(HEAD_BYTES)

    @cached_property
    def data(self) -> bytes:
        """The whole file. Empty for a folder."""
        if self.path is None or self.is_folder:
            return b""
        if self.path.stat().st_size > MAX_FILE_BYTES:
            raise GraphfoldError("larger than 2 GB; save the model with its weights kept outside")
        return self.path.read_bytes()

    @cached_property
    def text(self) -> str | None:
        """The file as text, in UTF-8 or, after a byte-order mark, UTF-16. None if binary."""
        wide = self.head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if not wide and not set(self.head[:512]).isdisjoint(range(9)):
            return None
        try:
            return self.data.decode("utf-16" if wide else "utf-8-sig")
        except UnicodeDecodeError:
            return None

    def diagnosis(self) -> str:
        """Say what this is, once no adapter has claimed it."""
        if self.is_folder:
            return "this folder holds no summary, event file or SavedModel; name a model file"
        head = self.head
        if not head.strip():
            return "the file is empty; export or download it again"
        for start, description in _OTHER_FILES.items():
            if head.startswith(start):
                return f"this is {description}"
        if head[8:10] == b'{"':
            return f"this is a safetensors checkpoint: {_CHECKPOINT}"
        if head[4:8] == b"TFL3":
            return "this is a TensorFlow Lite model; convert it to ONNX, or fold its source"
        if (self.text or "").lstrip()[:9].lower().startswith(("<!doctype", "<html", "<head")):
            return "this is a web page, not a model; download the raw file"
        if self.text is None and re.fullmatch(rb"[ -~\s]{16}[^\x00-\x08]*", head):
            return "this text is not in UTF-8; save it as UTF-8"
        return "not a model in any known format (ONNX, MindSpore, TensorFlow), or a damaged one"
