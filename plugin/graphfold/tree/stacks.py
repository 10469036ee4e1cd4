"""Drawing several instances of one pattern as one box."""

import heapq
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from graphfold.ir.arrays import Ints, groups, ints, pack
from graphfold.ir.traverse import Digraph
from graphfold.tree.boxes import BoxTable, Kind
from graphfold.tree.pages import Pages


def find_stacks(pages: Pages) -> list[BoxTable]:
    """Stack the instances that follow one another, or that lie side by side."""
    flow = pages.acyclic.flow
    kin = np.where(pages.are(Kind.PATTERN, pages.table), pack(pages.page, pages.table), -1)
    _, which, counts = np.unique(kin, return_inverse=True, return_counts=True)
    kin[counts[which] < 2] = -1
    batches = list(_batches(flow, kin)) if (kin >= 0).any() else []

    batch_of = np.full(flow.size, -1, dtype=np.int64)
    for index, batch in enumerate(batches):
        batch_of[batch] = index
    within = (batch_of[flow.sources] >= 0) & (batch_of[flow.sources] == batch_of[flow.targets])
    run = Digraph(flow.size, flow.sources[within], flow.targets[within]).weak_components()
    stacks = []
    for batch in batches:
        runs = [batch[members] for _, members in groups(run[batch])]
        # Two runs are two towers. More are branches, which read best as one box.
        two_towers = len(runs) == 2 and min(map(len, runs)) > 1
        stacks += runs if two_towers else [batch]
    return [pages.group(Kind.STACK, items[np.argsort(flow.rank[items])]) for items in stacks]


def _batches(flow: Digraph, kin: Ints) -> Iterator[Ints]:
    """Schedule the items so that kin come together. A stretch of a schedule makes no loop.

    Items without kin go as soon as they can. Then the kin that is most urgently waited for goes,
    with all of it that is or becomes ready. Kin that can wait gathers in the meantime.
    """
    starts, successors, kin_of = flow.starts.tolist(), flow.successors.tolist(), kin.tolist()
    urgency = flow.reversed.depths().tolist()
    waiting = np.bincount(flow.targets, minlength=flow.size).tolist()
    ready: defaultdict[int, list[int]] = defaultdict(list)
    queue: list[tuple[int, int]] = []
    done = [False] * flow.size

    def release(item: int) -> None:
        ready[kin_of[item]].append(item)
        if kin_of[item] >= 0:
            heapq.heappush(queue, (-urgency[item], item))

    def drain(which: int) -> list[int]:
        batch = ready[which]
        for item in batch:  # grows as it goes
            done[item] = True
            for successor in successors[starts[item] : starts[item + 1]]:
                waiting[successor] -= 1
                if not waiting[successor]:
                    release(successor)
        return ready.pop(which)

    for item in range(flow.size):
        if not waiting[item]:
            release(item)
    drain(-1)
    while queue:
        item = heapq.heappop(queue)[1]
        if not done[item]:
            if len(batch := drain(kin_of[item])) > 1:
                yield ints(batch)
            drain(-1)
