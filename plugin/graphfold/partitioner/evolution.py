"""The evolutionary search: one population for each worker, which pass their best around."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from graphfold.ir.arrays import Ints, pack
from graphfold.partitioner.bisection import bisect_recursively
from graphfold.partitioner.multilevel import Problem

POPULATION = 8
FOUNDING_SHARE = 0.25  # of the time goes into making individuals from scratch
MIGRATION = 0.05  # the chance, each generation, to take in the best of all populations


@dataclass(order=True)
class Individual:
    cost: tuple[int, int]
    parts: Ints = field(compare=False)


class Archipelago:
    """What the workers share."""

    def __init__(self, best: Individual, seconds: float, stop: threading.Event) -> None:
        self.best = best
        self._stop, self._lock = stop, threading.Lock()
        self._started, self._seconds = time.monotonic(), seconds

    def evolve(self, problem: Problem, create: Callable[[Problem], Ints]) -> None:
        population = [self.best]
        while (spent := (time.monotonic() - self._started) / self._seconds) < 1:
            if self._stop.is_set():
                return
            founding = spent < FOUNDING_SHARE
            parts = create(problem) if founding else _breed(problem, population)
            _admit(population, child := Individual(problem.cost(parts), parts))
            with self._lock:
                self.best = min(self.best, child)
            if not founding and problem.random.random() < MIGRATION:
                _admit(population, self.best)


def _breed(problem: Problem, population: list[Individual]) -> Ints:
    random, k = problem.random, len(problem.limits)
    one, other = (min(random.choices(population, k=2)) for _ in range(2))
    match random.choices(["combine", "cross", "cycle", "redo"], [3, 1, 2, 6])[0]:
        case "combine":  # neither parent's cut is contracted, so both are within reach
            return problem.v_cycle(min(one, other).parts, pack(one.parts, other.parts))
        case "cross":  # with a stranger that has another number of parts
            count = random.randint(max(2, k // 4), 4 * k)
            limit = int(problem.limits[0] * k / count * random.uniform(1, 1.1)) + 1
            stranger = replace(problem, limits=np.full(count, limit))
            order = problem.network.depth_first_order(random.choice([-1, 1]), problem.seed())
            return problem.v_cycle(
                one.parts, pack(one.parts, stranger.v_cycle(stranger.split(order)))
            )
        case "cycle":
            return problem.v_cycle(one.parts)
    return redo_stretch(problem, one.parts)


def redo_stretch(problem: Problem, parts: Ints) -> Ints:
    """Partition some consecutive parts anew. The order of all parts holds whatever comes of it."""
    k = len(problem.limits)
    count = min(k, problem.random.choice([2, 2, 3, 3, 4, 4, 6, 8, 12]))
    first = problem.random.randrange(k - count + 1)
    chosen = (first <= parts) & (parts < first + count)
    network = problem.network.contract(np.where(chosen, np.cumsum(chosen) - 1, -1))
    stretch = replace(problem, network=network, limits=problem.limits[:count])
    redone = parts.copy()
    redone[chosen] = first + stretch.v_cycle(bisect_recursively(stretch, uneven=0.5))
    return problem.refine(redone)


def _admit(population: list[Individual], child: Individual) -> None:
    """Evict the most similar of those that are no better, which keeps the population varied."""
    if len(population) < POPULATION and child not in population:
        population.append(child)
    elif worse := [at for at, rival in enumerate(population) if rival >= child]:
        nearest = min(worse, key=lambda at: np.count_nonzero(population[at].parts != child.parts))
        population[nearest] = child
