"""Outlining each pattern and module into an ONNX local function, nested as the fold is."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import onnx

from graphfold.ir.arrays import groups, ints
from graphfold.sdk import Graph
from graphfold.text import UniqueNames
from graphfold.tree.boxes import ROOT
from graphfold_adapters.onnx import calls
from graphfold_adapters.onnx.bodies import all_bodies, nested_graphs
from graphfold_adapters.onnx.boxes import callable_boxes, function_names

FUNCTIONS_IR_VERSION = 8
Body = onnx.GraphProto | onnx.FunctionProto


class _Library:
    """The new functions, by name and content: the bodies of alike nodes give the same ones."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self._names = UniqueNames({function.name for function in model.functions})
        self._operators = {schema.name for schema in onnx.defs.get_all_schemas_with_history()}
        self.functions: dict[tuple[str, bytes], onnx.FunctionProto] = {}

    def add(self, function: onnx.FunctionProto, wish: str) -> str:
        key = wish, function.SerializeToString(deterministic=True)
        if self.functions.setdefault(key, function) is function:
            # onnxruntime takes such a function for the operator, whatever its domain, and aborts.
            function.name = self._names.claim(f"{wish}Block" if wish in self._operators else wish)
        return self.functions[key].name


def with_functions(
    original: onnx.ModelProto, graphs: Sequence[Graph], reports: Sequence[Mapping[str, Any]]
) -> onnx.ModelProto:
    model = onnx.ModelProto()
    model.CopyFrom(original)
    library = _Library(model)
    # Inner bodies first: outlining a node copies what it holds.
    for body, graph, report in reversed(list(zip(all_bodies(model), graphs, reports, strict=True))):
        _outline_body(body, graph, report, library)
    if not (made := list(library.functions.values())):
        return model

    declared = [entry for function in model.functions for entry in function.opset_import]
    imports = {entry.domain: entry.version for entry in (*declared, *model.opset_import)}
    imports.setdefault(calls.DOMAIN, 1)
    for owner in (*made, *model.functions):
        _import_used(owner.opset_import, owner.node, imports)
    _import_used(model.opset_import, [node for f in made for node in f.node], imports)
    if calls.DOMAIN not in (i.domain for i in model.opset_import):
        model.opset_import.add(domain=calls.DOMAIN, version=imports[calls.DOMAIN])
    model.functions.extend(made)
    model.ir_version = max(model.ir_version, FUNCTIONS_IR_VERSION)
    return model


def _import_used(
    imports: Any, nodes: Sequence[onnx.NodeProto], versions: Mapping[str, int]
) -> None:
    inner = (node for graph in nested_graphs(nodes) for node in graph.node)
    used = {node.domain for node in (*nodes, *inner)} - {entry.domain for entry in imports}
    for domain in sorted(used):
        default = versions.get("ai.onnx" if not domain else "", 1)
        imports.add(domain=domain, version=versions.get(domain, default))


def _keep(field: Any, entries: Sequence[Any]) -> None:
    """Replace the content of a repeated field by entries that may come from it."""
    count = len(field)
    field.extend(entries)
    del field[:count]


def _outline_body(body: Body, graph: Graph, report: Mapping[str, Any], library: _Library) -> None:
    fixed = ints([node for node in graph.bodies if not calls.can_outline(body.node[node])])
    nesting = callable_boxes(graph, report, fixed)
    if not nesting.tables:
        return
    rank = nesting.item_graph(graph.flow.sources, graph.flow.targets).rank
    first_node = np.concatenate([np.arange(len(graph)), nesting.first_node])
    pages = {box: items[np.argsort(rank[items])] for box, items in groups(nesting.page_of_item)}
    results = (
        body.output[:] if isinstance(body, onnx.FunctionProto) else [v.name for v in body.output]
    )
    uses = Counter(results + [name for node in body.node for name in calls.reads(node)])
    node_of = dict(enumerate(body.node))
    call_names = UniqueNames(set(graph.names))
    wishes = function_names(graph, nesting.tables)

    for table, start in reversed(
        list(zip(nesting.tables, nesting.first_box.tolist(), strict=False))
    ):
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
            function, new_calls = calls.outline(list(alike.values()), uses)
            name = library.add(function, wishes[table])
            for box, call in zip(alike, new_calls, strict=True):
                call.op_type, call.name = name, call_names.claim(f"{name}_{box - start}")
                node_of[len(graph) + box] = call

    _keep(body.node, [node_of[item] for item in pages[ROOT].tolist()])
    inside = {name for node in node_of.values() for name in node.output}
    inside -= {name for node in body.node for name in node.output}
    _keep(body.value_info, [value for value in body.value_info if value.name not in inside])
