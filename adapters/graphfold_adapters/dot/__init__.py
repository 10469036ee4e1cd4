"""Graphviz DOT files."""

import re

from graphfold.sdk import Model, Source, hookimpl

_START = re.compile(
    r"(?:\s|//[^\n]*\n|#[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)*(strict\s+)?(digraph\b|graph\b[^{:]*\{[^:]*--)",
    re.IGNORECASE,
)


@hookimpl
def graphfold_read(source: Source) -> Model | None:
    if source.text is None or not _START.match(source.text):
        return None
    from graphfold_adapters.dot.model import DotModel

    return DotModel(source, source.text)
