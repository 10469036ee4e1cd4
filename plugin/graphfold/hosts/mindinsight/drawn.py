"""The boxes that MindInsight draws for a folded file, whichever options folded it."""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from google.protobuf.empty_pb2 import Empty
from google.protobuf.unknown_fields import UnknownFieldSet

from graphfold import api
from graphfold.ir.arrays import ints
from graphfold.ir.blocks import PHASES, Block, Kind, Nesting
from graphfold.ir.fold import Fold
from graphfold.ir.model import Model
from graphfold.ir.pages import Pages
from graphfold.mining.labels import Labeller
from graphfold.options import Options
from graphfold.viewer.blocks import block_tree, differences

# Field numbers in MindInsight's graph files. Adapters undo a fold as they read, so cannot tell.
_GRAPH, _NODE, _SCOPE, _ATTRIBUTE, _NAME, _VALUE, _TEXT = 4, 1, 4, 5, 1, 2, 7
_ID, _OPERATOR, _FULL_NAME = 2, 3, 8
_PATTERN = b"graphfold_pattern"
_NUMBERING = re.compile(r"(\.block)?([_.]\d+)*$")
_RECORDED = re.compile(r"\[:(scalar|image|histogram|tensor)\]$", re.IGNORECASE)
_STACK = re.compile(r"×\d+$")


def drawn_tree(path: Path, options: Options) -> dict[str, Any]:
    """The block tree, keyed by scope. Folding again gives it exactly, if it gives this file."""
    model = api.read(path)
    nodes = _fields(b"".join(_fields(path.read_bytes())[_GRAPH]))[_NODE]
    marks = _marks(nodes)
    [fold] = api.fold_model(model, options)._folds
    placement = fold.placement(model.scope_name)
    if list(zip(placement.scopes, placement.patterns, strict=True)) == marks:
        tree = block_tree(fold, fold.box_paths(model.scope_name))
    else:
        tree = _tree_of_marks(model, marks)
    return tree | {"differences": differences(fold, lambda node: _address(nodes[node]))}


def _fields(message: bytes) -> defaultdict[int, list[Any]]:
    fields = defaultdict(list)
    found: Any = UnknownFieldSet(Empty.FromString(message))  # its stubs lack iteration
    for field in found:
        fields[field.field_number].append(field.data)
    return fields


def _address(node: bytes) -> dict[str, str]:
    """What it takes to find a node in the canvas, with the name that MindInsight gives it."""
    fields = _fields(node)
    scope, operator, short, name = (
        b"".join(fields[number]).decode(errors="replace")
        for number in (_SCOPE, _OPERATOR, _ID, _FULL_NAME)
    )
    if not name or _RECORDED.search(name):
        number = short if name else short.rpartition("/")[2].rpartition("op")[2]
        name = f"{scope}/{operator}-op{number}".removeprefix("/")
    return {"scope": scope, "operator": operator, "name": name}


def _marks(nodes: list[bytes]) -> list[tuple[str, str]]:
    """The scope and the innermost pattern of each node."""
    marks = []
    for node in map(_fields, nodes):
        pattern = b""
        for attribute in (_fields(a) for a in node[_ATTRIBUTE] if _PATTERN in a):
            if attribute[_NAME] == [_PATTERN]:
                pattern = b"".join(_fields(b"".join(attribute[_VALUE]))[_TEXT])
        scope = b"".join(node[_SCOPE])
        marks.append((scope.decode(errors="replace"), pattern.decode(errors="replace")))
    return marks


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
        Block(kind, ints([nodes_in[scope] for scope in scopes]), name): scopes
        for (kind, name, _), scopes in alike.items()
    }
    [graph] = model.graphs
    nesting = Nesting(len(graph), list(scopes_of))
    fold = Fold(graph, Pages(Labeller(Options.match).wiring(graph), nesting), "keep", "")
    return block_tree(fold, [scope for block in nesting.blocks for scope in scopes_of[block]])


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
