"""Putting the author's modules and those of the data flow together."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from graphfold.ir.arrays import Bools, Ints
from graphfold.structure.modules import SMALL_MODULE, TOP, Draft, Modules, Purpose
from graphfold.structure.roles import NONE, Roles

_PARTS = (Purpose.ATTENTION, Purpose.FEED_FORWARD, Purpose.PART)


def complete_claims(named: Modules, claimed: Bools, segment: Ints, roles: Roles) -> None:
    """Give each node of the stream that no name speaks of the module around its segment."""
    placed = roles.stream & (segment != NONE)
    count = int(segment.max(initial=NONE)) + 1
    witnesses = placed & claimed
    around = named.around_groups(segment[witnesses], named.owner[witnesses], count)
    # If only its norm has a name, a part lies beside that norm and not in it.
    has_heavy = np.bincount(segment[placed & roles.heavy], minlength=count) > 0
    is_leaf = named.end[around] == around + 1
    only_light = is_leaf & (named.count(roles.heavy & claimed)[around] == 0)
    around = np.where(has_heavy & only_light, named.parent[around], around)
    named.owner[placed & ~claimed] = around[segment[placed & ~claimed]]


def too_small(named: Modules, roles: Roles, counted: Bools) -> Bools:
    """The author's modules that are one operator with its bias, or little more."""
    heavy, stream = named.count(roles.heavy), named.count(roles.stream & counted)
    return (heavy < 2) & (stream < SMALL_MODULE)


def merged(named: Modules, flow: Modules, roles: Roles) -> Modules:
    """The author's modules, with those of the data flow where the author's say too little.

    A module that both know keeps its author's name, and learns its purpose.
    """
    if len(named) == 1:
        return flow
    nodes, starts = flow.members()
    sizes, draft = flow.count(), Draft(named)
    heavy_in: list[int] = named.count(roles.heavy).tolist()
    for module in range(1, len(flow)):
        entry = flow.entries[module]
        own = nodes[starts[module] : starts[module] + sizes[module]]
        core = own[roles.heavy[own]] if roles.heavy[own].any() else own
        heavy = int(roles.heavy[own].sum())
        chains = {owner: _chain(draft, owner) for owner in set(draft.owner[own].tolist())}
        held = [chains[owner] for owner in draft.owner[core].tolist()]
        if not held:
            continue
        depth = _common_length(held)
        same = [m for m in held[0][1:depth] if heavy_in[m] == heavy and _is_open(draft, m)]
        if same and (heavy or entry.purpose is Purpose.EMBEDDING):
            # Of several with the same heavy nodes, a layer is the outermost. A norm is no layer.
            known = same[0] if entry.purpose is not Purpose.LAYER else _layer_among(draft, same)
            authors = draft.entries[known]
            draft.entries[known] = replace(
                authors, purpose=entry.purpose, name=authors.name or entry.name
            )
            continue
        page = held[0][depth - 1]
        children = Counter(chain[depth] for chain in held if len(chain) > depth)
        crosses = any(heavy_in[child] != count for child, count in children.items())
        if crosses or (heavy and heavy == heavy_in[page] and page != TOP):
            continue
        if not _adds_something(draft, entry.purpose, children, len(core), page):
            continue
        added = draft.add(entry, page, own[draft.owner[own] == page])
        heavy_in.append(heavy)
        for chain in chains.values():
            is_child = len(chain) > depth and chain[depth - 1] == page
            if is_child and (chain[depth] in children or not heavy_in[chain[depth]]):
                draft.parent[chain[depth]] = added
    return draft.finish()


def _is_open(draft: Draft, module: int) -> bool:
    return draft.entries[module].purpose is Purpose.UNKNOWN


def _layer_among(draft: Draft, same: list[int]) -> int:
    numbered = [module for module in same if draft.entries[module].number is not None]
    return numbered[0] if numbered else same[0]


def _chain(draft: Draft, module: int) -> list[int]:
    """The modules from `TOP` down to this one."""
    chain = [module]
    while chain[-1] != TOP:
        chain.append(draft.parent[chain[-1]])
    return chain[::-1]


def _common_length(chains: list[list[int]]) -> int:
    first, last = min(chains), max(chains)
    pairs = enumerate(zip(first, last, strict=False))
    return next((at for at, (one, other) in pairs if one != other), len(first))


def _adds_something(
    draft: Draft, purpose: Purpose, children: Counter[int], core: int, page: int
) -> bool:
    """Whether a box around these children, and the rest of its core, tells a reader more."""
    entries = [draft.entries[child] for child in children]
    if purpose is Purpose.LAYER:
        is_one_list = len({e.name for e in entries}) == 1 and entries[0].number is not None
        in_layer = draft.entries[page].purpose is Purpose.LAYER and not entries
        return not in_layer and not (is_one_list and children.total() == core)
    if purpose in _PARTS:
        return 2 * children.total() < core
    return not entries and (page == TOP or draft.entries[page].purpose is not Purpose.LAYER)
