"""The steps from a graph to its fold."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graphfold.errors import GraphfoldError
from graphfold.ir.arrays import ints, sorting
from graphfold.ir.blocks import Block, BrokenRule, Kind, Nesting
from graphfold.ir.fold import Fold
from graphfold.ir.graph import Graph
from graphfold.ir.pages import Pages
from graphfold.ir.wiring import Miner, Wiring
from graphfold.mining.naming import name_blocks
from graphfold.mining.phases import find_phases
from graphfold.mining.scopes import Scopes
from graphfold.mining.sections import find_sections
from graphfold.mining.stacks import find_stacks
from graphfold.mining.verify import verify
from graphfold.options import Options

# Exporters that keep scopes honest stay under 5%; MindSpore's training graphs are over 25%.
MAX_LOOPED_SHARE = 0.12


def fold_graph(graph: Graph, wiring: Wiring, miner: Miner, options: Options) -> Fold:
    scopes, mode, reason = _choose_scopes(graph, wiring, options)
    given = scopes if mode == "keep" else find_phases(graph)
    try:
        blocks = _mine(wiring, given, miner, options)
        blocks += find_stacks(_pages(wiring, blocks, may_loop=bool(scopes)))
        blocks = [_in_file_order(block) for block in blocks]
        pages = _with_sections(graph, wiring, blocks, bool(scopes), options.page_size)
        verify(wiring, pages.nesting, scopes)
    except BrokenRule as broken:
        raise GraphfoldError(f"the miner {options.miner!r} broke a rule: {broken}") from broken
    fold = Fold(graph, pages, mode, reason)
    name_blocks(fold)
    return fold


def _choose_scopes(graph: Graph, wiring: Wiring, options: Options) -> tuple[list[Block], str, str]:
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


def _pages(wiring: Wiring, blocks: Sequence[Block], may_loop: bool) -> Pages:
    pages = Pages(wiring, Nesting(len(wiring), blocks))
    loops = pages.loops() if may_loop else []
    return Pages(wiring, Nesting(len(wiring), [*blocks, *loops])) if loops else pages


def _with_sections(
    graph: Graph, wiring: Wiring, blocks: list[Block], may_loop: bool, page_size: int
) -> Pages:
    pinned = np.isin(np.arange(len(graph)), graph.pinned)
    while True:
        pages = _pages(wiring, blocks, may_loop)
        if not (sections := find_sections(pages, pinned, page_size)):
            has_loops = len(pages.nesting.blocks) > len(blocks)
            return Pages(wiring, Nesting(len(wiring), blocks)) if has_loops else pages
        blocks = blocks + sections


def _mine(wiring: Wiring, given: list[Block], miner: Miner, options: Options) -> list[Block]:
    """The given boxes, with those that repeat made patterns, and what repeats on their pages."""
    pages = _pages(wiring, given, may_loop=any(block.paths for block in given))
    found = []
    for rows in map(ints, miner(pages.acyclic, options)):
        if rows.ndim != 2 or not rows.size or rows.min() < 0 or rows.max() >= len(pages.items):
            raise BrokenRule("a pattern is not a table of nodes")
        if (pages.wiring.labels[rows] != pages.wiring.labels[rows[0]]).any():
            raise BrokenRule("the instances of a pattern differ in an operator")
        found.append(Block(Kind.PATTERN, pages.expand(rows)))
    found = [block for block in found if options.allows(block.size, block.count)]

    # Of two patterns with the very same nodes, the one with more instances stays.
    starts: defaultdict[int, set[int]] = defaultdict(set)
    blocks = []
    for block in sorted([*found, *given], key=lambda block: -block.count):
        repeats = options.allows(block.size, block.count)
        if repeats and int(block.instances[0].min()) not in starts[block.size]:
            starts[block.size].update(block.instances.min(axis=1).tolist())
            blocks.append(replace(block, kind=Kind.PATTERN))
        elif block.kind is not Kind.PATTERN:
            blocks.append(block)
    return blocks


def _in_file_order(block: Block) -> Block:
    rows = sorting(block.instances.min(axis=1))
    instances = block.instances[rows]
    paths = block.paths and [block.paths[row] for row in rows.tolist()]
    return replace(block, instances=instances[:, np.argsort(instances[0])], paths=paths)
