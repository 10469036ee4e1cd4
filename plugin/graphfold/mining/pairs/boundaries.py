"""Moving the cut between the instances of a repeat to where an author would put it.

In `x (A B)(A B)(A B) y` contraction may as well find `A (B A)(B A) B`. The instances are laid
out on levels, each chain of them is followed into its neighbours as far as the repeat goes on,
and every level is tried as the cut. The best has the fewest tensors crossing it.
"""

from collections.abc import Sequence

import numpy as np

from graphfold.ir.arrays import Bools, Ints, distinct, ints, offsets
from graphfold.ir.wiring import ATTENDS, HEAVY, Wiring
from graphfold.mining.pairs.repeats import ABSENT, Chain, Repeat, find_repeat
from graphfold.tree.boxes import BoxTable, BrokenRule, Kind, Nesting
from graphfold.tree.verify import verify

MAX_REPEATS = 32  # each costs a pass over the graph
MIN_SHARE = 0.7  # of the most instances that any cut gives


def recut_repeats(wiring: Wiring, patterns: Sequence[Ints]) -> list[Ints]:
    """The new instances of each repeat that gains by another cut, or by further instances."""
    widest = sorted(patterns, key=lambda instances: -instances.size)[:MAX_REPEATS]
    taken = np.zeros(len(wiring), dtype=np.bool_)
    recut: list[Ints] = []
    for instances in sorted(widest, key=lambda instances: -instances.shape[1]):
        instances = instances[~taken[instances].any(axis=1)]
        if (repeat := find_repeat(wiring, instances, taken)) is None:
            continue
        levels = repeat.levels()
        cut = _best_cut(repeat, levels, wiring.roles[instances[0]])
        better = _cut(repeat.chains, levels < cut, taken)
        changed = cut > 0 or len(better) > len(instances)
        if changed and len(better) > 1 and _is_sound(wiring, [*recut, better]):
            recut.append(better)
            instances = better
        taken[instances] = True
    return recut


def _best_cut(repeat: Repeat, levels: Ints, roles: Ints) -> int:
    """The level at which instances should start. 0 leaves them as they are."""
    period = int(levels.max()) + 1
    cuts = np.arange(period)
    count, lateness = np.zeros(period, dtype=np.int64), np.zeros(period, dtype=np.int64)
    for chain in repeat.chains:
        fits_before = cuts > levels[chain[0] == ABSENT].max(initial=0)
        fits_after = cuts <= levels[chain[-1] == ABSENT].min(initial=period)
        count += len(chain) - 3 + ints(fits_before) + fits_after
        lateness += np.where(fits_after, cuts, cuts - period)

    def distance_to(role: int) -> Ints:
        marked = ints(distinct(levels[roles & role > 0]))
        ahead = np.concatenate([marked, marked + period])
        return ints(ahead[np.searchsorted(ahead, cuts)] - cuts if len(marked) else 0 * cuts)

    # Among equals: a layer attends first, and a block opens with its heavy operator.
    heavy = np.isin(np.arange(2 * period) % period, levels[roles & HEAVY > 0])
    heavy_so_far = offsets(ints(heavy))
    heavy_before_attention = heavy_so_far[cuts + distance_to(ATTENDS)] - heavy_so_far[cuts]
    too_few = count < max(2, MIN_SHARE * count.max())
    ranking = (too_few, _crossings(repeat, levels), -count, heavy_before_attention)
    return int(np.lexsort((*ranking, distance_to(HEAVY), -lateness)[::-1])[0])


def _crossings(repeat: Repeat, levels: Ints) -> Ints:
    """How many tensors pass from one instance to the next, for each cut."""
    period = int(levels.max()) + 1
    last_use = levels.copy()
    np.maximum.at(last_use, repeat.inner[:, 0], levels[repeat.inner[:, 1]])
    np.maximum.at(last_use, repeat.links[:, 0], levels[repeat.links[:, 1]] + period)
    opened = np.bincount(levels + 1, minlength=2 * period + 1)
    closed = np.bincount(last_use + 1, minlength=2 * period + 1)
    return ints(np.cumsum(opened - closed)[:-1].reshape(2, period).sum(axis=0))


def _cut(chains: Sequence[Chain], handed_back: Bools, taken: Bools) -> Ints:
    """Each row gives its first part to the row before it."""
    used, rows = taken.copy(), []
    for chain in chains:
        whole = np.where(handed_back, chain[1:], chain[:-1])
        whole = whole[((whole != ABSENT) & ~used[whole]).all(axis=1)]
        used[whole] = True
        rows.append(whole)
    return np.concatenate(rows)


def _is_sound(wiring: Wiring, patterns: Sequence[Ints]) -> bool:
    try:
        verify(wiring, Nesting(len(wiring), [BoxTable(Kind.PATTERN, rows) for rows in patterns]))
    except BrokenRule:
        return False
    return True
