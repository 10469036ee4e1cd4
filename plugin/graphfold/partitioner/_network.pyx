"""A weighted directed graph, and the ways to shrink it and to put it in order."""

from libc.stdint cimport int64_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

import numpy as np


def build(
    const int64_t[::1] weights,
    const int64_t[::1] sources,
    const int64_t[::1] targets,
    const int64_t[::1] edge_weights,
):
    cdef Network network = Network()
    cdef int node, edge, size = weights.shape[0]
    network.size = size
    network.starts.assign(size + 2, 0)
    network.arcs.resize(2 * sources.shape[0])
    for node in range(size):
        network.weights.push_back(weights[node])
    for edge in range(sources.shape[0]):
        network.starts[sources[edge] + 2] += 1
        network.starts[targets[edge] + 2] += 1
    for node in range(size):
        network.starts[node + 2] += network.starts[node + 1]
    for edge in range(sources.shape[0]):
        network.arcs[network.starts[sources[edge] + 1]] = Arc(edge_weights[edge], targets[edge], 1)
        network.starts[sources[edge] + 1] += 1
        network.arcs[network.starts[targets[edge] + 1]] = Arc(edge_weights[edge], sources[edge], -1)
        network.starts[targets[edge] + 1] += 1
    return network.contract(np.arange(size))  # joins parallel edges


cdef class Network:
    @property
    def arc_count(self):
        return self.arcs.size()

    def node_weights(self):
        if not self.size:
            return np.zeros(0, dtype=np.int64)
        return np.array(<int64_t[:self.size]>self.weights.data())

    def cut(self, const int64_t[::1] parts):
        cdef int64_t total = 0
        cdef int node, at
        with nogil:
            for node in range(self.size):
                for at in range(self.starts[node], self.starts[node + 1]):
                    if parts[self.arcs[at].other] > parts[node]:
                        total += self.arcs[at].weight
        return total

    def contract(self, const int64_t[::1] groups):
        """One node for each group. Nodes of group -1 are left out."""
        cdef Network coarse = Network()
        cdef int node, group, at, slot, size = 0
        cdef vector[int] first, following = vector[int](self.size), place
        cdef Arc arc
        with nogil:
            for node in range(self.size):
                size = max(size, <int>groups[node] + 1)
            first.assign(size, -1)
            place.assign(2 * size, -1)
            for node in range(self.size - 1, -1, -1):
                if groups[node] >= 0:
                    following[node], first[groups[node]] = first[groups[node]], node
            coarse.size = size
            coarse.weights.assign(size, 0)
            for group in range(size):
                coarse.starts.push_back(coarse.arcs.size())
                node = first[group]
                while node >= 0:
                    coarse.weights[group] += self.weights[node]
                    for at in range(self.starts[node], self.starts[node + 1]):
                        arc = self.arcs[at]
                        arc.other = groups[arc.other]
                        if arc.other < 0 or arc.other == group:
                            continue
                        slot = 2 * arc.other + (arc.direction > 0)
                        if place[slot] >= coarse.starts[group]:
                            coarse.arcs[place[slot]].weight += arc.weight
                        else:
                            place[slot] = coarse.arcs.size()
                            coarse.arcs.push_back(arc)
                    node = following[node]
            coarse.starts.push_back(coarse.arcs.size())
        return coarse

    def match(self, const int64_t[::1] classes, int64_t heaviest, uint64_t seed):
        """Pair up nodes of one class by the global path algorithm, rating edges by expansion²."""
        groups_array = np.full(self.size, -1, dtype=np.int64)
        cdef int64_t[::1] groups = groups_array
        cdef vector[pair[float, pair[int, int]]] rated
        cdef _Paths paths = _Paths(self.size)
        cdef int node, at, count = 0
        cdef size_t edge
        cdef double rating
        cdef Arc arc
        with nogil:
            for node in range(self.size):
                for at in range(self.starts[node], self.starts[node + 1]):
                    arc = self.arcs[at]
                    if arc.direction < 0 or classes[arc.other] != classes[node]:
                        continue
                    if self.weights[node] + self.weights[arc.other] <= heaviest:
                        rating = <double>arc.weight * arc.weight / max(1, self.weights[node])
                        rating /= max(1, self.weights[arc.other])
                        rating *= 1 + (draw(&seed) % 1024) / 16384.0
                        rated.push_back(
                            pair[float, pair[int, int]](-rating, pair[int, int](node, arc.other))
                        )
            sort(rated.begin(), rated.end())
            for edge in range(rated.size()):
                paths.offer(rated[edge].second.first, rated[edge].second.second, -rated[edge].first)
            paths.match()
            for edge in range(rated.size()):  # what the paths left over
                paths.pair_if_free(rated[edge].second.first, rated[edge].second.second)
            for node in range(self.size):
                if groups[node] < 0:
                    groups[node] = groups[paths.mate[node]] = count
                    count += 1
        return groups_array

    def kahn_order(self, uint64_t seed):
        """A topological order that takes a random ready node each time."""
        order_array = np.empty(self.size, dtype=np.int64)
        cdef int64_t[::1] order = order_array
        cdef vector[int] waiting = vector[int](self.size), ready
        cdef int node, at, done
        with nogil:
            for node in range(self.size):
                for at in range(self.starts[node], self.starts[node + 1]):
                    waiting[node] += self.arcs[at].direction < 0
                if not waiting[node]:
                    ready.push_back(node)
            for done in range(self.size):
                at = draw(&seed) % ready.size()
                order[done] = node = ready[at]
                ready[at] = ready.back()
                ready.pop_back()
                for at in range(self.starts[node], self.starts[node + 1]):
                    if self.arcs[at].direction > 0:
                        waiting[self.arcs[at].other] -= 1
                        if not waiting[self.arcs[at].other]:
                            ready.push_back(self.arcs[at].other)
        return order_array

    def depth_first_order(self, int direction, uint64_t seed):
        """A topological order that puts each node as late (-1) or as early (+1) as is natural.

        With seed 0 it follows the numbering, which in most files keeps related nodes together.
        """
        order_array = np.empty(self.size, dtype=np.int64)
        cdef int64_t[::1] order = order_array
        cdef vector[int] todo  # a node, or its complement once its neighbours are queued
        cdef vector[char] seen = vector[char](self.size)
        cdef int node, at, arc, done = 0
        cdef size_t start
        cdef bint is_root, is_random = seed != 0
        with nogil:
            for at in range(self.size):
                node = at if direction > 0 else self.size - 1 - at
                is_root = True
                for arc in range(self.starts[node], self.starts[node + 1]):
                    is_root &= self.arcs[arc].direction == direction
                if is_root:
                    todo.push_back(node)
            if is_random:
                shuffle(todo, 0, &seed)
            while not todo.empty():
                node = todo.back()
                todo.pop_back()
                if node < 0:
                    order[done if direction < 0 else self.size - 1 - done] = ~node
                    done += 1
                elif not seen[node]:
                    seen[node] = True
                    todo.push_back(~node)
                    start = todo.size()
                    for at in range(self.starts[node + 1] - 1, self.starts[node] - 1, -1):
                        if self.arcs[at].direction == direction:
                            todo.push_back(self.arcs[at].other)
                    if is_random:
                        shuffle(todo, start, &seed)
        return order_array

    def closure(self, const int64_t[::1] chosen, int direction):
        """1 for the chosen nodes and all that they reach in that direction."""
        reached_array = np.array(chosen)
        cdef int64_t[::1] reached = reached_array
        cdef vector[int] todo
        cdef int node, at
        with nogil:
            for node in range(self.size):
                if reached[node]:
                    todo.push_back(node)
            while not todo.empty():
                node = todo.back()
                todo.pop_back()
                for at in range(self.starts[node], self.starts[node + 1]):
                    if self.arcs[at].direction == direction and not reached[self.arcs[at].other]:
                        reached[self.arcs[at].other] = 1
                        todo.push_back(self.arcs[at].other)
        return reached_array


