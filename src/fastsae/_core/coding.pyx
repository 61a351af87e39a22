"""Number the distinct keys of a table in order of first appearance, and sum values by key.

A key column arrives as (bytes, width, text). With text None, bytes holds integers of that width. Otherwise it
holds Arrow offsets into text.
"""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free

from .hashing cimport CHUNK, Index, likely, make_room, mix, number
from .key_words cimport Column, fill_words
from .packing cimport pack, widen


cdef class Coder:
    """The state of one pass over some key columns. It holds pointers: the caller keeps the columns alive."""

    cdef Column* columns
    cdef uint64_t* words
    cdef Py_ssize_t count
    cdef int bits  # that a row's numbers take, for as long as they fit one word; otherwise 0
    cdef Index index

    def __cinit__(self, list columns, Py_ssize_t extra=0):
        cdef const uint8_t[::1] view
        cdef Py_ssize_t j
        self.columns = <Column*>calloc(len(columns) + 1, sizeof(Column))
        self.words = <uint64_t*>calloc(2 * len(columns) * CHUNK + 1, sizeof(uint64_t))
        if self.columns == NULL or self.words == NULL:
            raise MemoryError
        self.count = self.index.width = len(columns)
        self.index.extra = extra
        for j, (view, width, text) in enumerate(columns):
            self.columns[j].values = &view[0]
            self.columns[j].width = width
            self.columns[j].strings.width, self.columns[j].strings.extra = 1, 2
            if text is not None:
                view = text
                self.index.width += 1
                self.columns[j].text = &view[0]
                self.columns[j].text_size = view.shape[0]
        if 1 < self.count == self.index.width <= 64:
            self.index.width = 1
            self.bits = widen(self.columns, self.count, &self.index)

    def __dealloc__(self):
        cdef Py_ssize_t j
        for j in range(self.count):
            free(self.columns[j].strings.slots)
            free(self.columns[j].strings.memory)
        free(self.index.slots)
        free(self.index.memory)
        free(self.columns)
        free(self.words)

    cdef bint load(self, Py_ssize_t start, Py_ssize_t rows) noexcept nogil:
        """Make the words of up to CHUNK rows. False if memory ran out."""
        cdef Py_ssize_t j
        cdef uint64_t* words = self.words
        while self.bits and not (
            pack(self.columns, self.count, start, rows, <uint32_t>0, words) if self.bits <= 32
            else pack(self.columns, self.count, start, rows, <uint64_t>0, words)
        ):
            self.bits = widen(self.columns, self.count, &self.index)
            if self.bits < 0:
                return False
        for j in range(0 if self.bits else self.count):
            if not fill_words(self.columns + j, start, rows, words):
                return False
            words += CHUNK if self.columns[j].text == NULL else 2 * CHUNK
        return True


# A constant width lets the compiler unroll the loops over a key's words. The types only tell the copies apart.
ctypedef fused Width:
    char       # 1
    short      # 2
    int        # 4
    long long  # 6
    double     # any


cdef inline Py_ssize_t width_of(const Index* index, Width copy) noexcept nogil:
    return 1 if Width is char else 2 if Width is short else 4 if Width is int else index.width if Width is double else 6


cdef struct Chunk:
    # Rows to be given their `codes`, or else to be summed: their sizes, and `count` columns of values.
    const uint64_t* words
    Py_ssize_t start, rows, count
    Py_ssize_t* first
    Py_ssize_t* codes
    const double* size
    const double** values
    bint negative  # whether any size so far has been


cdef inline void add_row(
    double* sums, double e, const double** x, Py_ssize_t count, Py_ssize_t row, bint* negative
) noexcept nogil:
    cdef Py_ssize_t j
    if likely(e > 0):
        sums[0] += 1
    elif e < 0:
        negative[0] = True
    sums[1] += e
    for j in range(count):
        sums[j + 2] += e * x[j][row]


cdef void enter_rows(Index* shared, Chunk* given, Width copy) noexcept nogil:
    cdef Index index = shared[0]  # copies, which the compiler keeps in registers
    cdef Chunk chunk = given[0]
    cdef Py_ssize_t i, code, width = width_of(shared, copy), start = chunk.start, extra = chunk.count + 2
    cdef const double* x
    if chunk.codes != NULL:
        for i in range(chunk.rows):
            chunk.codes[start + i] = number(&index, chunk.words + i, width, 0, start + i, chunk.first)
    elif chunk.count == 1:
        x = chunk.values[0] + start
        for i in range(chunk.rows):
            code = number(&index, chunk.words + i, width, 3, start + i, chunk.first)
            add_row(<double*>index.records + code * (width + 3) + width, chunk.size[i], &x, 1, i, &given.negative)
    else:
        for i in range(chunk.rows):
            code = number(&index, chunk.words + i, width, extra, start + i, chunk.first)
            add_row(<double*>index.records + code * (width + extra) + width, chunk.size[i], chunk.values, chunk.count,
                    start + i, &given.negative)
    shared.count, shared.collisions = index.count, index.collisions


