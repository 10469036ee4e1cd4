"""Folding a GraphDef in place, whatever file holds it."""

from collections.abc import Collection, Sequence

from graphfold.sdk import Placement
from graphfold_adapters.tensorflow import annotations
from graphfold_adapters.tensorflow.body import Renames, bodies_of, rename_traces
from graphfold_adapters.tensorflow.endpoints import checkpoint_names, find_endpoints
from graphfold_adapters.tensorflow.notes import NoteWriter, as_debug_info
from graphfold_adapters.tensorflow.reader import read_graphs
from graphfold_adapters.tensorflow.schema import Proto
from graphfold_adapters.tensorflow.served import served_graph


class GraphDefEditor:
    """Undoes any earlier fold of `proto`, and reads its graphs: the main one, then the functions.

    `restored` and the result of `apply` have the renames of each graph. A file that names nodes
    outside its GraphDef must follow them there.
    """

    def __init__(self, proto: Proto, write_notes: NoteWriter = as_debug_info) -> None:
        self._proto, self._write_notes = proto, write_notes
        self.bodies = bodies_of(proto)
        self.restored = [annotations.restore(body) for body in self.bodies]
        rename_traces(proto.debug_info, self.bodies, self.restored)
        self.graphs = read_graphs(self.bodies)
        main = self.graphs[0]
        endpoints = find_endpoints(proto.node, main)
        main.pinned = sorted({*main.pinned, *endpoints.pinned})
        self._aliased = endpoints.aliased

    def keep_names(self, names: Collection[str]) -> None:
        """Pin these nodes of the main graph, but for those that leave an alias when they move."""
        main = self.graphs[0]
        named = {node for node, name in enumerate(main.names) if name in names}
        main.pinned = sorted({*main.pinned, *(named - self._aliased)})

    def keep_checkpoint_names(self) -> None:
        self.keep_names(checkpoint_names(self.graphs[0]))

    def served(self) -> int:
        return served_graph(self.graphs)

    def apply(self, placements: Sequence[Placement]) -> list[Renames]:
        renames = [
            annotations.annotate(
                body,
                graph,
                placement,
                self._aliased if body.function is None else (),
                self._write_notes,
            )
            for body, graph, placement in zip(self.bodies, self.graphs, placements, strict=True)
        ]
        rename_traces(self._proto.debug_info, self.bodies, renames)
        return renames
