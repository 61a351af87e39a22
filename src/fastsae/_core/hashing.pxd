# A hash table that numbers keys of a few 64-bit words in order of first appearance.

from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

cdef enum:
    CHUNK = 512  # rows coded at a time, so that their words stay in the first-level cache

cdef extern from *:
    """
    #define GOLDEN 0x9E3779B97F4A7C15ULL
    """
    const uint64_t GOLDEN
    bint likely(bint) noexcept nogil  # defined by Cython


cdef struct Index:
    # Open addressing. A slot holds a record's number plus one. A record is a key of `width` words and then `extra`
    # words for the owner's use, which so share the key's cache line.
    uint32_t* slots
    uint64_t* records
    void* memory  # that holds the records
    Py_ssize_t width, extra, count, capacity
    int shift
    uint64_t multiplier
    Py_ssize_t collisions, changes  # in the last chunk; and of the multiplier


cdef inline uint64_t mix(uint64_t h, uint64_t word) noexcept nogil:
    return ((h >> 32 | h << 32) ^ word) * GOLDEN


cdef inline uint64_t home(
    const Index* index, const uint64_t* words, Py_ssize_t stride, Py_ssize_t count
) noexcept nogil:
    """The first slot to try for a key."""
    cdef Py_ssize_t j
    cdef uint64_t h = 0
    if count == 1:
        return words[0] * index.multiplier >> index.shift
    for j in range(count):
        # The products do not wait for each other. Each word has its own odd multiplier.
        h += words[j * stride] * (<uint64_t>0xD1342543DE82EF95ULL * <uint64_t>((2 * j + 1) * (j * j + 40503)) | 1)
    return (h ^ h >> 32) * index.multiplier >> index.shift


cdef inline bint reserve(Index* index, Py_ssize_t words, Py_ssize_t kept) noexcept nogil:
    """Move the first `kept` words of the records to room for so many `words`, which starts on a cache line."""
    cdef void* memory = malloc(words * sizeof(uint64_t) + 64)
    cdef uint64_t* records = <uint64_t*>((<size_t>memory + 63) & ~<size_t>63)
    if memory == NULL:
        return False
    if kept:
        memcpy(records, index.records, kept * sizeof(uint64_t))
    free(index.memory)
    index.memory, index.records = memory, records
    return True


cdef inline bint rebuild(Index* index, Py_ssize_t capacity) noexcept nogil:
    cdef Py_ssize_t record, stride = index.width + index.extra
    cdef uint64_t slot, mask
    cdef int bits = 1
    # A collision costs a mispredicted branch, so a table that fits the cache is kept sparse.
    while (<Py_ssize_t>1 << bits) < capacity * (4 if capacity <= 16384 else 2):
        bits += 1
    if bits > 32 or not reserve(index, capacity * stride, index.count * stride):
        return False
    free(index.slots)
    index.slots = <uint32_t*>calloc(<size_t>1 << bits, sizeof(uint32_t))
    if index.slots == NULL:
        return False
    index.capacity = capacity
    index.shift = 64 - bits
    index.multiplier = GOLDEN + index.changes * <uint64_t>0xD1342543DE82EF96ULL
    mask = <uint64_t>-1 >> index.shift
    for record in range(index.count):
        slot = home(index, index.records + record * stride, 1, index.width)
        while index.slots[slot]:
            slot = (slot + 1) & mask
        index.slots[slot] = <uint32_t>(record + 1)
    return True


cdef inline bint make_room(Index* index, Py_ssize_t rows) noexcept nogil:
    """Make sure that a chunk of new records fits. A table for many `rows` starts large.

    The golden ratio spreads neighbouring keys best, but like any multiplier it crowds keys at certain steps. Then the
    next is tried.
    """
    cdef bint crowded = index.collisions > 16 * CHUNK and index.changes < 16
    index.collisions = 0
    index.changes += crowded
    if index.count + CHUNK > index.capacity:
        return rebuild(index, max(<Py_ssize_t>CHUNK * (16 if rows > 16 * CHUNK else 2), index.capacity * 2))
    return not crowded or rebuild(index, index.capacity)


cdef inline Py_ssize_t number(
    Index* index, const uint64_t* words, Py_ssize_t width, Py_ssize_t extra, Py_ssize_t row, Py_ssize_t* first
) noexcept nogil:
    """The number of the key whose words lie CHUNK apart. A new one has `row` noted as its first, and zeros as extras.

    width and extra are the index's own, given again so that they can be constants.
    """
    cdef uint64_t differs, slot = home(index, words, CHUNK, width)
    cdef Py_ssize_t j, code
    while True:
        code, differs = <Py_ssize_t>index.slots[slot] - 1, 0
        if not likely(code >= 0):
            break
        for j in range(width):
            differs |= index.records[code * (width + extra) + j] ^ words[j * CHUNK]
        if likely(not differs):
            return code
        index.collisions += 1
        slot = (slot + 1) & (<uint64_t>-1 >> index.shift)
    code = index.count
    index.count += 1
    index.slots[slot], first[code] = <uint32_t>(code + 1), row
    for j in range(width):
        index.records[code * (width + extra) + j] = words[j * CHUNK]
    memset(index.records + code * (width + extra) + width, 0, extra * sizeof(uint64_t))
    return code
