"""Copying a SavedModel's folder so that a failure leaves neither half of one nor a loss."""

import os
import shutil
from pathlib import Path

from graphfold.files import temporary_beside, write_atomically
from graphfold.sdk import GraphfoldError
from graphfold_adapters.tensorflow.sniffing import SAVED_MODEL_FILE

_MARK = ".graphfold"
_MARK_TEXT = b"Folded by graphfold, which may replace this folder.\n"
# The fingerprint identifies the old saved_model.pb, and TensorFlow loads a model without one.
_LEFT_OUT = {SAVED_MODEL_FILE, "fingerprint.pb", _MARK, ".git"}


def write_copy(source: Path, target: Path, saved_model: bytes, is_folded: bool) -> None:
    """Copy `source` with a new saved_model.pb. Both paths are resolved."""
    members = _members(source)
    _check_target(source, members, target)
    temporary = temporary_beside(target)
    try:
        temporary.mkdir(parents=True)
        for member in members:
            # Permissions are not copied: a read-only copy could not be replaced.
            if (source / member).is_dir():
                (temporary / member).mkdir()
            else:
                shutil.copyfile(source / member, temporary / member)
        write_atomically(temporary / SAVED_MODEL_FILE, saved_model)
        if is_folded:
            write_atomically(temporary / _MARK, _MARK_TEXT)
        _swap_in(temporary, target)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _members(source: Path) -> list[Path]:
    """What to copy, each folder before its contents. Caches hold models as links, so follow."""
    members = []
    pending = [(path, [source]) for path in source.iterdir() if path.name not in _LEFT_OUT]
    while pending:
        path, above = pending.pop()
        members.append(path.relative_to(source))
        if path.is_dir():
            real = path.resolve()
            if any(folder.is_relative_to(real) for folder in above):
                raise GraphfoldError(f"{path} links to a folder that holds it")
            pending += [(child, [*above, real]) for child in path.iterdir()]
    return members


def _check_target(source: Path, members: list[Path], target: Path) -> None:
    names = [Path(), Path(SAVED_MODEL_FILE), *members]
    inputs = [Path(os.path.realpath(source / name)) for name in names]
    if any(target.is_relative_to(path) for path in inputs):
        raise GraphfoldError("this is the input, or lies inside it; choose another output")
    if any(path.is_relative_to(target) for path in inputs):
        raise GraphfoldError("the input lies inside it; choose another output")
    if target.exists() and not target.is_dir():
        raise GraphfoldError("this is a file, and a SavedModel is a folder; choose another output")
    if target.is_dir() and any(target.iterdir()) and not (target / _MARK).is_file():
        raise GraphfoldError("the folder is neither empty nor an earlier fold; choose another")


def _swap_in(new: Path, target: Path) -> None:
    if not target.exists():
        new.rename(target)
        return
    old = target.rename(temporary_beside(target))
    try:
        new.rename(target)
    except BaseException:
        old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)
