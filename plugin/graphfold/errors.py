"""The one exception that callers need to catch."""

from collections.abc import Iterator
from contextlib import contextmanager

from graphfold.text import printable


class GraphfoldError(Exception):
    """Bad input, or a file that cannot be written. The message is one line, meant for users."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


@contextmanager
def blaming(subject: object) -> Iterator[None]:
    """Put the name of a file or graph in front of any failure inside the block."""
    try:
        yield
    except GraphfoldError as error:
        raise GraphfoldError(f"{subject}: {error}") from error
    except OSError as error:
        raise GraphfoldError(f"{subject}: {error.strerror or error}") from error
