"""From DOT text to a graph, with Graphviz's own parser."""

import os
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence

import pygraphviz
from pygraphviz import graphviz as cgraph

from graphfold.sdk import Edges, Graph, GraphfoldError
from graphfold.text import shortened

_NODE, _EDGE = 1, 2


def _parse(text: str) -> pygraphviz.AGraph:
    """Graphviz reports to the process's standard error, so that is where the cause is caught."""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as complaints:
        saved = os.dup(2)
        os.dup2(complaints.fileno(), 2)
        try:
            parsed = pygraphviz.AGraph().from_string(text)
        except (pygraphviz.DotError, ValueError, LookupError) as error:
            complaints.seek(0)
            cause = " ".join(complaints.read().decode(errors="replace").split())
            raise GraphfoldError(f"not valid as DOT: {shortened(cause, 200)}") from error
        finally:
            os.dup2(saved, 2)
            os.close(saved)
    if not parsed.is_directed():
        raise GraphfoldError("this graph is undirected; it must be a `digraph`")
    return parsed


def read_graph(text: str) -> Graph:
    # pygraphviz's node and edge objects cost several times what its plain bindings do.
    parsed = _parse(text)
    handle, nodes, edges, ends = parsed.handle, [], [], []
    node = cgraph.agfstnode(handle)
    while node is not None:
        nodes.append(node)
        edge = cgraph.agfstout(handle, node)
        while edge is not None:
            edges.append(edge)
            ends.append((len(nodes) - 1, cgraph.agnameof(cgraph.aghead(edge))))
            edge = cgraph.agnxtout(handle, edge)
        node = cgraph.agnxtnode(handle, node)
    names = [cgraph.agnameof(node) or b"" for node in nodes]
    index = {name: at for at, name in enumerate(names)}
    ports: Counter[bytes] = Counter()
    rows = []
    for source, target in ends:
        rows.append((source, 0, index[target or b""], ports[target]))
        ports[target] += 1

    def column(kind: int, objects: Sequence[object], attribute: bytes) -> list[str] | None:
        declared = parsed.node_attr if kind == _NODE else parsed.edge_attr
        if attribute.decode() not in declared.keys():  # noqa: SIM118 - `in` tests for a default
            return None
        return [_text(cgraph.agget(each, attribute)) for each in objects]

    labels = column(_NODE, nodes, b"op") or column(_NODE, nodes, b"label") or [""] * len(nodes)
    return Graph(
        name="main",
        names=list(map(_text, names)),
        operators=[label if label not in ("", "\\N") else "Node" for label in labels],
        edges=Edges.from_rows(rows),
        node_costs=_weights(column(_NODE, nodes, b"weight")),
        edge_costs=_weights(column(_EDGE, edges, b"weight")),
    )


def _text(value: bytes | str | None) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value or ""


def _weights(texts: list[str] | None) -> list[int] | None:
    for text in set(texts or ()):
        if text and not text.removesuffix(".0").isdecimal():
            raise GraphfoldError(f"the weight {text!r} is not a whole number from 0 up")
    return None if texts is None else [int(text.removesuffix(".0") or 1) for text in texts]
