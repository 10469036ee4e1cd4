"""Pair contraction: byte-pair encoding for a DAG.

A *bundle* is all the edges from one item to another. Its *key* says what the two items are and
how they are wired. The best key's bundles are contracted into items with a new label, until no
key occurs twice. Three things keep that near-linear:

- A new key is interned from the keys that it was made of. Equal keys prove equal wiring, and
  only the bundles next to a contraction are touched.
- Each item has a `height` that grows along every edge. The search for a second path between a
  pair stays between their heights, runs from either end, and has a budget.
- A refused bundle stays refused until it is joined with one that is not.

The worst case is the number of items times MAX_DEGREE.
"""

from cython.operator cimport dereference
from libc.stdint cimport int64_t, uint64_t
from libcpp.algorithm cimport sort
from libcpp.queue cimport priority_queue
from libcpp.unordered_map cimport unordered_map
from libcpp.utility cimport pair
from libcpp.vector cimport vector

import numpy as np

cdef extern from *:
    """
    #if defined(__GNUC__)
    /* The empty asm keeps GCC from dropping a function that only prefetches. */
    #define prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    #else
    #define prefetch(address)
    #endif
    """
    void prefetch(const void *address) noexcept nogil

cdef enum:
    CACHE_LINE = 64  # bytes; an Item takes one, and so does a Bundle
    AHEAD = 8  # turns of a loop that a read from memory takes

cdef enum:
    NONE = -1
    OUT = 0  # as a direction; a bundle is in the OUT list of `end[OUT]`, its source
    IN = 1
    SAME_KEY = 2  # the third list that a bundle is in

    HUB_DEGREE = 16  # beyond this, a node's edges say nothing of where a block ends
    MAX_DEGREE = 1024  # beyond this, an item is never contracted
    FIRST_BUDGET = 16
    FULL_BUDGET = 4096
    FULL_SEARCHES = 4  # after so many in vain, a key's other bundles get FIRST_BUDGET only

# What one bundle adds to its key's score. The looser the tie, the later it is contracted, so that
# the edges left for last are those between whole blocks.
cdef enum:
    TRAILER = 256  # a light operator after its only producer, weights before their only consumer
    PRIVATE = 64  # from an operator to its only consumer
    BRANCH = 16  # from an item to its only consumer, which has other producers
    SERIES = 4  # from an item to its only consumer, which has no other producer
    FORK = 2
    LOOSE = 1

cdef int64_t HEIGHT_STEP = 1LL << 30
cdef int64_t RUN_SCORE = 1LL << 60

cdef enum Outcome:
    CLEAR
    BLOCKED
    UNDECIDED

cdef struct Item:
    int64_t height
    int64_t size
    int label
    int last  # of the chain of its nodes, which starts at the item's own number
    int first[2]  # bundle, in each direction
    int degree[2]
    int telling[2]  # the degree without bundles to or from hubs and operators that only order
    int seen
    int scratch
    bint heavy
    bint orders

cdef struct Bundle:
    int end[2]
    int after[3]
    int before[3]
    int key
    int score
    int parts[4]  # the keys it is being made of, by the halves of its two ends
    char telling[2]
    char private
    char refused
    char in_run
    char stale
    char dead

cdef struct Key:
    int64_t score
    int first
    int count
    int in_run

ctypedef pair[int64_t, int] Ranked


