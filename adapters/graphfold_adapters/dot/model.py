"""A DOT file in memory. Boxes are appended as clusters, so the rest of the text stays as it is."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile

from graphfold.sdk import Model, Placement, Source
from graphfold_adapters.dot.reader import read_graph

_BEGIN, _END = "\n// graphfold: boxes\n", "// graphfold: end\n"
_OURS = re.compile(f"{_BEGIN}.*{_END}".replace("\n", "\r?\n"), re.DOTALL)
_TOKENS = re.compile(r'"(?:[^"\\]|\\.)*"|//[^\n]*|^#[^\n]*|/\*.*?\*/|\}', re.DOTALL | re.MULTILINE)


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '\\"') + '"'


def _label(text: str) -> str:
    return _identifier(text.replace("\\", "\\\\").replace("&", "&amp;"))


class DotModel(Model):
    format = "DOT"

    def __init__(self, source: Source, text: str) -> None:
        self._text, count = _OURS.subn("", text)
        super().__init__(source, [read_graph(self._text)], was_folded=count > 0)

    def apply(self, placements: Sequence[Placement]) -> None:
        if placements[0].moved:
            end = max(token.start() for token in _TOKENS.finditer(self._text) if token[0] == "}")
            boxes = "".join(f"{line}\n" for line in self._clusters(placements[0]))
            self._text = f"{self._text[:end]}{_BEGIN}{boxes}{_END}{self._text[end:]}"

    def _clusters(self, placement: Placement) -> Iterator[str]:
        paths = {node: placement.scopes[node].split("/") for node in placement.moved}
        opened: list[str] = []
        for node in sorted(paths, key=paths.__getitem__):
            pairs = zip(opened, paths[node], strict=False)
            shared = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
            yield from "}" * (len(opened) - shared)
            opened = paths[node]
            for depth in range(shared, len(opened)):
                yield f"subgraph cluster_graphfold_{node}_{depth} {{ label={_label(opened[depth])};"
            pattern = placement.patterns[node]
            note = f" [graphfold_pattern={_label(pattern)}]" if pattern else ""
            yield f"{_identifier(self.graphs[0].names[node])}{note};"
        yield from "}" * len(opened)

    def to_bytes(self) -> bytes:
        return self._text.encode()
