"""The boxes that MindInsight draws for a folded file, whichever options folded it."""

import re
from collections import Counter, defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from graphfold.ir.arrays import ints
from graphfold.ir.model import Model
from graphfold.loading import read_model
from graphfold.mining.labels import Labeller
from graphfold.options import Options
from graphfold.pipeline import find_folds
from graphfold.structure.phases import PHASES
from graphfold.tree.boxes import BoxTable, Kind, Nesting
from graphfold.tree.fold import Fold
from graphfold.tree.pages import Pages
from graphfold.viewer.sidebar import differences, sidebar_tree

_NUMBERING = re.compile(r"(\.block)?([_.]\d+)*$")
_STACK = re.compile(r"×\d+$")


def drawn_tree(path: Path, options: Options) -> dict[str, Any]:
    """The block tree, keyed by scope. Folding again gives it exactly, if it gives this file."""
    model = read_model(path)
    nodes = model.stored_nodes()
    marks = [(node.scope, node.pattern) for node in nodes]
    [fold] = find_folds(model, options)
    placement = fold.placement(model.scope_name)
    if list(zip(placement.scopes, placement.patterns, strict=True)) == marks:
        tree = sidebar_tree(fold, fold.box_paths(model.scope_name))
    else:
        tree = _tree_of_marks(model, marks)
    return tree | {"differences": differences(fold, lambda node: asdict(nodes[node]))}


def _tree_of_marks(model: Model, marks: list[tuple[str, str]]) -> dict[str, Any]:
    nodes_in: defaultdict[str, list[int]] = defaultdict(list)
    for node, (scope, _) in enumerate(marks):
        while scope:
            nodes_in[scope].append(node)
            scope = scope.rpartition("/")[0]
    alike: defaultdict[tuple[Kind, str, int], list[str]] = defaultdict(list)
    for scope, (kind, name) in _classify(model, marks, nodes_in).items():
        alike[kind, name, len(nodes_in[scope])].append(scope)
    scopes_of = {
        BoxTable(kind, ints([nodes_in[scope] for scope in scopes]), name): scopes
        for (kind, name, _), scopes in alike.items()
    }
    [graph] = model.graphs
    nesting = Nesting(len(graph), list(scopes_of))
    fold = Fold(
        graph,
        Pages(Labeller(Options.match).wiring(graph), nesting),
        "keep",
        "",
        "",
        np.ones(len(graph), bool),
    )
    return sidebar_tree(fold, [scope for table in nesting.tables for scope in scopes_of[table]])


def _stem(scope: str) -> str:
    return _NUMBERING.sub("", scope.rpartition("/")[2])


def _classify(
    model: Model, marks: list[tuple[str, str]], nodes_in: dict[str, list[int]]
) -> dict[str, tuple[Kind, str]]:
    """The scopes that are phases, stacks or instances, with the name of their block."""
    phases = {model.scope_name(name): name for name in PHASES}
    patterns = {model.scope_name(name).replace("/", "_"): name for _, name in marks if name}
    own_pattern = dict(marks)
    twins = Counter((_stem(scope), len(nodes)) for scope, nodes in nodes_in.items())
    kinds = {}
    around = {"": ("", 1)}  # the innermost pattern at each scope, and how often it occurs
    for scope in sorted(nodes_in, key=len):
        stem, nodes, name = _stem(scope), nodes_in[scope], ""
        outer, copies = around[scope] = around[scope.rpartition("/")[0]]
        if scope in phases:
            kinds[scope] = Kind.PHASE, phases[scope]
        elif _STACK.search(stem):
            kinds[scope] = Kind.STACK, stem
        elif scope in own_pattern:
            name = own_pattern[scope]
        elif stem in patterns:
            name = patterns[stem]
        elif twins[stem, len(nodes)] > copies and all(marks[node][1] for node in nodes):
            name = stem  # a pattern made only of other patterns marks no node
        if name and name != outer:
            kinds[scope] = Kind.PATTERN, name
            around[scope] = name, twins[stem, len(nodes)]
    return kinds