cdef class Contraction:
    """Call `advance` until it returns False, then read `result`."""

    cdef Item *items
    cdef Bundle *bundles
    cdef int item_count
    cdef list memory  # the arrays that `items` and `bundles` lie in
    cdef vector[Key] keys
    cdef vector[int] next_node, stale, found, chosen, key_of_id
    cdef vector[int] rules, merges  # rows of (left, right, is a run) and of (rule, item)
    cdef vector[Ranked] ranked
    cdef unordered_map[uint64_t, int] ids
    cdef priority_queue[Ranked] queue
    cdef int first_rule, clock
    cdef int64_t min_nodes, max_nodes, work, pair_height

    def __init__(
        self,
        const int64_t[::1] labels,
        const int64_t[::1] sizes,
        const int64_t[::1] heavy,
        const int64_t[::1] orders,
        const int64_t[::1] rank,
        const int64_t[::1] sources,
        const int64_t[::1] targets,
        const int64_t[::1] kinds,
        int64_t min_nodes,
        int64_t max_nodes,
    ):
        """The edges must be sorted by source, target and kind."""
        self.min_nodes, self.max_nodes = min_nodes, max_nodes
        cdef int node, edge, index, way, bundle_count = 0
        cdef Item *item
        cdef Bundle *bundle = NULL
        self.item_count, self.memory = labels.shape[0], []
        self.items = <Item *>self.allocate(labels.shape[0] * sizeof(Item))
        self.bundles = <Bundle *>self.allocate(sources.shape[0] * sizeof(Bundle))
        self.next_node.assign(labels.shape[0], NONE)
        with nogil:
            for node in range(labels.shape[0]):
                item = &self.items[node]
                item.label, item.size, item.heavy = labels[node], sizes[node], heavy[node] != 0
                item.orders = orders[node] != 0
                item.height, item.last = rank[node] * HEIGHT_STEP, node
                item.first[OUT] = item.first[IN] = NONE
                self.first_rule = max(self.first_rule, item.label + 1)
            for edge in range(sources.shape[0]):
                if not edge or sources[edge] != bundle.end[OUT] or targets[edge] != bundle.end[IN]:
                    bundle = &self.bundles[bundle_count]
                    bundle.end[OUT], bundle.end[IN] = sources[edge], targets[edge]
                    bundle.key = self.intern(-1 - labels[sources[edge]], labels[targets[edge]])
                    self.attach(bundle_count, OUT)
                    self.attach(bundle_count, IN)
                    bundle_count += 1
                bundle.key = self.intern(bundle.key, kinds[edge])
            for index in range(bundle_count):
                bundle = &self.bundles[index]
                for way in range(2):
                    item = &self.items[bundle.end[1 - way]]
                    bundle.telling[way] = item.degree[1 - way] <= HUB_DEGREE and not item.orders
                    self.items[bundle.end[way]].telling[way] += bundle.telling[way]
                self.stale.push_back(index)
            for index in self.stale:
                self.bundles[index].private = self.is_sole(&self.bundles[index], OUT)
            self.file_stale_bundles()

    def advance(self):
        """Work for a fraction of a second, so that Ctrl-C is heard. False once all is done."""
        cdef Ranked top
        self.work = 0
        with nogil:
            while not self.queue.empty() and self.work < 1_000_000:
                top = self.queue.top()
                self.queue.pop()
                self.work += 1
                self.consider(-top.second, top.first)
        return not self.queue.empty()

    def result(self):
        """The first rule's label, the rules, the merges, and all nodes chained item by item."""
        cdef vector[int] order
        cdef int head, node
        for head in range(self.item_count):
            node = head if self.items[head].size else NONE
            while node != NONE:
                order.push_back(node)
                node = self.next_node[node]
        rules, merges = _array(self.rules).reshape(-1, 3), _array(self.merges).reshape(-1, 2)
        return self.first_rule, rules, merges, _array(order)

    # Memory. On a large graph, most of the time goes into waiting for it.

    cdef void *allocate(self, size_t size) except NULL:
        """Zeros from the start of a cache line. NumPy asks for huge pages, which `new` does not."""
        array = np.zeros(size + CACHE_LINE, dtype=np.uint8)
        self.memory.append(array)
        cdef unsigned char[::1] data = array
        return &data[-<size_t>&data[0] % CACHE_LINE]

    cdef inline void fetch_ahead(self, vector[int] &indices, size_t at) noexcept nogil:
        """Start to read the bundles that a loop over `indices` will come to, then their ends."""
        cdef Bundle *bundle
        if at + 2 * AHEAD < indices.size():
            prefetch(&self.bundles[indices[at + 2 * AHEAD]])
            bundle = &self.bundles[indices[at + AHEAD]]
            prefetch(&self.items[bundle.end[OUT]])
            prefetch(&self.items[bundle.end[IN]])

    cdef inline void fetch_around(self, vector[int] &indices, size_t at) noexcept nogil:
        """After `fetch_ahead`: start to read the first bundles at those ends."""
        cdef int side, way, first
        if at + AHEAD // 2 >= indices.size():
            return
        cdef Bundle *bundle = &self.bundles[indices[at + AHEAD // 2]]
        for side in range(2):
            for way in range(2):
                first = self.items[bundle.end[side]].first[way]
                if first != NONE:
                    prefetch(&self.bundles[first])

    # Lists of bundles

    cdef inline void link(self, int index, int which, int *first) noexcept nogil:
        self.bundles[index].before[which] = NONE
        self.bundles[index].after[which] = first[0]
        if first[0] != NONE:
            self.bundles[first[0]].before[which] = index
        first[0] = index

    cdef inline void unlink(self, int index, int which, int *first) noexcept nogil:
        cdef int before = self.bundles[index].before[which]
        cdef int after = self.bundles[index].after[which]
        if before == NONE:
            first[0] = after
        else:
            self.bundles[before].after[which] = after
        if after != NONE:
            self.bundles[after].before[which] = before

    cdef inline void attach(self, int index, int way) noexcept nogil:
        cdef Item *item = &self.items[self.bundles[index].end[way]]
        self.link(index, way, &item.first[way])
        item.degree[way] += 1
        item.telling[way] += self.bundles[index].telling[way]

    cdef inline void detach(self, int index, int way) noexcept nogil:
        cdef Item *item = &self.items[self.bundles[index].end[way]]
        self.unlink(index, way, &item.first[way])
        item.degree[way] -= 1
        item.telling[way] -= self.bundles[index].telling[way]

    # Keys and their scores

    cdef inline int intern(self, int high, int low) noexcept nogil:
        cdef uint64_t both = (<uint64_t><unsigned int>high << 32) | <unsigned int>low
        cdef unordered_map[uint64_t, int].iterator known = self.ids.find(both)
        if known != self.ids.end():
            return dereference(known).second
        self.ids[both] = self.key_of_id.size()
        self.key_of_id.push_back(NONE)
        return self.key_of_id.size() - 1

    cdef inline bint is_sole(self, Bundle *bundle, int way) noexcept nogil:
        return bundle.telling[way] and self.items[bundle.end[way]].telling[way] == 1

    cdef int score(self, Bundle *bundle) noexcept nogil:
        cdef Item *source = &self.items[bundle.end[OUT]]
        cdef Item *target = &self.items[bundle.end[IN]]
        cdef bint only_consumer = self.is_sole(bundle, OUT)
        cdef bint only_producer = self.is_sole(bundle, IN)
        if source.label == target.label and source.size < self.min_nodes:
            return 0  # last of all, and only so that a long run of small things can be stacked
        if target.orders and not source.orders and target.degree[IN] <= HUB_DEGREE:
            return TRAILER
        if only_consumer and (not target.heavy or not source.telling[IN]):
            return TRAILER
        if only_producer and not target.telling[OUT]:
            return TRAILER
        if bundle.private:
            return PRIVATE
        if only_consumer:
            return SERIES if only_producer else BRANCH
        return FORK if only_producer else LOOSE

    cdef void file_stale_bundles(self) noexcept nogil:
        """Turn the interned id in each stale bundle's `key` into a key, and queue the new keys."""
        cdef int index, known = self.keys.size()
        cdef Bundle *bundle
        cdef Key *key
        cdef unordered_map[uint64_t, int] empty
        cdef size_t at
        for at in range(self.stale.size()):
            self.fetch_ahead(self.stale, at)
            index = self.stale[at]
            bundle = &self.bundles[index]
            bundle.stale = False
            if bundle.dead:
                continue
            if self.key_of_id[bundle.key] == NONE:
                self.key_of_id[bundle.key] = self.keys.size()
                self.keys.push_back(Key(0, NONE, 0, 0))
            bundle.key = self.key_of_id[bundle.key]
            if not bundle.refused:
                key = &self.keys[bundle.key]
                bundle.score = self.score(bundle)
                self.link(index, SAME_KEY, &key.first)
                key.score += bundle.score
                key.count += 1
                key.in_run += bundle.in_run
        for index in range(known, <int>self.keys.size()):
            self.enqueue(index, self.priority(index))
        self.work += self.stale.size()
        self.stale.clear()
        self.key_of_id.clear()
        self.ids.swap(empty)  # every later key involves a later label

    cdef void withdraw(self, int index) noexcept nogil:
        cdef Bundle *bundle = &self.bundles[index]
        cdef Key *key = &self.keys[bundle.key]
        if not bundle.refused:
            self.unlink(index, SAME_KEY, &key.first)
            key.score -= bundle.score
            key.count -= 1
            key.in_run -= bundle.in_run

    cdef int64_t priority(self, int index) noexcept nogil:
        """Negative if the key is not worth a look."""
        cdef Key *key = &self.keys[index]
        if key.in_run:
            return RUN_SCORE + key.in_run
        return key.score if key.count >= 2 else -1

    cdef inline void enqueue(self, int key, int64_t priority) noexcept nogil:
        if priority >= 0:
            self.queue.push(Ranked(priority, -key))

    # Choosing what to contract

    cdef void consider(self, int key, int64_t promised) noexcept nogil:
        cdef int64_t priority = self.priority(key)
        if priority < promised:
            self.enqueue(key, priority)
            return
        cdef Bundle *sample = &self.bundles[self.keys[key].first]
        cdef Item *source = &self.items[sample.end[OUT]]
        cdef Item *target = &self.items[sample.end[IN]]
        cdef bint in_run = self.keys[key].in_run > 0
        cdef bint starts_run = source.label == target.label and source.size >= self.min_nodes
        if not in_run and not starts_run and source.size + target.size > self.max_nodes:
            return
        if starts_run and not in_run and self.complete_unit(key):
            self.enqueue(key, self.priority(key))
            return
        priority = self.choose(key, in_run)
        if starts_run and not in_run:
            self.start_run(key)
        elif not in_run and self.chosen.size() < 2:
            return
        elif not in_run and priority < promised:
            self.enqueue(key, priority)
        elif not self.chosen.empty():
            self.contract_chosen(in_run)
            self.enqueue(key, self.priority(key) if in_run else -1)

    cdef int64_t choose(self, int key, bint in_run) noexcept nogil:
        """Fill `chosen` with disjoint bundles that make no loop, and return their score."""
        cdef int index = self.keys[key].first, searches_left = FULL_SEARCHES
        cdef int64_t total = 0
        cdef Bundle *bundle
        cdef Outcome outcome
        cdef vector[Ranked] candidates
        cdef vector[int] in_order
        cdef size_t at
        while index != NONE:
            bundle = &self.bundles[index]
            if bundle.in_run or not in_run:
                candidates.push_back(Ranked(self.items[bundle.end[OUT]].height, index))
            index = bundle.after[SAME_KEY]
        sort(candidates.begin(), candidates.end())
        self.work += candidates.size()
        self.chosen.clear()
        for at in range(candidates.size()):
            in_order.push_back(candidates[at].second)
        for at in range(in_order.size()):
            self.fetch_ahead(in_order, at)
            self.fetch_around(in_order, at)
            index = in_order[at]
            bundle = &self.bundles[index]
            if self.is_taken(bundle.end[OUT]) or self.is_taken(bundle.end[IN]):
                continue
            outcome = self.make_room(bundle, FULL_BUDGET if searches_left > 0 else FIRST_BUDGET)
            if outcome == CLEAR:
                self.items[bundle.end[OUT]].scratch = self.items[bundle.end[IN]].scratch = NONE
                self.chosen.push_back(index)
                total += bundle.score
            else:
                searches_left -= outcome == UNDECIDED
                self.refuse(index)
        for at in range(self.chosen.size()):
            self.fetch_ahead(self.chosen, at)
            bundle = &self.bundles[self.chosen[at]]
            self.items[bundle.end[OUT]].scratch = self.items[bundle.end[IN]].scratch = 0
        return total

    cdef inline bint is_taken(self, int item) noexcept nogil:
        return self.items[item].scratch == NONE

    cdef void refuse(self, int index) noexcept nogil:
        self.withdraw(index)
        self.bundles[index].refused = True

    cdef bint complete_unit(self, int run) noexcept nogil:
        """Contract something that hangs on every unit of a run, as it cannot join them later."""
        cdef int item = self.bundles[self.keys[run].first].end[OUT], links = self.keys[run].count
        cdef int way, index, key
        for way in range(2):
            index = self.items[item].first[way]
            while index != NONE:
                key = self.bundles[index].key
                if self.keys[key].count > links and self.fits(&self.bundles[index]):
                    self.choose(key, False)
                    if <int>self.chosen.size() > links:
                        self.contract_chosen(False)
                        return True
                index = self.bundles[index].after[way]
        return False

    cdef inline bint fits(self, Bundle *bundle) noexcept nogil:
        cdef Item *source = &self.items[bundle.end[OUT]]
        cdef Item *target = &self.items[bundle.end[IN]]
        return source.label != target.label and source.size + target.size <= self.max_nodes

    cdef void start_run(self, int key) noexcept nogil:
        """Have whole runs of one label contracted next, so that no neighbour takes part of one."""
        cdef int index = self.keys[key].first
        while index != NONE:
            self.bundles[index].in_run = True
            index = self.bundles[index].after[SAME_KEY]
        self.keys[key].in_run = self.keys[key].count
        self.enqueue(key, self.priority(key))

    # The loop test

    cdef Outcome make_room(self, Bundle *bundle, int most) noexcept nogil:
        """Look for a second path between the ends. If CLEAR, `pair_height` suits the pair."""
        cdef int way, degree = 0, budget = FIRST_BUDGET
        cdef Item *item
        cdef Outcome outcome
        for way in range(2):
            item = &self.items[bundle.end[way]]
            if item.degree[OUT] + item.degree[IN] > MAX_DEGREE:
                return BLOCKED
            degree = max(degree, item.degree[way])
        while budget <= most:
            for way in range(2):
                outcome = self.search(bundle, way, budget + 2 * degree)
                if outcome == CLEAR:
                    self.move_found_past(bundle, way)
                if outcome != UNDECIDED:
                    return outcome
            budget *= 16
        return UNDECIDED

    cdef Outcome search(self, Bundle *bundle, int way, int budget) noexcept nogil:
        """Collect in `found` what one end reaches before the height of the other."""
        cdef int start = bundle.end[way], goal = bundle.end[1 - way], index, other, item
        cdef int64_t sign = 1 if way == OUT else -1
        cdef size_t done = 0
        self.clock += 1
        self.found.clear()
        self.found.push_back(start)
        while done < self.found.size():
            item = self.found[done]
            done += 1
            index = self.items[item].first[way]
            while index != NONE:
                other = self.bundles[index].end[1 - way]
                index = self.bundles[index].after[way]
                budget -= 1
                if budget < 0:
                    return UNDECIDED
                if other == goal:
                    if item != start:
                        return BLOCKED
                elif sign * self.items[other].height <= sign * self.items[goal].height:
                    if self.items[other].seen != self.clock:
                        self.items[other].seen = self.clock
                        self.found.push_back(other)
        return CLEAR

    cdef void move_found_past(self, Bundle *bundle, int way) noexcept nogil:
        """Give what `search` found heights beyond the far end, which then suits the pair."""
        cdef int goal = bundle.end[1 - way], index, other, count = self.found.size() - 1, at
        cdef int64_t sign = 1 if way == OUT else -1, base, room
        while count:
            base, room = sign * self.items[goal].height, HEIGHT_STEP
            self.ranked.clear()
            for at in range(1, count + 1):
                other = self.found[at]
                self.ranked.push_back(Ranked(sign * self.items[other].height, other))
                index = self.items[other].first[way]
                while index != NONE:
                    other = self.bundles[index].end[1 - way]
                    if self.items[other].seen != self.clock:
                        room = min(room, sign * self.items[other].height - base)
                    index = self.bundles[index].after[way]
            if room > count:
                sort(self.ranked.begin(), self.ranked.end())
                for at in range(count):
                    self.items[self.ranked[at].second].height = sign * (
                        base + room // (count + 1) * (at + 1)
                    )
                break
            self.spread_heights()
        self.pair_height = self.items[goal].height

    cdef void spread_heights(self) noexcept nogil:
        cdef int item
        cdef int64_t height = 0
        cdef size_t at
        self.ranked.clear()
        for item in range(self.item_count):
            if self.items[item].size:
                self.ranked.push_back(Ranked(self.items[item].height, item))
        sort(self.ranked.begin(), self.ranked.end())
        for at in range(self.ranked.size()):
            if at and self.ranked[at].first != self.ranked[at - 1].first:
                height += HEIGHT_STEP
            self.items[self.ranked[at].second].height = height

    # Contracting

    cdef void contract_chosen(self, bint in_run) noexcept nogil:
        cdef int rule = self.rules.size() // 3, label = self.first_rule + rule, index, made
        cdef Bundle *bundle = &self.bundles[self.chosen[0]]
        self.rules.push_back(self.items[bundle.end[OUT]].label)
        self.rules.push_back(self.items[bundle.end[IN]].label)
        self.rules.push_back(in_run)
        cdef size_t at
        for at in range(self.chosen.size()):
            self.fetch_ahead(self.chosen, at)
            self.fetch_around(self.chosen, at)
            index = self.chosen[at]
            bundle = &self.bundles[index]
            # Each pair was clear alone, but two contractions together can close a loop.
            if self.make_room(bundle, FULL_BUDGET) == CLEAR:
                self.merges.push_back(rule)
                self.merges.push_back(bundle.end[OUT])
                self.merge(index, label)
            elif not bundle.stale:
                self.refuse(index)
        for at in range(self.stale.size()):
            self.fetch_ahead(self.stale, at)
            bundle = &self.bundles[self.stale[at]]
            if not bundle.dead:
                made = 2 * (self.items[bundle.end[OUT]].label == label)
                made += self.items[bundle.end[IN]].label == label
                bundle.key = self.intern(
                    self.intern(-1 - made, self.intern(bundle.parts[0] + 1, -2 - bundle.parts[1])),
                    self.intern(bundle.parts[2] + 1, -2 - bundle.parts[3]),
                )
        self.file_stale_bundles()

    cdef inline void touch(self, int index) noexcept nogil:
        cdef Bundle *bundle = &self.bundles[index]
        if not bundle.stale:
            self.withdraw(index)
            bundle.stale = True
            bundle.parts[0] = bundle.key
            bundle.parts[1] = bundle.parts[2] = bundle.parts[3] = NONE
            self.stale.push_back(index)

    cdef void remove(self, int index) noexcept nogil:
        self.touch(index)
        self.detach(index, OUT)
        self.detach(index, IN)
        self.bundles[index].dead = True

    cdef void merge(self, int joint, int label) noexcept nogil:
        """Contract a bundle. Its source lives on as the new item."""
        cdef int kept = self.bundles[joint].end[OUT], gone = self.bundles[joint].end[IN]
        self.remove(joint)
        self.hand_over(kept, gone, OUT)
        self.hand_over(kept, gone, IN)
        cdef Item *item = &self.items[kept]
        self.next_node[item.last] = gone
        item.last, item.label, item.height = self.items[gone].last, label, self.pair_height
        item.heavy |= self.items[gone].heavy
        item.orders &= self.items[gone].orders
        item.size += self.items[gone].size
        self.items[gone].size = 0

    cdef void hand_over(self, int kept, int gone, int way) noexcept nogil:
        """Move one direction's bundles to the kept item, joining those with the same far end."""
        cdef int index = self.items[kept].first[way], half = 2 if way == OUT else 1, part
        cdef Item *far
        cdef Bundle *bundle
        self.clock += 1
        while index != NONE:
            self.touch(index)
            far = &self.items[self.bundles[index].end[1 - way]]
            far.seen, far.scratch = self.clock, index
            index = self.bundles[index].after[way]
        while self.items[gone].first[way] != NONE:
            index = self.items[gone].first[way]
            self.touch(index)
            bundle = &self.bundles[index]
            for part in range(4):
                if not part & half:
                    bundle.parts[part + half], bundle.parts[part] = bundle.parts[part], NONE
            far = &self.items[bundle.end[1 - way]]
            if far.seen == self.clock:
                self.join(far.scratch, index)
            else:
                self.detach(index, way)
                bundle.end[way] = kept
                self.attach(index, way)

    cdef void join(self, int into, int index) noexcept nogil:
        cdef Bundle *kept = &self.bundles[into]
        cdef Bundle *gone = &self.bundles[index]
        cdef int part, way
        for part in range(4):
            kept.parts[part] = max(kept.parts[part], gone.parts[part])
        for way in range(2):
            if gone.telling[way] and not kept.telling[way]:
                kept.telling[way] = True
                self.items[kept.end[way]].telling[way] += 1
        kept.private |= gone.private
        kept.in_run |= gone.in_run
        kept.refused &= gone.refused
        self.remove(index)


cdef _array(vector[int] &values):
    if values.empty():
        return np.zeros(0, dtype=np.int64)
    return np.array(<int[:values.size()]>values.data(), dtype=np.int64)
