"""Writing files so that a failure never leaves half of one."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from graphfold.errors import GraphfoldError, blaming


def temporary_beside(path: Path) -> Path:
    # Hidden, and without the final suffix, so that no viewer picks it up half written.
    return path.with_name(f".graphfold-{secrets.token_hex(6)}.tmp")


def write_atomically(path: Path, data: bytes) -> Path:
    """Write to a temporary file in the same folder, then rename it."""
    with blaming(f"cannot write {path}"):
        if path.exists() and not path.is_file():
            # Renaming would replace a device or a pipe, such as /dev/stdout.
            path.write_bytes(data)
            return path
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = temporary_beside(target)
        try:
            with temporary.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    return path


def refuse_to_overwrite(output: Path, inputs: Iterable[Path | None]) -> None:
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise GraphfoldError(f"{output}: this is the input; choose another output")
