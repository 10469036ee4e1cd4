"""A DOT file in memory. Boxes are appended as clusters, so the rest of the text stays as it is."""

import logging
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile

from graphfold.sdk import GraphfoldError, Model, Placement, Source
from graphfold_adapters.dot.reader import DotGraph
from graphfold_adapters.dot.syntax import Node, parse

log = logging.getLogger("graphfold")
_BEGIN, _END = "\n// graphfold: boxes\n", "// graphfold: end\n"
_OURS = re.compile(f"{_BEGIN}.*?{_END}".replace("\n", "\r?\n"), re.DOTALL)


class DotModel(Model):
    format = "DOT"
    is_network = False

    def __init__(self, source: Source, text: str) -> None:
        self._text, count = _OURS.subn("", text)
        every = parse(self._text)
        self._parsed = [graph for graph in every if graph.is_directed]
        if not self._parsed:
            raise GraphfoldError("this graph is undirected; it must be a `digraph`")
        if len(self._parsed) < len(every):
            log.warning("%s: its undirected graphs are left as they are", source)
        self._boxes = [""] * len(self._parsed)
        graphs = [
            DotGraph(graph, f"{graph.name or 'graph'} #{number}" if number > 1 else "main")
            for number, graph in enumerate(self._parsed, 1)
        ]
        super().__init__(source, graphs, was_folded=count > 0)

    def apply(self, placements: Sequence[Placement]) -> None:
        for number, placement in enumerate(placements):
            lines = "".join(
                f"{line}\n" for line in _clusters(self._parsed[number].nodes, placement)
            )
            self._boxes[number] = f"{_BEGIN}{lines}{_END}" if lines else ""

    def to_bytes(self) -> bytes:
        pieces, start = [], 0
        for graph, boxes in zip(self._parsed, self._boxes, strict=True):
            pieces += [self._text[start : graph.end], boxes]
            start = graph.end
        return "".join([*pieces, self._text[start:]]).encode()


def _clusters(nodes: Sequence[Node], placement: Placement) -> Iterator[str]:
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
        yield f"{nodes[node].spelling}{note};"
    yield from "}" * len(opened)


def _label(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace("&", "&amp;").replace('"', '\\"') + '"'
