"""Number rows of small integers in sorted order with no sort: each key sets a bit, and the bits are counted."""

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport calloc, free

cdef enum:
    CHUNK = 1024  # rows at a time, so that their numbers stay in the first-level cache

ctypedef fused Integer:
    int8_t
    int16_t
    int32_t
    int64_t


cdef struct Column:
    const uint8_t* values
    Py_ssize_t width
    int64_t least, most


cdef struct Bits:
    uint64_t present  # of 64 neighbouring keys
    Py_ssize_t before  # the number of keys present below them


cdef inline void visit(Column* column, const Integer* values, Py_ssize_t rows, Py_ssize_t* joint) noexcept nogil:
    """Append the values, as a digit, to the joint numbers. With joint NULL, find their least and most instead."""
    cdef Py_ssize_t i
    cdef Integer least = values[0], most = values[0]
    cdef int64_t origin = column.least, span
    if joint == NULL:
        for i in range(rows):
            least, most = min(least, values[i]), max(most, values[i])
        column.least, column.most = least, most
        return
    span = column.most - origin + 1
    for i in range(rows):
        joint[i] = joint[i] * span + (values[i] - origin)


cdef void visit_rows(Column* column, Py_ssize_t start, Py_ssize_t rows, Py_ssize_t* joint) noexcept nogil:
    if column.width == 8:
        visit(column, <const int64_t*>column.values + start, rows, joint)
    elif column.width == 4:
        visit(column, <const int32_t*>column.values + start, rows, joint)
    elif column.width == 2:
        visit(column, <const int16_t*>column.values + start, rows, joint)
    else:
        visit(column, <const int8_t*>column.values + start, rows, joint)


cdef inline Py_ssize_t ones(uint64_t word) noexcept nogil:
    word -= word >> 1 & 0x5555555555555555ULL
    word = (word & 0x3333333333333333ULL) + (word >> 2 & 0x3333333333333333ULL)
    return ((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


cdef Py_ssize_t rank(
    Column* columns, Py_ssize_t count, Py_ssize_t n, Py_ssize_t* codes, Py_ssize_t* row
) noexcept nogil:
    cdef Py_ssize_t i, j, rows, key, start = 0, found = 0
    cdef double span = 1
    for j in range(count):
        visit_rows(columns + j, 0, n, NULL)
        span *= <double>(<uint64_t>columns[j].most - <uint64_t>columns[j].least) + 1
    if span > 64.0 * n:
        return 0
    cdef Bits* bits = <Bits*>calloc(<size_t>(span / 64) + 1, sizeof(Bits))
    if bits == NULL:
        return -1
    while start < n:
        rows = min(<Py_ssize_t>CHUNK, n - start)
        for i in range(start, start + rows):
            codes[i] = 0
        for j in range(count):
            visit_rows(columns + j, start, rows, codes + start)
        for i in range(start, start + rows):
            if not bits[codes[i] >> 6].present >> (codes[i] & 63) & 1:
                bits[codes[i] >> 6].present |= <uint64_t>1 << (codes[i] & 63)
        start += rows
    for j in range(<Py_ssize_t>(span / 64) + 1):
        bits[j].before = found
        found += ones(bits[j].present)
    for i in range(n - 1, -1, -1):
        key = codes[i]
        if found < span:
            codes[i] = bits[key >> 6].before + ones(bits[key >> 6].present & ((<uint64_t>1 << (key & 63)) - 1))
        row[codes[i]] = i
    free(bits)
    return found


def rank_rows(list columns, Py_ssize_t[::1] codes, Py_ssize_t[::1] first):
    """Write each row's position among the sorted distinct rows, and each position's first row.

    A column is (bytes, width), of signed integers. Returns the number of positions; 0 if the keys lie too far apart,
    which is when more than 64 are possible for each row; or -1 if memory ran out.
    """
    cdef const uint8_t[::1] view
    cdef Py_ssize_t j, found, count = len(columns)
    cdef Column* given = <Column*>calloc(count, sizeof(Column))
    if given == NULL:
        return -1
    try:
        for j, (view, width) in enumerate(columns):
            given[j].values, given[j].width = &view[0], width
        with nogil:
            found = rank(given, count, codes.shape[0], &codes[0], &first[0])
    finally:
        free(given)
    return found
