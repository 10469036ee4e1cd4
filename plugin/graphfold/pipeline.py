"""The steps from a model to the fold of each of its graphs."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphfold import plugins
from graphfold.errors import GraphfoldError, blaming
from graphfold.ir.arrays import ints, sorting
from graphfold.ir.graph import Graph
from graphfold.ir.model import Model
from graphfold.ir.wiring import Miner, Wiring
from graphfold.mining.labels import Labeller
from graphfold.mining.scopes import Scopes
from graphfold.options import Options
from graphfold.structure.phases import find_phases
from graphfold.text import counted
from graphfold.tree.boxes import BoxTable, BrokenRule, Kind, Nesting
from graphfold.tree.fold import Fold
from graphfold.tree.naming import name_blocks
from graphfold.tree.pages import Pages
from graphfold.tree.sections import find_sections
from graphfold.tree.stacks import find_stacks
from graphfold.tree.verify import verify

log = logging.getLogger("graphfold")

# Exporters that keep scopes honest stay under 5%; MindSpore's training graphs are over 25%.
MAX_LOOPED_SHARE = 0.12


def find_folds(model: Model, options: Options) -> list[Fold]:
    """One for each graph."""
    miner, labeller = plugins.find_miner(options.miner), Labeller(options.match)
    log.info("folding %s", counted(sum(map(len, model.graphs)), "node"))
    with blaming(model):
        return [fold_graph(g, labeller.wiring(g), miner, options) for g in model.graphs]


def fold_graph(graph: Graph, wiring: Wiring, miner: Miner, options: Options) -> Fold:
    scopes, mode, reason = _choose_scopes(graph, wiring, options)
    given = scopes if mode == "keep" else find_phases(graph)
    try:
        tables = _mine(wiring, given, miner, options)
        tables += find_stacks(_pages(wiring, tables, may_loop=bool(scopes)))
        tables = [_in_file_order(table) for table in tables]
        pages = _with_sections(graph, wiring, tables, bool(scopes), options.page_size)
        verify(wiring, pages.nesting, scopes)
    except BrokenRule as broken:
        raise GraphfoldError(f"the miner {options.miner!r} broke a rule: {broken}") from broken
    fold = Fold(graph, pages, mode, reason)
    name_blocks(fold)
    return fold


def _choose_scopes(
    graph: Graph, wiring: Wiring, options: Options
) -> tuple[list[BoxTable], str, str]:
    """The scopes to keep, the mode, and why if it was ours to choose."""
    if options.scopes == "rebuild":
        return [], "rebuild", ""
    if not any(graph.scope_table[1]):
        return ([], "keep", "") if options.scopes == "keep" else ([], "rebuild", "it has none")
    scopes = Scopes(graph, wiring)
    if options.scopes == "keep":
        return scopes.classify(), "keep", ""
    if (share := scopes.looped_share()) > MAX_LOOPED_SHARE:
        return [], "rebuild", f"they put {share:.0%} of the edges on false loops"
    return scopes.classify(), "keep", "they are sound"


def _pages(wiring: Wiring, tables: Sequence[BoxTable], may_loop: bool) -> Pages:
    pages = Pages(wiring, Nesting(len(wiring), tables))
    loops = pages.loops() if may_loop else []
    return Pages(wiring, Nesting(len(wiring), [*tables, *loops])) if loops else pages


def _with_sections(
    graph: Graph, wiring: Wiring, tables: list[BoxTable], may_loop: bool, page_size: int
) -> Pages:
    pinned = np.isin(np.arange(len(graph)), graph.pinned)
    while True:
        pages = _pages(wiring, tables, may_loop)
        if not (sections := find_sections(pages, pinned, page_size)):
            has_loops = len(pages.nesting.tables) > len(tables)
            return Pages(wiring, Nesting(len(wiring), tables)) if has_loops else pages
        tables = tables + sections


def _mine(wiring: Wiring, given: list[BoxTable], miner: Miner, options: Options) -> list[BoxTable]:
    """The given boxes, with those that repeat made patterns, and what repeats on their pages."""
    pages = _pages(wiring, given, may_loop=any(table.paths for table in given))
    found = []
    for rows in map(ints, miner(pages.acyclic, options)):
        if rows.ndim != 2 or not rows.size or rows.min() < 0 or rows.max() >= len(pages.items):
            raise BrokenRule("a pattern is not a table of nodes")
        if (pages.wiring.labels[rows] != pages.wiring.labels[rows[0]]).any():
            raise BrokenRule("the instances of a pattern differ in an operator")
        found.append(BoxTable(Kind.PATTERN, pages.expand(rows)))
    found = [table for table in found if options.allows(table.size, table.count)]

    # Of two patterns with the very same nodes, the one with more instances stays.
    starts: defaultdict[int, set[int]] = defaultdict(set)
    tables = []
    for table in sorted([*found, *given], key=lambda table: -table.count):
        repeats = options.allows(table.size, table.count)
        if repeats and int(table.instances[0].min()) not in starts[table.size]:
            starts[table.size].update(table.instances.min(axis=1).tolist())
            tables.append(replace(table, kind=Kind.PATTERN))
        elif table.kind is not Kind.PATTERN:
            tables.append(table)
    return tables


def _in_file_order(table: BoxTable) -> BoxTable:
    rows = sorting(table.instances.min(axis=1))
    instances = table.instances[rows]
    paths = table.paths and [table.paths[row] for row in rows.tolist()]
    return replace(table, instances=instances[:, np.argsort(instances[0])], paths=paths)
