"""Choosing among cores that compete for the same nodes."""

import heapq
from collections.abc import Callable, Iterator, Sequence

from graphfold.ir.arrays import Ints


def saving(core: Ints) -> int:
    """The items that boxes around the instances save a reader, net of the pattern's own page."""
    count, width = core.shape
    return int(count * (width - 1) - width)


def best_first(cores: Sequence[Ints], trim: Callable[[Ints], Ints]) -> Iterator[Ints]:
    """Yield what saves most. `trim` gives the instances that earlier choices still allow."""
    queue = [(-saving(core), index, core) for index, core in enumerate(cores)]
    heapq.heapify(queue)
    while queue:
        _, index, core = heapq.heappop(queue)
        left = trim(core)
        if saving(left) <= 0:
            continue
        if len(left) == len(core):
            yield core
        else:
            heapq.heappush(queue, (-saving(left), index, left))
