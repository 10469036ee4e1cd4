"""Settling what each module is called, and dropping those that only wrap another."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from graphfold.ir.arrays import Bools
from graphfold.structure.idioms import Idioms
from graphfold.structure.modules import SMALL_MODULE, TOP, Module, Modules, Purpose
from graphfold.structure.paths import names_an_operator
from graphfold.structure.roles import Roles

MAX_COMPOSITE = 32  # nodes of a spelled-out norm or activation, with its constants
MAX_STAGES = 8  # more numbered modules in one list are layers, whatever they hold
_SHELLS = ("", "Model", "Module", "Net", "Network", "Default")
_BY_PURPOSE = {Purpose.ATTENTION: ["Attention"], Purpose.FEED_FORWARD: ["FeedForward"]}
_INSIDE = {"Attention": ["SelfAttention"], "Layer": ["Block", "Sublayer"], "Block": ["Layer"]}
_INSIDE["BatchNorm"] = ["Normalize"]


def without_wrappers(modules: Modules) -> Modules:
    """Of modules with the very same nodes one stays. `TOP` takes the name of the whole model."""
    sizes, entries = modules.count(), modules.entries
    dropped = sizes == 0
    dropped |= (sizes < SMALL_MODULE) & modules.having(Purpose.UNKNOWN) & ~_by_author(modules)
    dropped |= (sizes < 2) & ~modules.having(Purpose.EMBEDDING, Purpose.HEAD)
    heir = np.arange(len(modules))
    for inner in np.flatnonzero((sizes == sizes[modules.parent]) & ~dropped)[1:].tolist():
        outer = heir[inner] = heir[modules.parent[inner]]
        dropped[inner] = True
        if outer == TOP or _says_more(entries[inner], entries[outer]):
            entries[outer] = entries[inner]
        elif entries[outer].purpose is Purpose.UNKNOWN:
            entries[outer] = replace(entries[outer], purpose=entries[inner].purpose)
    # Whoever exports a model tends to wrap it in one of their own.
    is_shell = np.array([entry.name in _SHELLS for entry in entries]) & (2 * sizes > sizes[TOP])
    return modules.without(dropped | is_shell)


def _by_author(modules: Modules) -> Bools:
    return np.array([entry.is_authors for entry in modules.entries])


def _says_more(inner: Module, outer: Module) -> bool:
    if inner.purpose is Purpose.LAYER or not outer.name:
        return True
    return inner.is_class and not outer.is_class and not names_an_operator(inner.name)


def borrow_names(modules: Modules, scoped: Modules, roles: Roles) -> None:
    """Name a module of the data flow after the author's, if one lost its box but fits."""
    if len(scoped) == 1:
        return
    nodes, starts = modules.members()
    sizes, has_stream = modules.count(), scoped.count(roles.stream) > 0
    taken = {entry.name for entry in modules.entries if entry.is_authors}
    votes: defaultdict[str, Counter[tuple[str, bool]]] = defaultdict(Counter)
    for module, entry in enumerate(modules.entries):
        if entry.is_authors or module == TOP:
            continue
        own = nodes[starts[module] : starts[module] + sizes[module]]
        if entry.purpose is Purpose.HELPERS:
            claims = scoped.owner[own]
            apart = claims[~has_stream[claims]]
            claims = apart if 2 * len(apart) > len(own) and entry.name != "Shapes" else own[:0]
        else:
            claims = scoped.owner[own[roles.heavy[own]]]
        lender = TOP
        if len(claims):
            lender = int(scoped.around(claims.min(keepdims=True), claims.max(keepdims=True))[0])
        found = scoped.entries[lender]
        fits = found.is_class and found.name not in taken and not names_an_operator(found.name)
        is_whole = entry.purpose not in (Purpose.STAGE, Purpose.EMBEDDING, Purpose.HEAD)
        votes[entry.name][(found.name, found.is_class) if fits and is_whole else ("", False)] += 1
    chosen = {name: tally.most_common(1)[0][0] for name, tally in votes.items()}
    wishes = Counter(name for name, _ in chosen.values())
    for module, entry in enumerate(modules.entries):
        name, is_class = chosen.get(entry.name, ("", False))
        if name and wishes[name] == 1 and not entry.is_authors:
            modules.entries[module] = replace(entry, name=name, is_class=is_class)


def name_the_model(modules: Modules, scoped: Modules, roles: Roles) -> None:
    """`TOP` takes the innermost class around all heavy nodes, not that of the training step."""
    heavy = scoped.count(roles.heavy)
    for module in np.flatnonzero((heavy == heavy[TOP]) & (heavy > 1)).tolist():
        if scoped.entries[module].is_class:
            modules.entries[TOP] = scoped.entries[module]


def settle_names(modules: Modules, idioms: Idioms) -> None:
    """Stages get their number, and no module has the name of one around it."""
    entries, parents = modules.entries, modules.parent.tolist()
    nodes, starts = modules.members()
    sizes = modules.count()
    layers = modules.total(modules.having(Purpose.LAYER)).tolist()
    lists: defaultdict[tuple[int, str], list[int]] = defaultdict(list)
    for module, entry in enumerate(entries):
        if module == TOP:
            continue
        own = nodes[starts[module] : starts[module] + sizes[module]]
        is_plain = modules.end[module] == module + 1 and entry.purpose is Purpose.UNKNOWN
        is_attribute = entry.is_authors and not entry.is_class
        in_layer = entries[parents[module]].purpose is Purpose.LAYER
        if is_attribute and in_layer and entry.name in ("Layer", "Block") and entry.number is None:
            entries[module] = entry = replace(entry, name="Branch")
        elif is_attribute and is_plain and len(own) <= MAX_COMPOSITE:
            name = idioms.composite(own) or entry.name or idioms.name(own)
            entries[module] = entry = replace(entry, name=name)
        elif not entry.name:
            entries[module] = entry = replace(entry, name="Block")
        if entry.number is not None:
            lists[parents[module], entry.name].append(module)

    for members in lists.values():
        holds_layers = any(
            layers[m] > 1 and entries[m].purpose is not Purpose.LAYER for m in members
        )
        is_uniform = len({int(sizes[m]) for m in members}) == 1 and len(members) > 4
        if holds_layers and 1 < len(members) <= MAX_STAGES and not is_uniform:
            for module in members:
                entry = entries[module]
                gap = "_" if any(map(str.isdigit, entry.name)) else ""
                name = f"{entry.name}{gap}{entry.number}"
                entries[module] = replace(entry, name=name, purpose=Purpose.STAGE)

    around: list[frozenset[str]] = [frozenset()] * len(modules)
    for module in range(1, len(modules)):
        entry, outer = entries[module], around[parents[module]]
        if entry.name in outer:
            wishes = [*_BY_PURPOSE.get(entry.purpose, ()), *_INSIDE.get(entry.name, ())]
            wishes += [f"{entry.name}Block", f"{entry.name}{modules.depth[module]}"]
            entries[module] = entry = replace(entry, name=next(w for w in wishes if w not in outer))
        around[module] = outer | {entry.name}
