"""FM moves: Fiduccia-Mattheyses between each pair of parts, which climbs out of local minima.

A node may move if no edge would then run backwards. A move may overload a part, but the next ones
must relieve it, and each pass returns to its best state: least overload, then least cut.
"""

from libc.stdint cimport int64_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from graphfold.partitioner._network cimport Arc, Network, draw, shuffle

cdef enum:
    MAX_ROUNDS = 12
    SMALL = 256  # nodes; so few are all tried, on the boundary or not

ctypedef pair[int64_t, uint64_t] Offer  # the gain; random high bits above the node


def fm_moves(Network network, int64_t[::1] parts, const int64_t[::1] limits, uint64_t seed, bint directed=True):
    """Improve `parts` in place. If not `directed`, edges may end up running backwards."""
    cdef _Search search = _Search(network, parts, limits, seed, directed)
    with nogil:
        for _ in range(MAX_ROUNDS):
            if not search.round():
                break


cdef class _Search:
    cdef Network network
    cdef int64_t[::1] parts
    cdef const int64_t[::1] limits
    cdef uint64_t seed
    cdef bint directed
    cdef int clock
    cdef int sides[2]
    cdef priority_queue[Offer] offers[2]
    cdef vector[int64_t] loads, gains
    cdef vector[int] counts, known, locked, blockers, moves
    cdef vector[char] active

    def __init__(self, Network network, parts, limits, seed, directed):
        self.network, self.parts, self.limits = network, parts, limits
        self.seed, self.directed = seed, directed
        self.loads.resize(len(limits))
        self.counts.resize(len(limits))
        self.active.assign(len(limits), True)
        self.gains.resize(network.size)
        self.known.resize(network.size)
        self.locked.resize(network.size)
        self.blockers.resize(network.size)
        cdef int node
        for node in range(network.size):
            self.loads[self.parts[node]] += network.weights[node]
            self.counts[self.parts[node]] += 1

    cdef inline int64_t excess(self, int part) noexcept nogil:
        return max(0, self.loads[part] - self.limits[part])

    cdef bint round(self) noexcept nogil:
        """One pass over each pair of parts of which one changed in the round before."""
        cdef int64_t k = self.limits.shape[0], part, other, last
        cdef vector[pair[int64_t, int]] seeds  # a pair of parts, and a node
        cdef vector[int] firsts
        cdef int node, at, first
        cdef bint improved = False
        for node in range(self.network.size):
            part = last = self.parts[node]
            for at in range(self.network.starts[node], self.network.starts[node + 1]):
                other = self.parts[self.network.arcs[at].other]
                if other != part and other != last and (self.active[part] or self.active[other]):
                    seeds.push_back(pair[int64_t, int](min(part, other) * k + max(part, other), node))
                    last = other
            if self.excess(part) or (self.network.size <= SMALL and self.active[part]):
                for other in range(max(0, part - 3), min(k, part + 4)):
                    if other != part:
                        seeds.push_back(pair[int64_t, int](min(part, other) * k + max(part, other), node))
        sort(seeds.begin(), seeds.end())
        for at in range(<int>seeds.size()):
            if not at or seeds[at].first != seeds[at - 1].first:
                firsts.push_back(at)
        shuffle(firsts, 0, &self.seed)
        self.active.assign(k, False)
        for first in firsts:
            self.begin(seeds[first].first // k, seeds[first].first % k)
            at = first
            while at < <int>seeds.size() and seeds[at].first == seeds[first].first:
                self.meet(seeds[at].second)
                at += 1
            if self.improve(40 + min(at - first, 400)):
                improved = self.active[self.sides[0]] = self.active[self.sides[1]] = True
        return improved

    cdef void begin(self, int earlier, int later) noexcept nogil:
        cdef priority_queue[Offer] empty
        self.sides[0], self.sides[1] = earlier, later
        self.offers[0] = self.offers[1] = empty
        self.moves.clear()
        self.clock += 1

    cdef inline int side_of(self, int node) noexcept nogil:
        return 0 if self.parts[node] == self.sides[0] else 1 if self.parts[node] == self.sides[1] else -1

    cdef void meet(self, int node) noexcept nogil:
        """Work out a node's gain and what holds it back, the first time in this pass."""
        cdef int side = self.side_of(node), at, way = 1 - 2 * side
        cdef int64_t part
        cdef Arc *arc
        if side < 0 or self.known[node] == self.clock:
            return
        self.known[node], self.gains[node], self.blockers[node] = self.clock, 0, 0
        for at in range(self.network.starts[node], self.network.starts[node + 1]):
            arc = &self.network.arcs[at]
            part = self.parts[arc.other]
            self.gains[node] += arc.weight * ((part == self.sides[1 - side]) - (part == self.sides[side]))
            if self.directed and arc.direction == way and way * part < way * self.sides[1 - side]:
                self.blockers[node] += 1
        self.offer(node, side)

    cdef inline void offer(self, int node, int side) noexcept nogil:
        if not self.blockers[node]:
            self.offers[side].push(Offer(self.gains[node], draw(&self.seed) << 32 | node))

    cdef bint has_offer(self, int side) noexcept nogil:
        cdef int node
        while not self.offers[side].empty():
            node = self.offers[side].top().second & 0x7FFFFFFFU
            if self.locked[node] != self.clock and not self.blockers[node]:
                if self.gains[node] == self.offers[side].top().first:
                    return self.counts[self.sides[side]] > 1
            self.offers[side].pop()
        return False

    cdef int next_side(self) noexcept nogil:
        cdef int64_t over = self.excess(self.sides[1]) - self.excess(self.sides[0])
        cdef bint first = self.has_offer(0), second = self.has_offer(1)
        if over:
            return <int>(over > 0) if (second if over > 0 else first) else -1
        if not first or not second:
            return 0 if first else 1 if second else -1
        return self.offers[1].top() > self.offers[0].top()

    cdef bint improve(self, int patience) noexcept nogil:
        cdef int64_t start = self.excess(self.sides[0]) + self.excess(self.sides[1])
        cdef int64_t least = start, gained = 0, most = 0, over
        cdef size_t kept = 0
        cdef int side = self.next_side(), node
        while side >= 0 and self.moves.size() < kept + patience:
            node = self.offers[side].top().second & 0x7FFFFFFFU
            gained += self.gains[node]
            self.move(node, side)
            over = self.excess(self.sides[0]) + self.excess(self.sides[1])
            # Equal states are taken too, to drift across plateaus.
            if over < least or (over == least and gained >= most):
                least, most, kept = over, gained, self.moves.size()
            side = self.next_side()
        while self.moves.size() > kept:
            self.shift(self.moves.back(), self.side_of(self.moves.back()))
            self.moves.pop_back()
        return least < start or most > 0

    cdef inline void shift(self, int node, int side) noexcept nogil:
        self.parts[node] = self.sides[1 - side]
        self.loads[self.sides[side]] -= self.network.weights[node]
        self.loads[self.sides[1 - side]] += self.network.weights[node]
        self.counts[self.sides[side]] -= 1
        self.counts[self.sides[1 - side]] += 1

    cdef void move(self, int node, int side) noexcept nogil:
        cdef int at, other, other_side, change
        cdef Arc *arc
        self.shift(node, side)
        self.locked[node] = self.clock
        self.moves.push_back(node)
        for at in range(self.network.starts[node], self.network.starts[node + 1]):
            arc = &self.network.arcs[at]
            other, other_side = arc.other, self.side_of(arc.other)
            if other_side >= 0 and self.known[other] == self.clock and self.locked[other] != self.clock:
                change = 1 if other_side == side else -1
                self.gains[other] += 2 * change * arc.weight
                if self.directed and arc.direction == 2 * other_side - 1:
                    self.blockers[other] -= change
                self.offer(other, other_side)
        for at in range(self.network.starts[node], self.network.starts[node + 1]):
            self.meet(self.network.arcs[at].other)
