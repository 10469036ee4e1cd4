"""The exceptions that callers see, and saying which file they are about."""

from collections.abc import Iterator
from contextlib import contextmanager

from graphfold.text import printable


class GraphfoldError(Exception):
    """Bad input, or a file that cannot be written. The message is one line, meant for users."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


class OptionError(ValueError):
    """A bad option. The command line spells it as a flag, and exits with 2."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option, self.problem = option, problem

    def __str__(self) -> str:
        return f"{self.option} {self.problem}"


@contextmanager
def blaming(subject: object, only: type[Exception] = Exception) -> Iterator[None]:
    """Put the name of a file or graph in front of any failure inside the block."""
    try:
        yield
    except (GraphfoldError, OSError) as error:
        if not isinstance(error, only):
            raise
        raise GraphfoldError(f"{subject}: {getattr(error, 'strerror', None) or error}") from error
