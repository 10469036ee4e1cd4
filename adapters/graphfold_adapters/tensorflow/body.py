"""A list of nodes, and every place in a GraphDef that refers to one of them by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from graphfold_adapters.protobuf.parsing import require_text
from graphfold_adapters.tensorflow.schema import Proto

Renames: TypeAlias = Mapping[str, str]
"""From a node's present name to its next."""

_COLOCATION = b"loc:@"


@dataclass(eq=False)
class Body:
    """The nodes of the main graph, or of `function`."""

    nodes: Proto
    function: Proto | None = None
    name: str = "main"
    arguments: Sequence[str] = field(default_factory=list)
    missing: set[str] = field(default_factory=set)
    """Names that are read, but that no node has. None may be given to a node."""

    def rename(self, renames: Renames) -> None:
        """Rename nodes all at once, and whatever refers to them from inside this body."""
        if not renames:
            return
        located = {
            _COLOCATION + old.encode(): _COLOCATION + new.encode() for old, new in renames.items()
        }
        for node in self.nodes:
            if (name := renames.get(node.name)) is not None:
                node.name = name
            inputs = node.input[:]
            require_text(inputs)
            if (renamed := [follow(reference, renames) for reference in inputs]) != inputs:
                node.input[:] = renamed
            for entry in node.attr:
                if entry.key == "_class" and (places := entry.value.list.s):
                    places[:] = [located.get(place, place) for place in places]
        if self.function is not None:
            for entry in (*self.function.ret, *self.function.control_ret):
                require_text([entry.value])
                if (result := follow(entry.value, renames)) != entry.value:
                    entry.value = result


def bodies_of(graph_def: Proto) -> list[Body]:
    bodies = [Body(graph_def.node)]
    for function in graph_def.library.function:
        name, arguments = function.signature.name, [a.name for a in function.signature.input_arg]
        require_text([name], arguments)
        bodies.append(Body(function.node_def, function, name, arguments))
    return bodies


def follow(reference: str, renames: Renames) -> str:
    """Respell `node`, `^node`, `node:1` or `node:output:1`."""
    if (renamed := renames.get(reference)) is not None:
        return renamed
    if reference.startswith("^"):
        return "^" + renames.get(reference[1:], reference[1:])
    name, colon, output = reference.partition(":")
    return renames.get(name, name) + colon + output


def rename_traces(debug_info: Proto, bodies: Sequence[Body], renames: Sequence[Renames]) -> None:
    """Stack traces are keyed `node@function`, and in the main graph `node@` or `node`."""
    by_function = {
        "" if body.function is None else body.name: renamed
        for body, renamed in zip(bodies, renames, strict=True)
    }
    for entry in (*debug_info.traces, *debug_info.name_to_trace_id):
        require_text([entry.key])
        name, at, function = entry.key.partition("@")
        if name in by_function.get(function, ()):
            entry.key = by_function[function][name] + at + function
