"""From a parsed DOT graph to the IR."""

from functools import cached_property

from graphfold.sdk import Edges, Graph
from graphfold_adapters.dot.labels import operators
from graphfold_adapters.dot.syntax import Parsed
from graphfold_adapters.dot.weights import whole_weights


class DotGraph(Graph):
    """Weights are read once asked for, so that an odd one troubles only `partition`."""

    def __init__(self, parsed: Parsed, name: str) -> None:
        names = [str(node.name) for node in parsed.nodes]
        super().__init__(
            name=name, names=names, operators=operators(parsed.nodes), edges=_edges(parsed)
        )
        self._parsed = parsed
        del self.node_costs, self.edge_costs  # the fields would hide the properties

    @cached_property
    def node_costs(self) -> list[int] | None:  # type: ignore[override]
        texts = [node.attributes.get("weight", "") for node in self._parsed.nodes]
        return whole_weights(texts, "node")

    @cached_property
    def edge_costs(self) -> list[int] | None:  # type: ignore[override]
        texts = [attributes.get("weight", "") for _, _, attributes in self._parsed.edges]
        return whole_weights(texts, "edge")


def _edges(parsed: Parsed) -> Edges:
    """A node's inputs are numbered in the order in which its edges are written."""
    ports = [0] * len(parsed.nodes)
    rows = []
    for tail, head, _ in parsed.edges:
        rows.append((tail, 0, head, ports[head]))
        ports[head] += 1
    return Edges.from_rows(rows)
