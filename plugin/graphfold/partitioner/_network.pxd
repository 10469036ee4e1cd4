from libc.stdint cimport int64_t, uint64_t
from libcpp.vector cimport vector

cdef struct Arc:
    int64_t weight
    int other
    int direction  # +1 to a successor, -1 to a predecessor


cdef class Network:
    cdef readonly int size
    cdef vector[int] starts
    cdef vector[Arc] arcs
    cdef vector[int64_t] weights


cdef inline uint64_t draw(uint64_t *state) noexcept nogil:
    """SplitMix64: the same numbers on every platform."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t bits = (state[0] ^ (state[0] >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return bits ^ (bits >> 31)


cdef inline void shuffle(vector[int] &values, size_t start, uint64_t *state) noexcept nogil:
    cdef size_t at, other
    for at in range(start + 1, values.size()):
        other = start + draw(state) % (at - start + 1)
        values[at], values[other] = values[other], values[at]