cdef class _Paths:
    """Disjoint paths and even cycles of the best edges, and the best matching along each."""

    cdef vector[int] mate, degree, neighbours, far_end, length, walk
    cdef vector[double] ratings, steps, best

    def __init__(self, int size):
        self.mate = self.far_end = range(size)
        self.degree.assign(size, 0)
        self.length.assign(size, 0)
        self.neighbours.assign(2 * size, -1)
        self.ratings.assign(2 * size, 0)

    cdef void offer(self, int one, int other, double rating) noexcept nogil:
        if self.degree[one] == 2 or self.degree[other] == 2:
            return
        cdef int head = self.far_end[one], tail = self.far_end[other]
        if head == other and (self.length[one] % 2 == 0 or self.length[one] == 1):
            return
        self.length[head] = self.length[tail] = self.length[one] + self.length[other] + 1
        self.far_end[head], self.far_end[tail] = tail, head
        self.join(one, other, rating)
        self.join(other, one, rating)

    cdef inline void join(self, int node, int other, double rating) noexcept nogil:
        self.neighbours[2 * node + self.degree[node]] = other
        self.ratings[2 * node + self.degree[node]] = rating
        self.degree[node] += 1

    cdef inline void pair_if_free(self, int one, int other) noexcept nogil:
        if self.mate[one] == one and self.mate[other] == other:
            self.mate[one], self.mate[other] = other, one

    cdef void match(self) noexcept nogil:
        cdef int node, degree, first, last
        for degree in range(1, 3):  # paths from their ends; what remains is cycles
            for node in range(<int>self.mate.size()):
                if self.degree[node] == degree:
                    self.trace(node)
                    first, last = 0, self.steps.size()
                    # A matching of a cycle lacks one of any two edges that meet.
                    if degree == 2 and self.solve(1, last) > self.solve(0, last - 1):
                        first = 1
                    elif degree == 2:
                        last -= 1
                    self.solve(first, last)
                    self.collect(first, last)

    cdef void trace(self, int node) noexcept nogil:
        cdef int previous = -1, side
        self.walk.assign(1, node)
        self.steps.clear()
        while self.degree[node]:
            self.degree[node] = 0
            side = 2 * node + (self.neighbours[2 * node] == previous)
            if self.neighbours[side] >= 0:
                previous, node = node, self.neighbours[side]
                self.walk.push_back(node)
                self.steps.push_back(self.ratings[side])

    cdef double solve(self, int first, int last) noexcept nogil:
        """`best[i + 2]` is the best matching of the edges up to i."""
        cdef int edge
        self.best.assign(last + 2, 0)
        for edge in range(first, last):
            self.best[edge + 2] = max(self.best[edge + 1], self.best[edge] + self.steps[edge])
        return self.best[last + 1]

    cdef void collect(self, int first, int last) noexcept nogil:
        cdef int edge = last - 1
        while edge >= first:
            if self.best[edge + 2] > self.best[edge + 1]:
                self.pair_if_free(self.walk[edge], self.walk[edge + 1])
                edge -= 1
            edge -= 1
