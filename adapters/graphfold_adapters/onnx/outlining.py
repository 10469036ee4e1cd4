"""Replacing the boxes of one body by calls, nested as the fold is."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import onnx

from graphfold.ir.arrays import groups
from graphfold.sdk import Graph
from graphfold.text import UniqueNames
from graphfold.tree.boxes import ROOT, Nesting
from graphfold_adapters.onnx import calls, expansion, operators
from graphfold_adapters.onnx.boxes import function_names
from graphfold_adapters.onnx.library import Library
from graphfold_adapters.onnx.signatures import Values

Body = onnx.GraphProto | onnx.FunctionProto


def keep(field: Any, entries: Sequence[Any]) -> None:
    """Replace the content of a repeated field by entries that may come from it."""
    count = len(field)
    field.extend(entries)
    del field[:count]


def outline_body(
    body: Body,
    graph: Graph,
    nesting: Nesting,
    library: Library,
    *,
    versions: Mapping[str, int],
    named: Collection[str],
    hinted: Collection[str],
    is_main: bool,
) -> None:
    """Raises `expansion.Mismatch`, and leaves the body as it is, if the calls fail their check."""
    # By item: its place in the running order, a node in it, and the ONNX node or call that it is.
    rank = nesting.item_graph(graph.flow.sources, graph.flow.targets).rank
    first_node = np.concatenate([np.arange(len(graph)), nesting.first_node])
    node_of = dict(enumerate(body.node))
    pages = {box: items[np.argsort(rank[items])] for box, items in groups(nesting.page_of_item)}
    results = (
        body.output[:] if isinstance(body, onnx.FunctionProto) else [v.name for v in body.output]
    )
    needed = {*results, *named}
    uses = Counter([*needed, *(name for node in body.node for name in calls.reads(node))])
    order = np.argsort(graph.flow.rank).tolist()
    values = Values(body, graph, order, is_main)
    call_names = UniqueNames(set(graph.names))
    wishes = function_names(graph, nesting.tables)

    tables = list(zip(nesting.tables, nesting.first_box.tolist(), strict=False))
    for table, start in reversed(tables):  # inner boxes first
        # `rows` has the items of each box, all in the running order of the first box's.
        depths = nesting.depth[start : start + table.count, None]
        columns = nesting.column_at(int(depths[0, 0]), first_node[pages[start]])
        rows = nesting.item_at(depths, table.instances[:, columns]).tolist()
        if len(columns) == 1:  # a function of one call would only cost a click
            node_of.update(
                (len(graph) + box, node_of[row[0]]) for box, row in enumerate(rows, start)
            )
            continue
        forms: defaultdict[Hashable, dict[int, calls.Instance]] = defaultdict(dict)
        for box, row in enumerate(rows, start):
            instance = calls.Instance([node_of[item] for item in row])
            forms[instance.form()][box] = instance
        for alike in forms.values():
            function, new_calls, hints = calls.outline(list(alike.values()), uses, hinted)
            operators.import_used(function.opset_import, function.node, versions)
            name = library.add(function, wishes[table], new_calls, values, hints)
            for box, call in zip(alike, new_calls, strict=True):
                call.op_type, call.name = name, call_names.claim(f"{name}_{box - start}")
                node_of[len(graph) + box] = call

    outlined = [node_of[item] for item in pages[ROOT].tolist()]
    needed.update(hinted)
    expansion.check([node_of[node] for node in order], outlined, library.functions, needed)
    inside = {name for node in body.node for name in node.output}
    inside -= {name for node in outlined for name in node.output}
    keep(body.node, outlined)
    keep(body.value_info, [value for value in body.value_info if value.name not in inside])