cdef bint enter(Coder coder, Chunk* chunk, const double* size, Py_ssize_t n) noexcept nogil:
    """Enter n rows, whose size is 1 if it is NULL. False if memory ran out."""
    cdef double[CHUNK] ones
    cdef Py_ssize_t i
    for i in range(CHUNK):
        ones[i] = 1
    chunk.words, chunk.start, chunk.negative = coder.words, 0, False
    while chunk.start < n:
        chunk.rows = min(<Py_ssize_t>CHUNK, n - chunk.start)
        chunk.size = &ones[0] if size == NULL else size + chunk.start
        if not coder.load(chunk.start, chunk.rows) or not make_room(&coder.index, n):
            return False
        if coder.index.width == 1:
            enter_rows(&coder.index, chunk, <char>0)
        elif coder.index.width == 2:
            enter_rows(&coder.index, chunk, <short>0)
        elif coder.index.width == 4:
            enter_rows(&coder.index, chunk, <int>0)
        elif coder.index.width == 6:
            enter_rows(&coder.index, chunk, <long long>0)
        else:
            enter_rows(&coder.index, chunk, <double>0)
        chunk.start += chunk.rows
    return True


def code_rows(list columns, Py_ssize_t[::1] codes, Py_ssize_t[::1] first):
    """Write each row's code and each code's first row. Returns the number of codes, or -1 if memory ran out."""
    cdef Coder coder = Coder(columns)
    cdef Chunk chunk
    cdef bint done
    chunk.codes, chunk.first, chunk.count = &codes[0], &first[0], 0
    with nogil:
        done = enter(coder, &chunk, NULL, codes.shape[0])
    return coder.index.count if done else -1


def fingerprint_rows(list columns, uint64_t[::1] prints):
    """Write a hash of each row's key into prints, which arrives as zeros. Returns 0, or -1 if memory ran out."""
    cdef Coder coder = Coder(columns)
    cdef Py_ssize_t i, j, rows, start, n = prints.shape[0]
    for j in range(coder.count):
        coder.columns[j].hashed, start = True, 0
        with nogil:
            while start < n:
                rows = min(<Py_ssize_t>CHUNK, n - start)
                if not fill_words(coder.columns + j, start, rows, coder.words):
                    break
                for i in range(rows):
                    prints[start + i] = mix(prints[start + i], coder.words[i])
                for i in range(rows if coder.columns[j].text != NULL else 0):
                    prints[start + i] = mix(prints[start + i], coder.words[CHUNK + i])
                start += rows
        if start < n:
            return -1
    return 0


def sum_rows(list columns, const double[::1] size, list values, Py_ssize_t[::1] first, allocate):
    """Sum by key, with E the size or 1. The rows of sums are the units with E > 0, E, and E x for each x.

    first has a place for each row of the table, and gets each key's first row. Returns the sums (2 + values, keys),
    made by allocate(shape), or None for a negative size. A missing or infinite value shows in the sums.
    """
    cdef Py_ssize_t j, code, count = len(values)
    cdef Coder coder = Coder(columns, count + 2)
    cdef Chunk chunk
    cdef const double[::1] view
    cdef const double* e = NULL if size is None else &size[0]
    cdef bint done
    chunk.codes, chunk.first, chunk.count = NULL, &first[0], count
    chunk.values = <const double**>calloc(count + 1, sizeof(double*))
    if chunk.values == NULL:
        raise MemoryError
    try:
        for j, view in enumerate(values):
            chunk.values[j] = &view[0]
        with nogil:
            done = enter(coder, &chunk, e, first.shape[0])
    finally:
        free(chunk.values)
    if not done:
        raise MemoryError
    if chunk.negative:
        return None
    found = allocate((count + 2, coder.index.count))
    cdef double[:, ::1] sums = found
    cdef const double* extras = <double*>coder.index.records + coder.index.width
    for code in range(coder.index.count):
        for j in range(count + 2):
            sums[j, code] = extras[code * (coder.index.width + count + 2) + j]
    return found
