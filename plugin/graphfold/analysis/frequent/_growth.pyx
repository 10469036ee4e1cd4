"""Growing patterns edge by edge along their minimal DFS codes, as in gSpan.

An edge is seen from each end as an *arc*, whose *kind* stands for its label, its direction and
the label at its far end. Four things make this fast:

- An embedding is one arc and the index of the embedding that it extends.
- Only the newest node's arcs are looked up in the graphs. All other extensions come from joining
  the pattern's embeddings with those of its frequent siblings, as in Gaston.
- A 64-bit filter of each embedding's vertices spares most walks along that chain.
- The test for a minimal code backtracks in place, and stops at the first smaller edge.
"""

from libc.stdint cimport int64_t, uint64_t
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

cdef enum:
    NONE = -1
    MAX_EMBEDDINGS = 50_000_000  # of the extensions of one pattern

cdef struct Embedding:
    int previous
    int arc
    int vertex  # where the arc leads; at depth 0, the root
    int graph

cdef struct Step:
    int source
    int target
    int kind
    int back_kind

cdef struct Extension:
    Step step
    int support
    int last_graph
    int slot

cdef struct Pending:
    int depth
    int extension

cdef struct Link:  # an arc of the pattern
    int target
    int kind
    int edge


cdef inline uint64_t _bit(int vertex) noexcept nogil:
    return 1ULL << (vertex & 63)


