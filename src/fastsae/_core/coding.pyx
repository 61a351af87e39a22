"""Number the distinct keys of a table in order of first appearance, and sum values by key.

A key column arrives as (bytes, width, text). With text None, bytes holds integers of that width. Otherwise it
holds Arrow offsets into text. A number becomes one 64-bit word and a string two, and a row's words are hashed.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset

cdef enum:
    CHUNK = 512  # rows coded at a time, so that their words stay in the first-level cache

cdef extern from *:
    """
    #define GOLDEN 0x9E3779B97F4A7C15ULL
    /* Sixteen bytes read from KEEP + 16 - n keep the first n bytes of a string. */
    static const unsigned char KEEP[32] = {255, 255, 255, 255, 255, 255, 255, 255,
                                           255, 255, 255, 255, 255, 255, 255, 255};
    """
    const uint64_t GOLDEN
    const uint8_t* KEEP


cdef struct Index:
    # Open addressing over records of `width` words. A slot holds a record's number plus one.
    uint32_t* slots
    uint64_t* records
    Py_ssize_t width, count, capacity
    int shift


cdef struct Column:
    const uint8_t* values
    const uint8_t* text
    Py_ssize_t width, text_size
    Index strings  # of (hash, start, length)
    bint hashed    # whether a long string's word is its hash, which is not exact but the same in every table


cdef inline uint64_t mix(uint64_t h, uint64_t word) noexcept nogil:
    return ((h >> 32 | h << 32) ^ word) * GOLDEN


cdef inline uint64_t hash_words(const uint64_t* words, Py_ssize_t stride, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    cdef uint64_t h = 0
    if count == 1:
        return (words[0] ^ words[0] >> 29) * GOLDEN
    for j in range(count):
        # The products do not wait for each other. Each word has its own odd multiplier.
        h += words[j * stride] * (<uint64_t>0xD1342543DE82EF95ULL * <uint64_t>((2 * j + 1) * (j * j + 40503)) | 1)
    return (h ^ h >> 32) * GOLDEN


cdef bint make_room(Index* index, Py_ssize_t hashed) noexcept nogil:
    """Make sure that a chunk of new records fits. The first `hashed` words of a record give its slot."""
    if index.count + CHUNK <= index.capacity:
        return True
    return rebuild(index, max(<Py_ssize_t>CHUNK * 2, index.capacity * 2), hashed)


cdef bint rebuild(Index* index, Py_ssize_t capacity, Py_ssize_t hashed) noexcept nogil:
    cdef Py_ssize_t record
    cdef uint64_t slot, mask
    cdef int bits = 1
    cdef void* grown
    # A collision costs a mispredicted branch, so a table that fits the cache is kept sparse.
    while (<Py_ssize_t>1 << bits) < capacity * (4 if capacity <= 16384 else 2):
        bits += 1
    grown = realloc(index.records, capacity * index.width * sizeof(uint64_t)) if bits <= 32 else NULL
    if grown == NULL:
        return False
    index.records = <uint64_t*>grown
    free(index.slots)
    index.slots = <uint32_t*>calloc(<size_t>1 << bits, sizeof(uint32_t))
    if index.slots == NULL:
        return False
    index.capacity = capacity
    index.shift = 64 - bits
    mask = <uint64_t>-1 >> index.shift
    for record in range(index.count):
        slot = hash_words(index.records + record * index.width, 1, hashed) >> index.shift
        while index.slots[slot]:
            slot = (slot + 1) & mask
        index.slots[slot] = <uint32_t>(record + 1)
    return True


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
    slot = hash_words(&h, 1, 1) >> index.shift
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


cdef bint fill_words(Column* column, Py_ssize_t start, Py_ssize_t rows, uint64_t* words) noexcept nogil:
    cdef Py_ssize_t i
    cdef const uint8_t* at = column.values + start * column.width
    cdef const int32_t* narrow = <const int32_t*>at
    cdef const int64_t* wide = <const int64_t*>at
    cdef const uint8_t* text = column.text
    cdef Py_ssize_t size = column.text_size
    if text != NULL:
        if not make_room(&column.strings, 1):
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


cdef uint64_t pack(const Column* column, Py_ssize_t start, Py_ssize_t rows, int bits, uint64_t* words) noexcept nogil:
    """Shift a column's numbers into the words. Returns the bits set in any of them, to tell whether they fitted."""
    cdef Py_ssize_t i
    cdef uint64_t seen = 0
    cdef uint32_t narrow = 0
    cdef const uint8_t* at = column.values + start * column.width
    if column.width == 8:
        for i in range(rows):
            seen |= (<const uint64_t*>at)[i]
            words[i] = words[i] << bits | (<const uint64_t*>at)[i]
    elif column.width == 4:
        for i in range(rows):
            narrow |= (<const uint32_t*>at)[i]
            words[i] = words[i] << bits | (<const uint32_t*>at)[i]
    elif column.width == 2:
        for i in range(rows):
            narrow |= (<const uint16_t*>at)[i]
            words[i] = words[i] << bits | (<const uint16_t*>at)[i]
    else:
        for i in range(rows):
            narrow |= at[i]
            words[i] = words[i] << bits | at[i]
    return seen | narrow


