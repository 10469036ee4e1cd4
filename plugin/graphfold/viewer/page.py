"""One self-contained HTML file for exploring a fold."""

import html
import json
import re
from collections import defaultdict
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from graphfold.ir.arrays import groups, intern
from graphfold.ir.graph import Graph
from graphfold.ir.vocabulary import PLUMBING, roles_of, type_of
from graphfold.ir.wiring import ATTENDS, HEAVY
from graphfold.text import counted, shortened
from graphfold.tree.boxes import ROOT, BoxTable
from graphfold.tree.fold import Fold
from graphfold.viewer.drawings import Draughtsman
from graphfold.viewer.sidebar import differences, sidebar_tree

MAX_VALUE = 300  # characters of an attribute
_STYLES = ("tree.css", "page.css")
_SCRIPTS = ("tree.js", "model.js", "canvas.js", "inspector.js", "search.js", "page.js")


def render_page(title: str, folds: Sequence[Fold], served: int) -> bytes:
    static = files("graphfold.viewer") / "static"
    index = {fold.graph: number for number, fold in enumerate(folds)}
    graphs = [_graph_data(fold, index) for fold in folds]
    graphs[served]["isServed"] = True
    data = json.dumps(graphs, separators=(",", ":"))
    parts = {
        "title": html.escape(title),
        "style": "".join((static / name).read_text("utf-8") for name in _STYLES),
        "drawing": (static / "drawing.css").read_text("utf-8"),
        "script": "".join((static / name).read_text("utf-8") for name in _SCRIPTS),
        "data": data.replace("<", "\\u003c"),
    }
    # In one pass, so that nothing in a name is taken for a slot.
    page = re.sub(
        r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], (static / "page.html").read_text("utf-8")
    )
    return page.encode(errors="replace")


def _graph_data(fold: Fold, index: dict[Graph, int]) -> dict[str, Any]:
    graph, nesting, pages = fold.graph, fold.nesting, fold.pages
    paths = fold.box_paths(str)
    box_labels = [
        path[len(paths[parent]) :].lstrip("/")
        for path, parent in zip(paths, nesting.parent.tolist(), strict=False)
    ]
    nodes, fed = _node_data(graph)
    operators = [name.rpartition("::")[2] for name in graph.operators]
    notes = _notes(fold)
    draughtsman = Draughtsman(fold, operators + box_labels, notes, fed)
    items_on = dict(groups(pages.page))
    top = items_on.pop(ROOT, np.zeros(0, dtype=np.int64))

    tables, contents = [], []
    for number, items in items_on.items():
        table, first_box = nesting.tables[number], nesting.first_box[number]
        drawing = draughtsman.draw(number, items)
        tables.append({"kind": table.kind.value, "note": notes[table], "drawing": drawing})
        columns = nesting.column_at(int(nesting.depth[first_box]), pages.first_node[items])
        depths = nesting.depth[first_box : first_box + table.count, None]
        contents += nesting.item_at(depths, table.instances[:, columns]).tolist()
    return {
        "name": graph.name,
        "nodes": nodes,
        "edges": [graph.edges.sources.tolist(), graph.edges.targets.tolist()],
        "bodies": {node: [index[b] for b in bodies] for node, bodies in graph.bodies.items()},
        "top": {"drawing": draughtsman.draw(ROOT, top), "items": pages.items[top].tolist()},
        "blocks": tables,
        "boxes": {"block": nesting.table_of.tolist(), "label": box_labels, "items": contents},
        "stacks": {box: members.tolist() for box, members in fold.members.items() if len(members)},
        "tree": sidebar_tree(fold, range(len(nesting))) | {"differences": differences(fold, int)},
    }


def _notes(fold: Fold) -> dict[BoxTable, str]:
    """The line under a box's name. On a run and on its members, it says that they differ."""
    table_of = fold.nesting.table
    notes = {table: counted(table.size, "node") for table in fold.nesting.tables}
    for boxes in fold.families.values():
        for number, table in enumerate(dict.fromkeys(map(table_of, boxes.tolist())), 1):
            notes[table] += f", variant {number}"
    for run, members in {table_of(box): boxes for box, boxes in fold.members.items()}.items():
        if (variants := len(set(map(table_of, members.tolist())))) > 1:
            notes[run] += f", {variants} variants"
    return notes


def _node_data(graph: Graph) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The nodes, with what repeats among them stored once, and the readers of each graph input."""
    fed: defaultdict[str, list[int]] = defaultdict(list)
    weights: dict[int, list[str]] = {}
    records = []
    for node, operator in enumerate(graph.operators):
        details = graph.details(node)
        for tensor in details.inputs:
            fed[f"{tensor.name} {tensor.type}"].append(node)
        if details.parameters:
            weights[node] = [f"{tensor.name} {tensor.type}" for tensor in details.parameters]
        attributes = tuple((k, shortened(v, MAX_VALUE)) for k, v in details.attributes.items())
        weight = (
            "heavy"
            if roles_of(operator) & (HEAVY | ATTENDS)
            else "light"
            if type_of(operator) in PLUMBING
            else ""
        )
        records.append((operator, weight, attributes, tuple(t.type for t in details.outputs)))
    record, distinct = intern(records)
    cuts = [name.rfind("/") + 1 for name in graph.names]
    prefix, prefixes = intern(name[:cut] for name, cut in zip(graph.names, cuts, strict=True))
    data = {
        "record": record.tolist(),
        "records": distinct,
        "prefix": prefix.tolist(),
        "prefixes": prefixes,
        "leaf": [name[cut:] for name, cut in zip(graph.names, cuts, strict=True)],
        "weights": weights,
    }
    return data, fed
