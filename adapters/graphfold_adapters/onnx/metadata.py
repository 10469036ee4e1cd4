"""Writing a fold into nodes' names and metadata, and taking it out again."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from graphfold.ir.arrays import Ints, ints
from graphfold.sdk import Graph, Placement
from graphfold.text import UniqueNames
from graphfold_adapters.onnx.entries import Entries
from graphfold_adapters.onnx.schema import LAYOUT
from graphfold_adapters.protobuf.splicing import Splice, Texts, entries, strings

NAMESPACE = "namespace"
PATTERN = "graphfold.pattern"
OLD_NAME = "graphfold.name"
OLD_NAMESPACE = "graphfold.namespace"
HAD_EMPTY_NAME = "graphfold.empty_name"  # as opposed to none at all: the bytes differ

_NAME, _METADATA = "Node.name", "Node.metadata_props"


def annotate(splice: Splice, nodes: Ints, graph: Graph, placement: Placement) -> None:
    """`nodes` gives the row of each of the graph's nodes."""
    if not placement.moved:
        return
    scan, rows = splice.scan, nodes[ints(placement.moved)]
    names = _new_names(graph, placement)
    old_names = scan.single(scan.spans(rows), _NAME)
    splice.replace(rows, old_names, strings(LAYOUT.number(_NAME), names))

    found = Entries(scan, rows, _METADATA)
    spaces = found.last(NAMESPACE)
    owners = found.owner[spaces].tolist()
    found.rewrite(splice, spaces, NAMESPACE, [names[owner] for owner in owners])
    is_empty = (old_names.head < old_names.end) & (old_names.start == old_names.end)
    added: dict[str, Texts] = {
        OLD_NAME: [graph.names[node] for node in placement.moved],
        HAD_EMPTY_NAME: _column(len(rows), np.flatnonzero(is_empty).tolist(), ""),
        PATTERN: [placement.patterns[node] or None for node in placement.moved],
        OLD_NAMESPACE: _column(len(rows), owners, found.values(spaces)),
        NAMESPACE: names,
    }
    for owner in owners:
        names[owner] = None
    splice.append(rows, _METADATA, entries(LAYOUT.number(_METADATA), added))


def _new_names(graph: Graph, placement: Placement) -> list[str | None]:
    stays = np.ones(len(graph), dtype=np.bool_)
    stays[ints(placement.moved)] = False
    unique = UniqueNames({graph.names[node] for node in np.flatnonzero(stays).tolist()})
    names: list[str | None] = []
    for node in placement.moved:
        leaf = graph.names[node].rpartition("/")[2] or _type_name(graph.operators[node])
        scope = placement.scopes[node]
        names.append(unique.claim(f"{scope}/{leaf}" if scope else leaf))
    return names


def _type_name(operator: str) -> str:
    return operator.rpartition("::")[2].partition(":")[0].replace("/", "_")


def _column(size: int, places: list[int], texts: Sequence[str] | str) -> list[str | None]:
    column: list[str | None] = [None] * size
    for at, place in enumerate(places):
        column[place] = texts if isinstance(texts, str) else texts[at]
    return column


def restore(splice: Splice) -> bool:
    """Undo `annotate` on every node, and say whether there was any to undo it on."""
    scan = splice.scan
    everyone = Entries(scan, scan.rows("Node"), _METADATA)
    rows = everyone.rows[everyone.owner[everyone.last(OLD_NAME)]]
    if not len(rows):
        return False
    found = Entries(scan, rows, _METADATA)
    had_empty = found.held_by(HAD_EMPTY_NAME).tolist()
    olds = zip(found.values(found.last(OLD_NAME)), had_empty, strict=True)
    names = [name if name or is_kept else None for name, is_kept in olds]
    splice.replace(rows, scan.single(scan.spans(rows), _NAME), strings(LAYOUT.number(_NAME), names))

    had_space = found.held_by(OLD_NAMESPACE) & found.held_by(NAMESPACE)
    spaces, old_spaces = found.last(NAMESPACE), found.last(OLD_NAMESPACE)
    old_values = found.values(old_spaces[had_space[found.owner[old_spaces]]])
    found.rewrite(splice, spaces[had_space[found.owner[spaces]]], NAMESPACE, old_values)
    is_ours = found.has_key(OLD_NAME, OLD_NAMESPACE, PATTERN, HAD_EMPTY_NAME)
    is_ours |= found.has_key(NAMESPACE) & ~had_space[found.owner]
    found.remove(splice, np.flatnonzero(is_ours))
    return True