cdef bint unpack(Index* index, Py_ssize_t width, int bits) noexcept nogil:
    """Give each packed record a word for each of its numbers again."""
    cdef Py_ssize_t record, j
    cdef uint64_t word
    cdef void* grown = realloc(index.records, (index.capacity * width + 1) * sizeof(uint64_t))
    if grown == NULL:
        return False
    index.records, index.width = <uint64_t*>grown, width
    for record in range(index.count - 1, -1, -1):
        word = index.records[record]
        for j in range(width - 1, -1, -1):
            index.records[record * width + j] = word & ((<uint64_t>1 << bits) - 1)
            word >>= bits
    return index.capacity == 0 or rebuild(index, index.capacity, width)


cdef inline void code_words(
    Index* index, const uint64_t* words, Py_ssize_t width, Py_ssize_t start, Py_ssize_t rows,
    Py_ssize_t* codes, Py_ssize_t* first,
) noexcept nogil:
    cdef uint32_t* slots = index.slots
    cdef uint64_t* records = index.records
    cdef int shift = index.shift
    cdef uint64_t slot, differs
    cdef Py_ssize_t i, j, code
    for i in range(rows):
        slot = hash_words(words + i, CHUNK, width) >> shift
        while True:
            code = <Py_ssize_t>slots[slot] - 1
            if code < 0:
                code = index.count
                index.count += 1
                slots[slot] = <uint32_t>(code + 1)
                first[code] = start + i
                for j in range(width):
                    records[code * width + j] = words[j * CHUNK + i]
                break
            differs = 0
            for j in range(width):
                differs |= records[code * width + j] ^ words[j * CHUNK + i]
            if not differs:
                break
            slot = (slot + 1) & (<uint64_t>-1 >> shift)
        codes[i] = code


