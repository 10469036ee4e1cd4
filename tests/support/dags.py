"""Small random DAGs, and their best partition by exhaustive search."""

import math

from graphfold.ir.arrays import ints
from graphfold.partitioner._network import build


def random_dag(random, size, heaviest=1):
    """Node weights, and (source, target, weight) edges that mostly join near neighbours."""
    edges = []
    for target in range(1, size):
        near = range(max(0, target - 6), target)
        for source in random.sample(near, min(len(near), random.randint(1, 3))):
            edges.append((source, target, random.randint(1, 10)))
    return [random.randint(1, heaviest) for _ in range(size)], edges


def network(weights, edges):
    return build(ints(weights), *map(ints, ints(edges).reshape(-1, 3).T))


def optimum(weights, edges, k, limit):
    """The least cut into k parts, none empty. Each node tries every part from its producers' on."""
    producers = [[(s, w) for s, t, w in edges if t == node] for node in range(len(weights))]
    best, todo = math.inf, [((), (0,) * k, 0)]
    while todo:
        parts, loads, cut = todo.pop()
        if cut >= best:
            continue
        if (node := len(parts)) == len(weights):
            best = cut if all(loads) else best
            continue
        for part in reversed(range(max((parts[s] for s, _ in producers[node]), default=0), k)):
            if (load := loads[part] + weights[node]) <= limit:
                added = sum(weight for source, weight in producers[node] if parts[source] != part)
                todo.append(
                    ((*parts, part), (*loads[:part], load, *loads[part + 1 :]), cut + added)
                )
    return best
