"""Simple, advanced and global moves: single moves that lower the cut, or keep it and even the load.

They differ in where a node may go: a neighbouring part, any part between its producers and its
consumers, or any part that leaves the quotient graph without a cycle.
"""

from libc.stdint cimport int64_t, uint64_t
from libcpp.map cimport map
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from graphfold.partitioner._network cimport Arc, Network, shuffle

cdef enum:
    SIMPLE, ADVANCED, GLOBAL


def greedy_moves(Network network, int64_t[::1] parts, const int64_t[::1] limits, uint64_t seed, int reach):
    """Improve `parts` in place. `reach` is 0, 1 or 2, in the order above."""
    cdef _Search search = _Search(network, parts, limits, reach)
    cdef vector[int] nodes = range(network.size)
    cdef bint moved = True
    cdef int node
    with nogil:
        while moved:
            moved = False
            shuffle(nodes, 0, &seed)
            for node in nodes:
                moved |= search.improve(node)
        if reach == GLOBAL:
            search.sort_parts()
            for node in nodes:
                parts[node] = search.rank[parts[node]]


cdef class _Search:
    cdef Network network
    cdef int64_t[::1] parts
    cdef const int64_t[::1] limits
    cdef int reach, k
    cdef vector[int64_t] loads, ties
    cdef vector[int] counts, rank
    cdef vector[map[int, int]] quotient  # edges from part to part, for global moves

    def __init__(self, Network network, parts, limits, reach):
        self.network, self.parts, self.limits, self.reach = network, parts, limits, reach
        self.k = len(limits)
        self.loads.resize(self.k)
        self.counts.resize(self.k)
        self.quotient.resize(self.k)
        cdef int node, at
        for node in range(network.size):
            self.loads[self.parts[node]] += network.weights[node]
            self.counts[self.parts[node]] += 1
            for at in range(network.starts[node], network.starts[node + 1]):
                if network.arcs[at].direction > 0:
                    self.quotient[self.parts[node]][self.parts[network.arcs[at].other]] += 1

    cdef bint improve(self, int node) noexcept nogil:
        cdef int home = self.parts[node], first = 0, last = self.k - 1, best = home, at, part
        cdef int64_t weight = self.network.weights[node], spare = self.limits[home] - self.loads[home]
        cdef Arc *arc
        self.ties.assign(self.k, 0)
        for at in range(self.network.starts[node], self.network.starts[node + 1]):
            arc = &self.network.arcs[at]
            part = self.parts[arc.other]
            self.ties[part] += arc.weight
            if self.reach != GLOBAL and arc.direction > 0:
                last = min(last, part)
            elif self.reach != GLOBAL:
                first = max(first, part)
        if self.reach == SIMPLE:
            first, last = max(first, home - 1), min(last, home + 1)
        for part in range(first, last + 1 if self.counts[home] > 1 else 0):
            if part == home or self.loads[part] + weight > self.limits[part]:
                continue
            if self.ties[part] > self.ties[best] or (
                best == home
                and self.ties[part] == self.ties[home]
                and 0 < weight < self.limits[part] - self.loads[part] - spare
            ):
                if self.reach != GLOBAL or self.stays_acyclic(node, part):
                    best = part
        if best != home:
            self.move(node, best)
        return best != home

    cdef bint stays_acyclic(self, int node, int part) noexcept nogil:
        cdef int home = self.parts[node]
        self.move(node, part)
        cdef bint is_acyclic = self.sort_parts()
        self.move(node, home)
        return is_acyclic

    cdef void move(self, int node, int part) noexcept nogil:
        self.account(node, -1)
        self.parts[node] = part
        self.account(node, 1)

    cdef void account(self, int node, int sign) noexcept nogil:
        cdef int at, home = self.parts[node], other
        self.loads[home] += sign * self.network.weights[node]
        self.counts[home] += sign
        for at in range(self.network.starts[node], self.network.starts[node + 1]):
            other = self.parts[self.network.arcs[at].other]
            if self.network.arcs[at].direction > 0:
                self.quotient[home][other] += sign
            else:
                self.quotient[other][home] += sign

    cdef bint sort_parts(self) noexcept nogil:
        """Fill `rank` with a topological order of the parts. False if there is none."""
        cdef vector[int] waiting = vector[int](self.k), order
        cdef pair[int, int] link
        cdef int part
        cdef size_t done = 0
        for part in range(self.k):
            for link in self.quotient[part]:
                waiting[link.first] += link.second > 0 and link.first != part
        for part in range(self.k):
            if not waiting[part]:
                order.push_back(part)
        self.rank.resize(self.k)
        while done < order.size():
            part = order[done]
            self.rank[part] = done
            done += 1
            for link in self.quotient[part]:
                if link.second > 0 and link.first != part:
                    waiting[link.first] -= 1
                    if not waiting[link.first]:
                        order.push_back(link.first)
        return <int>done == self.k