cdef class Coder:
    """The state of one pass over some key columns. It holds pointers: the caller keeps the columns alive."""

    cdef Column* columns
    cdef uint64_t* words
    cdef Py_ssize_t count
    cdef int bits  # of each number, for as long as a row's numbers fit one word; otherwise 0
    cdef Index index

    def __cinit__(self, list columns):
        cdef const uint8_t[::1] view
        cdef Py_ssize_t j
        self.columns = <Column*>calloc(len(columns) + 1, sizeof(Column))
        self.words = <uint64_t*>calloc(2 * len(columns) * CHUNK + 1, sizeof(uint64_t))
        if self.columns == NULL or self.words == NULL:
            raise MemoryError
        self.count = self.index.width = len(columns)
        for j, (view, width, text) in enumerate(columns):
            self.columns[j].values = &view[0]
            self.columns[j].width = width
            self.columns[j].strings.width = 3
            if text is not None:
                view = text
                self.index.width += 1
                self.columns[j].text = &view[0]
                self.columns[j].text_size = view.shape[0]
        if 1 < self.count == self.index.width <= 16:
            self.bits, self.index.width = 64 // self.count, 1

    def __dealloc__(self):
        cdef Py_ssize_t j
        for j in range(self.count):
            free(self.columns[j].strings.slots)
            free(self.columns[j].strings.records)
        free(self.index.slots)
        free(self.index.records)
        free(self.columns)
        free(self.words)

    cdef bint code(self, Py_ssize_t start, Py_ssize_t rows, Py_ssize_t* codes, Py_ssize_t* first) noexcept nogil:
        """Code up to CHUNK rows. False if memory ran out."""
        cdef Py_ssize_t j, width
        cdef uint64_t* words = self.words
        cdef uint64_t seen = 0
        if self.bits:
            memset(words, 0, rows * 8)
            for j in range(self.count):
                seen |= pack(self.columns + j, start, rows, self.bits, words)
            if seen >> self.bits:
                if not unpack(&self.index, self.count, self.bits):
                    return False
                self.bits = 0
        width = self.index.width
        for j in range(0 if self.bits else self.count):
            if not fill_words(self.columns + j, start, rows, words):
                return False
            words += CHUNK if self.columns[j].text == NULL else 2 * CHUNK
        if not make_room(&self.index, width):
            return False
        # A constant width lets the compiler unroll the loops over columns.
        if width == 1:
            code_words(&self.index, self.words, 1, start, rows, codes, first)
        elif width == 2:
            code_words(&self.index, self.words, 2, start, rows, codes, first)
        elif width == 3:
            code_words(&self.index, self.words, 3, start, rows, codes, first)
        elif width == 4:
            code_words(&self.index, self.words, 4, start, rows, codes, first)
        elif width == 6:
            code_words(&self.index, self.words, 6, start, rows, codes, first)
        else:
            code_words(&self.index, self.words, width, start, rows, codes, first)
        return True


def code_rows(list columns, Py_ssize_t[::1] codes, Py_ssize_t[::1] first):
    """Write each row's code and each code's first row. Returns the number of codes, or -1 if memory ran out."""
    cdef Coder coder = Coder(columns)
    cdef Py_ssize_t start = 0, n = codes.shape[0]
    with nogil:
        while start < n and coder.code(start, min(<Py_ssize_t>CHUNK, n - start), &codes[start], &first[0]):
            start += CHUNK
    return coder.index.count if start >= n else -1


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


cdef inline bint add_rows(
    const Py_ssize_t* codes, Py_ssize_t rows, const double* size, const double** values, Py_ssize_t count,
    Py_ssize_t start, double* sums,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double* row
    cdef double e, least = 0
    for i in range(rows):
        row = sums + codes[i] * (count + 2)
        e = size[i]
        least = e if e < least else least
        row[0] += 1.0 if e > 0 else 0.0
        row[1] += e
        for j in range(count):
            row[j + 2] += e * values[j][start + i]
    return least < 0


def sum_rows(list columns, const double[::1] size, list values, Py_ssize_t[::1] first, double[:, ::1] sums):
    """Sum by key, with E the size or 1: a row of sums is (units with E > 0, sum of E, sum of E x for each x).

    first and sums have a row for each row of the table, and only those of the codes found are touched. A missing
    or infinite value shows in the sums. Returns the number of codes, -1 if memory ran out, -2 for a negative size.
    """
    cdef Coder coder = Coder(columns)
    cdef Py_ssize_t[CHUNK] codes
    cdef double[CHUNK] ones
    cdef const double[::1] view
    cdef const double* e
    cdef Py_ssize_t i, rows, known, start = 0, n = first.shape[0], count = len(values)
    cdef bint negative = False, sized = size is not None
    cdef double* out = &sums[0, 0]
    cdef const double** x = <const double**>calloc(count + 1, sizeof(double*))
    if x == NULL:
        return -1
    try:
        for i, view in enumerate(values):
            x[i] = &view[0]
        with nogil:
            for i in range(CHUNK):
                ones[i] = 1
            while start < n:
                rows = min(<Py_ssize_t>CHUNK, n - start)
                known = coder.index.count
                if not coder.code(start, rows, codes, &first[0]):
                    break
                memset(out + known * (count + 2), 0, (coder.index.count - known) * (count + 2) * sizeof(double))
                e = &size[start] if sized else ones
                if count == 1:
                    negative |= add_rows(codes, rows, e, x, 1, start, out)
                else:
                    negative |= add_rows(codes, rows, e, x, count, start, out)
                start += rows
    finally:
        free(x)
    return -1 if start < n else -2 if negative else coder.index.count
