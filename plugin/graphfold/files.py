"""Writing files so that a failure never leaves half of one."""

import filecmp
import json
import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from graphfold.errors import GraphfoldError, blaming

log = logging.getLogger("graphfold")
PathLike: TypeAlias = str | os.PathLike[str]


def temporary_beside(path: Path) -> Path:
    # Hidden, and without the final suffix, so that no viewer picks it up half written.
    return path.with_name(f".graphfold-{os.urandom(6).hex()}.tmp")


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A temporary file in the same folder, renamed to `path` once it is whole."""
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = temporary_beside(target)
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    with blaming(f"cannot write {path}", only=OSError):
        # Renaming would replace a device or a pipe, such as /dev/stdout.
        is_special = path.exists() and not path.is_file()
        with path.open("wb") if is_special else _replacing(path) as stream:
            yield stream


def write_atomically(path: Path, data: bytes) -> Path:
    with writing(path) as stream:
        stream.write(data)
    return path


def write_report(path: Path, report: object, inputs: Iterable[Path]) -> Path:
    refuse_to_overwrite(path, inputs)
    return write_atomically(path, json.dumps(report, separators=(",", ":")).encode() + b"\n")


def copy_beside(source: Path, target: Path) -> Path:
    """Copy a file of weights to where a written model looks for it, unless it is there."""
    with blaming(f"cannot copy {source} to {target}"):
        if not target.exists():
            log.info("copying %s", source)
            with source.open("rb") as weights, _replacing(target) as stream:
                shutil.copyfileobj(weights, stream, 1 << 22)
        elif not target.samefile(source) and not filecmp.cmp(source, target, shallow=False):
            raise GraphfoldError("another file has that name; choose another output folder")
    return target


def is_ours(path: Path) -> bool:
    """Whether a file in an input's folder is a result of graphfold's, and so may be replaced."""
    return ".folded." in path.name or path.suffix == ".html"


def are_one_file(one: Path, other: Path) -> bool:
    """Through any links, and whether or not they exist yet."""
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def refuse_to_overwrite(output: Path, inputs: Iterable[Path | None]) -> None:
    """The one check that every output passes, against `Model.files()`."""
    if any(path and are_one_file(output, path) for path in inputs):
        raise GraphfoldError(f"{output}: this is the input, or a part of it; choose another output")
