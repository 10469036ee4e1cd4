"""A graph seen one node at a time."""

from functools import cache

from graphfold.analysis.similar.signatures import signatures
from graphfold.ir.graph import Graph

MAX_LINKS = 64  # a hub's further edges tell nothing, and cost much


class Neighbourhood:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.operators = graph, graph.operators
        self.signatures = signatures(graph)
        self.inputs = cache(self._inputs)
        self.links = cache(self._links)
        self.within_two = cache(self._within_two)
        self._signature = cache(lambda node: self.signatures[node].tolist())
        self._forward = ~graph.edges.feedback
        self._ports = graph.edges.ports[self._forward]
        self._outputs = graph.edges.outputs[self._forward]

    def _inputs(self, node: int) -> dict[int, tuple[int, int]]:
        """The producer and its output, for each port that carries a value."""
        flow = self.graph.flow
        edges = flow.reversed.edges_from(node)
        columns = (self._ports[edges], flow.sources[edges], self._outputs[edges])
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return {port: (source, output) for port, source, output in rows if port >= 0}

    def _links(self, node: int) -> list[tuple[tuple[bool, int], int]]:
        """Each neighbour, after the way to it: whether it is downstream, and through which port."""
        flow = self.graph.flow
        return [
            ((walk is flow, port), other)
            for walk in (flow.reversed, flow)
            for edges in [walk.edges_from(node)[:MAX_LINKS]]
            for port, other in zip(
                self._ports[edges].tolist(), walk.targets[edges].tolist(), strict=True
            )
        ]

    def _within_two(self, node: int) -> set[int]:
        links = self.links
        return {far for _, near in links(node) for far in (near, *(n for _, n in links(near)))}

    def likeness(self, one: int, other: int) -> int:
        return sum(map(int.__eq__, self._signature(one), self._signature(other)))
