"""Folding a GraphDef in place, whatever file holds it."""

from collections.abc import Collection, Sequence

from graphfold.sdk import Placement
from graphfold_adapters.tensorflow import annotations
from graphfold_adapters.tensorflow.body import Renames, bodies_of, rename_traces
from graphfold_adapters.tensorflow.endpoints import find_endpoints
from graphfold_adapters.tensorflow.reader import read_graphs
from graphfold_adapters.tensorflow.schema import Proto


class GraphDefEditor:
    """Undoes any earlier fold of `proto`, and reads its graphs: the main one, then the functions.

    `restored` and the result of `apply` have the renames of each graph. A file that names nodes
    outside its GraphDef must follow them there.
    """

    def __init__(self, proto: Proto) -> None:
        self._proto = proto
        self._bodies = bodies_of(proto)
        self.restored = [annotations.restore(body) for body in self._bodies]
        rename_traces(proto.debug_info, self._bodies, self.restored)
        self.graphs = read_graphs(self._bodies)
        main = self.graphs[0]
        endpoints = find_endpoints(proto.node, main)
        main.pinned = endpoints.pinned
        self._aliased = endpoints.aliased

    def keep_names(self, names: Collection[str]) -> None:
        """Pin these nodes of the main graph, but for those that leave an alias when they move."""
        main = self.graphs[0]
        named = {node for node, name in enumerate(main.names) if name in names}
        main.pinned = sorted({*main.pinned, *(named - self._aliased)})

    def apply(self, placements: Sequence[Placement]) -> list[Renames]:
        renames = [
            annotations.annotate(
                body, graph, placement, self._aliased if body.function is None else ()
            )
            for body, graph, placement in zip(self._bodies, self.graphs, placements, strict=True)
        ]
        rename_traces(self._proto.debug_info, self._bodies, renames)
        return renames
