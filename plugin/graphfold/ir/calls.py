"""Running graphs that run other graphs, without recursion."""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

from graphfold.ir.trace import MAX_CALL_DEPTH
from graphfold.ir.values import Value

Values: TypeAlias = list[Value | None]
Frame = TypeVar("Frame")


def run_nested(top: Frame, run: Callable[[Frame], Generator[Frame, Values, Values]]) -> None:
    """A run yields each body that it needs, and gets its outputs back: none if it is too deep."""
    stack, results = [run(top)], None
    while stack:
        try:
            body = stack[-1].send(results)  # type: ignore[arg-type]  # None starts a generator
        except StopIteration as done:
            stack.pop()
            results = done.value
        else:
            is_too_deep = len(stack) > MAX_CALL_DEPTH
            stack += [] if is_too_deep else [run(body)]
            results = [] if is_too_deep else None
