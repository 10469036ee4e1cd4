"""The bytes of a message. A large file is mapped, and its weights are never brought into memory."""

from __future__ import annotations

import mmap
import os
import weakref
from collections.abc import Iterator
from typing import BinaryIO

from graphfold.ir.source import MAX_FILE_BYTES, TOO_LARGE, Source
from graphfold.sdk import GraphfoldError

LARGE = 1 << 25  # bytes; a smaller file is read, and so is safe from whoever rewrites it
BLOCK = 1 << 22


class Storage:
    """`data` is for looking at here and there. `blocks` reads long stretches past the mapping,
    whose pages would count as the process's memory.
    """

    def __init__(self, data: bytes | BinaryIO) -> None:
        self.data: bytes | mmap.mmap
        self._file = None if isinstance(data, bytes) else data
        if isinstance(data, bytes):
            self.data = data
        else:
            weakref.finalize(self, data.close)
            self.data = mmap.mmap(data.fileno(), 0, access=mmap.ACCESS_READ)
        self._version = self._stamp()

    @classmethod
    def of(cls, source: Source) -> Storage:
        size = source.path.stat().st_size if source.path else 0
        if size > MAX_FILE_BYTES:
            raise GraphfoldError(TOO_LARGE)
        return cls(source.path.open("rb") if source.path and size > LARGE else source.data)

    def _stamp(self) -> tuple[int, int] | None:
        status = self._file and os.fstat(self._file.fileno())
        return (status.st_size, status.st_mtime_ns) if status else None

    def check(self) -> None:
        """Call before going back to a mapping: one of a file that has shrunk ends the process."""
        if self._stamp() != self._version:
            raise GraphfoldError("the file has changed since it was read; read it again")

    def blocks(self, start: int, end: int, size: int = BLOCK) -> Iterator[bytes]:
        for at in range(start, end, size):
            wanted = min(size, end - at)
            if self._file is None:
                yield self.data[at : at + wanted]
            else:
                block = os.pread(self._file.fileno(), wanted, at)
                self.check()
                yield block

    def whole(self) -> bytes | mmap.mmap:
        self.check()
        return self.data

    def release(self) -> None:
        """Give back the pages that were looked at. They come again when needed."""
        if isinstance(self.data, mmap.mmap):
            self.data.madvise(mmap.MADV_DONTNEED)