cdef class Growth:
    """A code is a root label, then source, target and kind for each edge."""

    cdef const int[::1] labels, graphs, starts, targets, kinds, back_kinds, edges, kind_labels
    cdef int kind_count, min_support, max_nodes, root, depth, replayed
    cdef bint closed, described, overflowed
    cdef int64_t work, count
    cdef int described_so_far
    # For the pattern with that many edges on the way to the present one:
    cdef vector[Step] code
    cdef vector[int] sizes, chosen, applied, wanted
    cdef vector[vector[Extension]] extensions
    cdef vector[vector[vector[Embedding]]] pools
    cdef vector[Embedding] roots
    cdef vector[int] image, preimage, parent, slots, covered, output
    cdef vector[char] used, taken
    cdef vector[vector[uint64_t]] filters
    cdef vector[Pending] pending
    cdef vector[vector[Link]] links
    cdef vector[int] pattern_labels, trial, untrial, cursors, crossed, least_kind

    def __init__(self, database, int min_support, int max_nodes, bint closed, bint described):
        self.labels, self.graphs, self.starts = database.labels, database.graphs, database.starts
        self.targets, self.kinds = database.targets, database.kinds
        self.back_kinds, self.edges = database.back_kinds, database.edges
        self.kind_labels, self.kind_count = database.kind_labels, len(database.kind_labels)
        self.min_support, self.max_nodes = min_support, max_nodes
        self.closed, self.described, self.root = closed, described, NONE
        self.preimage.assign(len(self.labels), NONE)
        self.covered.assign(len(self.labels), NONE)
        self.used.resize(len(self.targets))

    def explore(self, codes, int64_t budget):
        """Visit these patterns and their descendants until `budget` embeddings have been seen.

        Returns the number found, their records, and each code that is left with its support. A
        record is the support, the vertices covered, the edge count, the code, then the graphs.
        """
        left = []
        self.work = self.count = 0
        self.overflowed = False
        self.output.clear()
        self.pending.clear()
        for at, code in enumerate(codes):
            if at and self.work >= budget:
                left.append((code, 0))
                continue
            self.go_to(code)
            with nogil:
                self.visit()
                while not self.pending.empty() and self.work < budget and not self.overflowed:
                    self.descend(self.pending.back().depth, self.pending.back().extension)
                    self.pending.pop_back()
                    self.visit()
            if self.overflowed:
                raise OverflowError
            while not self.pending.empty():
                left.append(self.pending_code(self.pending.back()))
                self.pending.pop_back()
        return self.count, list(self.output), left

    cdef pending_code(self, Pending entry):
        cdef Extension *last = &self.extensions[entry.depth][entry.extension]
        cdef Step step
        code = [self.root]
        for at in range(entry.depth + 1):
            step = self.code[at] if at < entry.depth else last.step
            code += (step.source, step.target, step.kind)
        return tuple(code), last.support

    cdef go_to(self, code):
        """Rebuild the embeddings of a code, from where it parts with the present one."""
        cdef int vertex, depth = 0, at
        cdef Step step
        cdef int64_t work = self.work
        cdef bint is_known = code[0] == self.root
        if not is_known:
            self.root, self.depth = code[0], 0
            self.roots.clear()
            for vertex in range(self.labels.shape[0]):
                if self.labels[vertex] == self.root:
                    self.roots.push_back(Embedding(NONE, NONE, vertex, self.graphs[vertex]))
            self.make_room()
            self.sizes[0] = 1
        for wanted in zip(code[1::3], code[2::3], code[3::3]):
            step = self.code[depth]
            if is_known and depth < self.depth and (step.source, step.target, step.kind) == wanted:
                depth += 1
                continue
            if not is_known:
                self.depth = depth
                self.scan()
            is_known = False
            for at in range(<int>self.extensions[depth].size()):
                step = self.extensions[depth][at].step
                if (step.source, step.target, step.kind) == wanted:
                    self.descend(depth, at)
            depth += 1
        self.depth, self.work = depth, work

    cdef void make_room(self) noexcept nogil:
        cdef size_t size = self.depth + 3
        if self.code.size() < size:
            self.code.resize(size)
            self.sizes.resize(size)
            self.chosen.resize(size)
            self.applied.resize(size)
            self.wanted.resize(size)
            self.extensions.resize(size)
            self.pools.resize(size)
            self.image.resize(size)
            self.parent.resize(size, NONE)
            self.links.resize(size)
            self.pattern_labels.resize(size)
            self.trial.resize(size)
            self.untrial.resize(size)
            self.cursors.resize(size)
            self.crossed.resize(size)
            self.taken.resize(size)
            self.slots.resize(size * self.kind_count, NONE)
            self.filters.resize(size)

    cdef void descend(self, int depth, int extension) noexcept nogil:
        cdef Step step = self.extensions[depth][extension].step
        self.code[depth], self.chosen[depth], self.depth = step, extension, depth + 1
        self.sizes[depth + 1] = self.sizes[depth] + (step.target > step.source)
        if step.target > step.source:
            self.parent[step.target] = step.source
        self.make_room()

    cdef void visit(self) noexcept nogil:
        cdef int at
        if self.depth and (not self.closed or self.is_closed()):
            self.count += 1
            if self.described:
                self.describe()
        self.scan()
        for at in range(<int>self.extensions[self.depth].size()):
            if self.extensions[self.depth][at].support >= self.min_support:
                if self.is_minimal(self.extensions[self.depth][at].step):
                    self.pending.push_back(Pending(self.depth, at))

    # Embeddings

    cdef inline vector[Embedding] *embeddings(self, int depth) noexcept nogil:
        return &self.pools[depth - 1][self.chosen[depth - 1]] if depth else &self.roots

    cdef inline void replay(self, int index) noexcept nogil:
        """Set `image`, `preimage` and `used` for one embedding, from where the last differs."""
        cdef int depth = self.depth, arc, node
        while depth >= 0 and not (depth < self.replayed and self.applied[depth] == index):
            self.wanted[depth] = index
            index = self.embeddings(depth)[0][index].previous
            depth -= 1
        self.rewind(depth + 1)
        for depth in range(depth + 1, self.depth + 1):
            self.applied[depth] = self.wanted[depth]
            arc = self.crossed[depth] = self.embeddings(depth)[0][self.wanted[depth]].arc
            if depth:
                self.used[self.edges[arc]] = True
            if not depth or self.sizes[depth] > self.sizes[depth - 1]:
                node = self.sizes[depth] - 1
                self.image[node] = self.embeddings(depth)[0][self.wanted[depth]].vertex
                self.preimage[self.image[node]] = node
        self.replayed = self.depth + 1

    cdef inline void rewind(self, int keep) noexcept nogil:
        cdef int depth
        for depth in range(keep, self.replayed):
            if depth:
                self.used[self.edges[self.crossed[depth]]] = False
            if not depth or self.sizes[depth] > self.sizes[depth - 1]:
                self.preimage[self.image[self.sizes[depth] - 1]] = NONE
        self.replayed = min(keep, self.replayed)

    # Extensions

    cdef void scan(self) noexcept nogil:
        """Collect the rightmost extensions of the present pattern, with their embeddings."""
        cdef int depth = self.depth, node = self.sizes[depth] - 1, at
        cdef bint is_new = not depth or self.sizes[depth] > self.sizes[depth - 1]
        cdef Extension *sibling
        cdef size_t stored = 0
        # An arc may not come before the one by which the rightmost path leaves the same node.
        self.least_kind.assign(self.sizes[depth], self.kind_count)
        self.least_kind[node] = 0
        for at in range(depth - 1, -1, -1):
            if self.code[at].target == node and self.code[at].source < node:
                node = self.code[at].source
                self.least_kind[node] = self.code[at].kind
        self.extensions[depth].clear()
        self.fill_filters()
        if is_new:
            self.look_around()
        for at in range(<int>self.extensions[depth - 1].size() if depth else 0):
            sibling = &self.extensions[depth - 1][at]
            if sibling.support < self.min_support:
                continue
            if sibling.step.target < sibling.step.source:
                if not is_new:
                    self.join(at, sibling.step.target)
            elif sibling.step.kind >= self.least_kind[sibling.step.source]:
                if self.sizes[depth] < self.max_nodes:
                    self.join(at, self.sizes[depth])
        for at in range(<int>self.extensions[depth].size()):
            stored += self.pools[depth][at].size()
        self.overflowed |= stored > MAX_EMBEDDINGS
        self.work += self.embeddings(depth).size() + 20

    cdef void fill_filters(self) noexcept nogil:
        cdef int depth = self.depth, index, count = self.embeddings(depth).size()
        cdef Embedding *own = self.embeddings(depth).data()
        self.filters[depth].resize(count)
        cdef uint64_t *filters = self.filters[depth].data()
        cdef uint64_t *earlier = self.filters[max(0, depth - 1)].data()
        for index in range(count):
            filters[index] = _bit(own[index].vertex) | (earlier[own[index].previous] if depth else 0)

    cdef void look_around(self) noexcept nogil:
        """Extend by the arcs of the node that the last edge brought."""
        cdef int depth = self.depth, size = self.sizes[depth], index, arc, vertex, other
        cdef Embedding *own = self.embeddings(depth).data()
        cdef uint64_t *filters = self.filters[depth].data()
        cdef Extension extension
        for index in range(<int>self.embeddings(depth).size()):
            for arc in range(self.starts[own[index].vertex], self.starts[own[index].vertex + 1]):
                if depth and self.edges[arc] == self.edges[own[index].arc]:
                    continue
                vertex = self.targets[arc]
                other = self.locate(vertex, index) if filters[index] & _bit(vertex) else NONE
                if other != NONE:
                    if self.least_kind[other] < self.kind_count:  # on the rightmost path
                        self.add(other, Embedding(index, arc, vertex, own[index].graph))
                elif size < self.max_nodes and self.labels[vertex] >= self.root:
                    self.add(size, Embedding(index, arc, vertex, own[index].graph))
        for extension in self.extensions[depth]:
            self.slots[extension.slot] = NONE

    cdef inline int locate(self, int vertex, int index) noexcept nogil:
        """The node of the pattern that an embedding puts on a vertex, if any."""
        cdef int depth
        cdef Embedding *link
        for depth in range(self.depth, -1, -1):
            link = &self.embeddings(depth)[0][index]
            if link.vertex == vertex:
                return self.code[depth - 1].target if depth else 0
            index = link.previous
        return NONE

    cdef inline int open_extension(self, Step step, int slot) noexcept nogil:
        cdef int at = self.extensions[self.depth].size()
        self.extensions[self.depth].push_back(Extension(step, 0, NONE, slot))
        if <int>self.pools[self.depth].size() <= at:
            self.pools[self.depth].resize(at + 1)
        self.pools[self.depth][at].clear()
        return at

    cdef inline void add(self, int target, Embedding embedding) noexcept nogil:
        cdef int source = self.sizes[self.depth] - 1, kind = self.kinds[embedding.arc]
        cdef int slot = target * self.kind_count + kind
        if self.slots[slot] == NONE:
            self.slots[slot] = self.open_extension(
                Step(source, target, kind, self.back_kinds[embedding.arc]), slot
            )
        cdef Extension *extension = &self.extensions[self.depth][self.slots[slot]]
        extension.support += extension.last_graph != embedding.graph
        extension.last_graph = embedding.graph
        self.pools[self.depth][self.slots[slot]].push_back(embedding)

    cdef void join(self, int sibling, int target) noexcept nogil:
        """Extend by a sibling's last edge, wherever both extend the same parent embedding."""
        cdef int depth = self.depth, index, support = 0, graph = NONE
        cdef Step step = self.extensions[depth - 1][sibling].step
        step.target = target
        cdef int at = self.open_extension(step, NONE), count = self.embeddings(depth).size()
        cdef vector[Embedding] *joined = &self.pools[depth][at]
        cdef Embedding *own = self.embeddings(depth).data()
        cdef Embedding *first = self.pools[depth - 1][sibling].data()
        cdef Embedding *end = first + self.pools[depth - 1][sibling].size()
        cdef Embedding *other
        cdef bint is_forward = target > step.source
        for index in range(count):
            while first != end and first.previous < own[index].previous:
                first += 1
            other = first
            while other != end and other.previous == own[index].previous:
                if other.vertex != own[index].vertex if is_forward else other.arc != own[index].arc:
                    joined.push_back(Embedding(index, other.arc, other.vertex, other.graph))
                    support += graph != other.graph
                    graph = other.graph
                other += 1
            if first == end or joined.size() > MAX_EMBEDDINGS:
                break
        if support >= self.min_support or joined.size() > MAX_EMBEDDINGS:
            self.extensions[depth][at].support = support
        else:
            self.extensions[depth].pop_back()

    # The minimal code

    cdef bint is_minimal(self, Step last) noexcept nogil:
        """Whether no walk over the present pattern plus one edge spells a smaller code."""
        cdef int length = self.depth + 1, size = self.sizes[self.depth], node, at
        cdef Step step
        self.code[self.depth] = last
        if last.target > last.source:
            self.parent[last.target] = last.source
            size += 1
        for node in range(size):
            self.links[node].clear()
            self.untrial[node] = NONE
        for at in range(length):
            step = self.code[at]
            self.links[step.source].push_back(Link(step.target, step.kind, at))
            self.links[step.target].push_back(Link(step.source, step.back_kind, at))
            self.taken[at] = False
        self.pattern_labels[0] = self.root
        for at in range(length):
            if self.code[at].target > self.code[at].source:
                self.pattern_labels[self.code[at].target] = self.kind_labels[self.code[at].kind]
        for node in range(size - 1, -1, -1):
            if self.pattern_labels[node] == self.root and self.finds_smaller(node, length):
                return False
        return True

    cdef bint finds_smaller(self, int start, int length) noexcept nogil:
        """Follow the code from another start. `trial` maps its nodes to the pattern's."""
        cdef int at = 0, here
        cdef bint is_forward, entering = True
        cdef Step step
        cdef Link link = Link(0, 0, 0)
        self.trial[0], self.untrial[start] = start, 0
        while at >= 0:
            step = self.code[at]
            here, is_forward = self.trial[step.source], step.target > step.source
            if entering:
                if self.has_smaller(at):
                    return True
                self.cursors[at] = 0
            else:
                link = self.links[here][self.cursors[at] - 1]
                self.taken[link.edge] = False
                if is_forward:
                    self.untrial[link.target] = NONE
            entering = False
            while at + 1 < length and self.cursors[at] < <int>self.links[here].size() and not entering:
                link = self.links[here][self.cursors[at]]
                self.cursors[at] += 1
                entering = link.kind == step.kind and not self.taken[link.edge]
                entering &= self.untrial[link.target] == (NONE if is_forward else step.target)
            if entering:
                self.taken[link.edge] = True
                self.trial[step.target], self.untrial[link.target] = link.target, step.target
            at += 1 if entering else -1
        self.untrial[start] = NONE
        return False

    cdef inline bint has_smaller(self, int at) noexcept nogil:
        """Backward edges come first, by target and kind; then forward ones, deepest first."""
        cdef Step step = self.code[at]
        cdef int node = self.sizes[at] - 1, other
        cdef bint is_forward = step.target > step.source
        cdef Link link
        for link in self.links[self.trial[node]]:
            other = self.untrial[link.target]
            if other != NONE and not self.taken[link.edge]:
                if is_forward or other < step.target or (other == step.target and link.kind < step.kind):
                    return True
        while is_forward and node >= step.source:
            for link in self.links[self.trial[node]]:
                if self.untrial[link.target] == NONE and (node > step.source or link.kind < step.kind):
                    return True
            node = self.parent[node]
        return False

    # What is reported

    cdef bint is_closed(self) noexcept nogil:
        """Whether no further edge, within the bound on size, occurs in all the pattern's graphs."""
        cdef unordered_set[int64_t] everywhere, here
        cdef int size = self.sizes[self.depth], graph = NONE, index, node, arc, other, seen = 0
        cdef int64_t key
        for index in range(<int>self.embeddings(self.depth).size()):
            self.replay(index)
            if self.graphs[self.image[0]] != graph:
                if seen and here.empty():
                    break
                everywhere.swap(here)
                here.clear()
                graph, seen = self.graphs[self.image[0]], seen + 1
            if seen > 1 and here.size() == everywhere.size():
                continue
            for node in range(size):
                for arc in range(self.starts[self.image[node]], self.starts[self.image[node] + 1]):
                    other = self.preimage[self.targets[arc]]
                    if not self.used[self.edges[arc]] and (other != NONE or size < self.max_nodes):
                        key = (<int64_t>node * (size + 1) + other + 1) * self.kind_count + self.kinds[arc]
                        if seen == 1 or everywhere.count(key):
                            here.insert(key)
        self.rewind(0)
        return here.empty()

    cdef void describe(self) noexcept nogil:
        cdef size_t start = self.output.size()
        cdef int index, node, at, graph = NONE
        self.described_so_far += 1
        self.output.resize(start + 2)
        self.output.push_back(self.depth)
        self.output.push_back(self.root)
        for at in range(self.depth):
            self.output.push_back(self.code[at].source)
            self.output.push_back(self.code[at].target)
            self.output.push_back(self.code[at].kind)
        for index in range(<int>self.embeddings(self.depth).size()):
            self.replay(index)
            if self.graphs[self.image[0]] != graph:
                graph = self.graphs[self.image[0]]
                self.output.push_back(graph)
                self.output[start] += 1
            for node in range(self.sizes[self.depth]):
                self.output[start + 1] += self.covered[self.image[node]] != self.described_so_far
                self.covered[self.image[node]] = self.described_so_far
        self.rewind(0)
        self.work += 4 * (self.output.size() - start)
