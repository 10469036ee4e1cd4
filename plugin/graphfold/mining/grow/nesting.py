"""From cores to the patterns of a fold, which nest and make no loop."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from graphfold.ir.arrays import Ints
from graphfold.ir.traverse import Digraph
from graphfold.ir.wiring import Wiring
from graphfold.mining.grow.choice import best_first
from graphfold.mining.grow.epochs import find_cores
from graphfold.mining.grow.growth import Grower
from graphfold.options import Options
from graphfold.tree.boxes import BoxTable, Kind, Nesting
from graphfold.tree.pages import Pages

MAX_ROUNDS = 8  # each grows patterns on what the last one left


def mine(wiring: Wiring, options: Options) -> list[Ints]:
    """Each round boxes disjoint patterns. The next looks inside, between and around them."""
    tables: list[BoxTable] = []
    with ThreadPoolExecutor() as pool:
        for _ in range(MAX_ROUNDS):
            pages = Pages(wiring, Nesting(len(wiring), tables))
            grower = Grower(pages.wiring, options, convex=True)
            if not (chosen := _disjoint(pages.wiring, find_cores(grower, pool), options)):
                break
            tables += [BoxTable(Kind.PATTERN, pages.expand(rows)) for rows in chosen]
    return [table.instances for table in tables]


def _disjoint(wiring: Wiring, cores: list[Ints], options: Options) -> list[Ints]:
    item = np.arange(len(wiring))
    taken = np.zeros(len(wiring), dtype=np.bool_)

    def trim(core: Ints) -> Ints:
        nodes = int(wiring.sizes[core[0]].sum())
        core = core[~taken[core].any(axis=1)]
        if options.allows(nodes, len(core)):
            core = core[_loop_free(wiring, item, core)]
        return core if options.allows(nodes, len(core)) else core[:0]

    chosen = []
    for core in best_first(cores, trim):
        taken[core], item[core] = True, core[:, :1]
        chosen.append(core)
    return chosen


def _loop_free(wiring: Wiring, item: Ints, core: Ints) -> Ints:
    """The rows that lie on no loop once each is a box. `item` names each node's box so far."""
    item = item.copy()
    item[core] = core[:, :1]
    component = Digraph(len(item), item[wiring.sources], item[wiring.targets]).strong_components()
    return np.flatnonzero(np.bincount(component)[component[core[:, 0]]] == 1)
