"""Looking through a folder for event logs, which may be gigabytes each, by their first bytes."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

log = logging.getLogger("graphfold")
LOG_HEAD_BYTES = 128


def heads(folder: Path, expected: str) -> Iterator[tuple[Path, bytes]]:
    """Each file at any depth. An unreadable one is a warning if its name contains `expected`."""
    for path in sorted(Path(top, name) for top, _, names in os.walk(folder) for name in names):
        head = b""
        try:
            if path.is_file():
                with path.open("rb") as stream:
                    head = stream.read(LOG_HEAD_BYTES)
        except OSError as error:
            if expected in path.name:
                log.warning("%s: left out: %s", path, error.strerror)
        yield path, head
