# Several columns of small numbers as one word, in which each has as many bits as it has needed so far.
#
# One word is hashed and compared sooner than several, and words that lie close together hardly ever collide.

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memmove

from .hashing cimport Index, rebuild, reserve
from .key_words cimport Column

ctypedef fused Number:
    uint8_t
    uint16_t
    uint32_t
    uint64_t

ctypedef fused Word:
    uint32_t  # where it is enough, a vector register takes twice as many rows
    uint64_t


cdef inline void pack_three(
    Column* a, Column* b, Column* c, const Number* values, Py_ssize_t start, Py_ssize_t rows, bint begun,
    Word nothing, uint64_t* words,
) noexcept nogil:
    """Put the numbers of three columns in their places. A column may be given twice, which changes nothing."""
    cdef const Number* u = values + start
    cdef const Number* v = <const Number*>b.values + start
    cdef const Number* w = <const Number*>c.values + start
    cdef Number seen_u = 0, seen_v = 0, seen_w = 0
    cdef int at_u = a.place, at_v = b.place, at_w = c.place
    cdef Py_ssize_t i
    for i in range(rows):
        seen_u, seen_v, seen_w = seen_u | u[i], seen_v | v[i], seen_w | w[i]
        words[i] = (words[i] if begun else nothing) | <Word>(<Word>u[i] << at_u | <Word>v[i] << at_v
                                                             | <Word>w[i] << at_w)
    a.seen |= seen_u
    b.seen |= seen_v
    c.seen |= seen_w


cdef inline bint pack(
    Column* columns, Py_ssize_t count, Py_ssize_t start, Py_ssize_t rows, Word nothing, uint64_t* words
) noexcept nogil:
    """Make the words, reading neighbouring columns of the same width together. Returns whether all numbers fitted."""
    cdef Column* a = columns
    cdef Column* b
    cdef Column* c
    cdef Py_ssize_t j
    while a < columns + count:
        b = a + (a + 1 < columns + count and a[1].width == a.width)
        c = b + (b + 1 < columns + count and b[1].width == a.width)
        if a.width == 8:
            pack_three(a, b, c, <const uint64_t*>a.values, start, rows, a > columns, nothing, words)
        elif a.width == 4:
            pack_three(a, b, c, <const uint32_t*>a.values, start, rows, a > columns, nothing, words)
        elif a.width == 2:
            pack_three(a, b, c, <const uint16_t*>a.values, start, rows, a > columns, nothing, words)
        else:
            pack_three(a, b, c, <const uint8_t*>a.values, start, rows, a > columns, nothing, words)
        a = c + 1
    for j in range(count):
        if columns[j].seen >> columns[j].bits:
            return False
    return True


cdef inline uint64_t field(uint64_t word, const Column* column) noexcept nogil:
    return word >> column.place & ((<uint64_t>1 << column.bits) - 1)


cdef inline int widen(Column* columns, Py_ssize_t count, Index* index) noexcept nogil:
    """Give each column the bits that it needs now, in the keys found so far too.

    Returns the bits in all; 0 if one word cannot hold them, and each number has been given its own; or -1 if memory
    ran out.
    """
    cdef Py_ssize_t record, j, extra = index.extra
    cdef int total = 0, place = 0
    cdef uint64_t word
    cdef uint64_t* key
    for j in range(count):
        while columns[j].needed < 64 and (columns[j].seen | 1) >> columns[j].needed:
            columns[j].needed += 1
        total += columns[j].needed
    if total > 64:
        if not reserve(index, index.capacity * (count + extra), index.count * (1 + extra)):
            return -1
        index.width = count
    for record in range(index.count - 1, -1, -1):
        word, key = index.records[record * (1 + extra)], index.records + record * (index.width + extra)
        memmove(key + index.width, index.records + record * (1 + extra) + 1, extra * sizeof(uint64_t))
        key[0] = 0
        for j in range(count):
            if total > 64:
                key[j] = field(word, columns + j)
            else:
                key[0] = key[0] << columns[j].needed | field(word, columns + j)
    for j in range(count - 1, -1, -1):
        columns[j].bits, columns[j].place = columns[j].needed, place
        place += columns[j].bits
    if index.capacity and not rebuild(index, index.capacity):
        return -1
    return total if total <= 64 else 0
