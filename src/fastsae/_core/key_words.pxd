# A key column as 64-bit words: a number becomes one, and a string two.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from .hashing cimport CHUNK, Index, home, make_room, mix


cdef extern from *:
    """
    /* Sixteen bytes read from KEEP + 16 - n keep the first n bytes of a string. */
    static const unsigned char KEEP[32] = {255, 255, 255, 255, 255, 255, 255, 255,
                                           255, 255, 255, 255, 255, 255, 255, 255};
    """
    const uint8_t* KEEP


cdef struct Column:
    const uint8_t* values
    const uint8_t* text
    Py_ssize_t width, text_size
    int bits, place  # of a number that is packed with others into one word: how many it has, and where they start
    uint64_t seen    # the bits set in any of its values so far
    int needed       # to hold those
    Index strings  # keyed by hash, with the start and the length as extras
    bint hashed    # whether a long string's word is its hash, which is not exact but the same in every table


cdef inline uint64_t load(const uint8_t* at) noexcept nogil:
    cdef uint64_t word = 0
    memcpy(&word, at, 8)
    return word


cdef inline uint64_t hash_text(const uint8_t* text, Py_ssize_t length) noexcept nogil:
    """Of a long string."""
    cdef uint64_t h = mix(length, load(text + length - 8))
    cdef Py_ssize_t at = 0
    while at < length - 8:
        h = mix(h, load(text + at))
        at += 8
    return h


cdef inline uint64_t intern_text(Column* column, Py_ssize_t start, Py_ssize_t length) noexcept nogil:
    """A long string's number among the column's long strings."""
    cdef Index* index = &column.strings
    cdef const uint8_t* text = column.text + start
    cdef const uint8_t* seen
    cdef uint64_t* record
    cdef uint64_t h = hash_text(text, length), slot, differs
    cdef Py_ssize_t at
    if column.hashed:
        return h
    slot = home(index, &h, 1, 1)
    while index.slots[slot]:
        record = index.records + 3 * (<Py_ssize_t>index.slots[slot] - 1)
        if record[0] == h and record[2] == <uint64_t>length:
            seen = column.text + record[1]
            differs = load(text + length - 8) ^ load(seen + length - 8)
            at = 0
            while at < length - 8:
                differs |= load(text + at) ^ load(seen + at)
                at += 8
            if not differs:
                return index.slots[slot]
        slot = (slot + 1) & (<uint64_t>-1 >> index.shift)
    record = index.records + 3 * index.count
    record[0], record[1], record[2] = h, start, length
    index.count += 1
    index.slots[slot] = <uint32_t>index.count
    return index.count


cdef inline void text_words(
    Column* column, const uint8_t* text, Py_ssize_t size, Py_ssize_t start, Py_ssize_t length, uint64_t* words
) noexcept nogil:
    """A string of under sixteen bytes is its own two words, with its length in the last byte (little-endian)."""
    cdef uint8_t[16] padded
    cdef const uint8_t* at = text + start
    if length >= 16:
        words[0], words[CHUNK] = intern_text(column, start, length), <uint64_t>16 << 56
        return
    if start + 16 > size:
        memset(padded, 0, 16)
        memcpy(padded, at, length)
        at = padded
    words[0] = load(at) & load(KEEP + 16 - length)
    words[CHUNK] = load(at + 8) & load(KEEP + 24 - length) | <uint64_t>length << 56


cdef inline bint fill_words(Column* column, Py_ssize_t start, Py_ssize_t rows, uint64_t* words) noexcept nogil:
    cdef Py_ssize_t i
    cdef const uint8_t* at = column.values + start * column.width
    cdef const int32_t* narrow = <const int32_t*>at
    cdef const int64_t* wide = <const int64_t*>at
    cdef const uint8_t* text = column.text
    cdef Py_ssize_t size = column.text_size
    if text != NULL:
        if not make_room(&column.strings, rows):
            return False
        if column.width == 4:
            for i in range(rows):
                text_words(column, text, size, narrow[i], narrow[i + 1] - narrow[i], words + i)
        else:
            for i in range(rows):
                text_words(column, text, size, wide[i], wide[i + 1] - wide[i], words + i)
    elif column.width == 8:
        memcpy(words, at, rows * 8)
    elif column.width == 4:
        for i in range(rows):
            words[i] = (<const uint32_t*>at)[i]
    elif column.width == 2:
        for i in range(rows):
            words[i] = (<const uint16_t*>at)[i]
    else:
        for i in range(rows):
            words[i] = at[i]
    return True
