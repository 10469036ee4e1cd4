"""The patterns of one node set."""

from concurrent.futures import Executor

import numpy as np

from graphfold.analysis.detect.levels import Level
from graphfold.analysis.detect.settings import Settings
from graphfold.ir.arrays import Ints, ints
from graphfold.mining.grow.choice import best_first
from graphfold.mining.grow.epochs import find_cores
from graphfold.mining.grow.growth import Grower
from graphfold.options import Options

MAX_ROUNDS = 4  # each is a whole search, of ever less


def find_patterns(level: Level, settings: Settings, pool: Executor) -> list[Ints]:
    """Instances are disjoint or nested. Each round searches what the earlier ones left."""
    wiring = level.wiring
    options = Options(
        min_nodes=settings.min_nodes,
        max_nodes=settings.max_nodes,
        min_instances=settings.min_instance,
    )
    owner = np.full(len(wiring), -1, dtype=np.int64)  # names the innermost instance of each node
    needed = np.zeros(len(wiring), dtype=np.int64)  # the instances of a sub-pattern at each node

    def trim(core: Ints) -> Ints:
        """`core` has a row of nodes for each instance. Keeps the rows that can still be boxes."""
        crosses_no_border = (owner[core] == owner[core[:, :1]]).all(axis=1)
        core = core[crosses_no_border]
        is_free = owner[core[:, 0]] < 0
        if len(core) < needed[core].max(initial=0):
            core = core[is_free]
        # What lies only within other patterns adds nothing to them.
        return ints(core if is_free.any() and len(core) >= settings.min_instance else core[:0])

    chosen: list[Ints] = []
    for _ in range(MAX_ROUNDS):
        left = wiring.with_edges((owner[wiring.sources] < 0) & (owner[wiring.targets] < 0))
        grower = Grower(left, options, convex=False)
        cores = [
            core[level.is_new[core].any(axis=1)]
            for core in find_cores(grower, pool)
            if core.shape[1] >= settings.min_nodes
        ]
        before = len(chosen)
        for core in best_first(cores, trim):
            owner[core] = owner.max() + 1 + np.arange(len(core))[:, None]
            needed[core] = len(core) + settings.penalty
            chosen.append(core)
        if len(chosen) == before:
            break
    return chosen
