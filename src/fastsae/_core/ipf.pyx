"""Iterative proportional fitting.

A table is seen as rows of equal width. A margin either runs ALONG a row, a margin cell for each entry, or sums
ACROSS it into one cell; a list of cells has rows of width one. One pass over the table scales it to a margin and
gathers the sums of the next. A margin with a cell of its OWN for each row needs no pass: it is met on the way.
"""

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from .linalg cimport dot, long_dot, long_sum
from .vectors cimport WIDTH, ZEROS, pack, pack_at, pack_total, prefetch


cdef enum:
    ALONG = 0
    ACROSS = 1
    OWN = 2
    AHEAD = 512  # cells: a table that has outgrown the cache is asked for this far ahead
    REHEARSALS = 8  # so few that the factors cannot overflow, even if the margins cannot be met


cdef struct Fit:
    const Py_ssize_t* place   # (margins, rows): where each row starts among the margin cells
    const Py_ssize_t* kind
    const Py_ssize_t* starts  # cuts the margin cells into margins
    const double* target
    double* sums
    double* factor
    double* table
    Py_ssize_t margins, rows, width
    bint starved              # a margin cell above zero has nothing left to scale


cdef inline void four_dots(const double* row, const double* factor, Py_ssize_t n, double* out) noexcept nogil:
    """The products with the factors of four rows in a run, which share each load of them."""
    cdef pack[4] sums
    cdef Py_ssize_t i, k, done = n - n % WIDTH
    for k in range(4):
        sums[k] = ZEROS
    for i in range(n // WIDTH):
        for k in range(4):
            sums[k] += pack_at(row + k * n + i * WIDTH) * pack_at(factor + i * WIDTH)
    for k in range(4):
        out[k] = pack_total(sums[k]) + dot(row + k * n + done, factor + done, n - done)


cdef inline void add_row(double* sums, const double* row, Py_ssize_t n, Py_ssize_t kind) noexcept nogil:
    cdef Py_ssize_t c
    if kind == ALONG:
        for c in range(n):
            sums[c] += row[c]
    else:
        sums[0] += long_sum(row, n)


cdef inline double ratio(Fit* fit, double target, double current) noexcept nogil:
    if current > 0:
        return target / current
    fit.starved |= target > 0
    return 0


cdef inline void clear(Fit* fit, Py_ssize_t j) noexcept nogil:
    memset(fit.sums + fit.starts[j], 0, (fit.starts[j + 1] - fit.starts[j]) * sizeof(double))


cdef inline void write_row(double* out, const double* row, const double* factor, double s, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(n):
        out[c] = row[c] * factor[c] * s


cdef void add_columns(Fit* fit, const double* table, bint scaled, bint written) noexcept nogil:
    """The sums of a first margin that is one row wide.

    If `scaled`, they are those of the table times that margin's factors and met to the second margin. That table
    itself is made only if it is to be `written`.
    """
    cdef Py_ssize_t i, k, c, n = fit.width
    cdef const double* row
    cdef double* sums = fit.sums
    cdef double[4] s = [1, 1, 1, 1]
    clear(fit, 0)
    # Four rows at a time: their divisions overlap, and the sums are read and written a quarter as often.
    for i in range(0, fit.rows - 3, 4):
        row = table + i * n
        for c in range((n + 1) // 2):
            prefetch(row + AHEAD + 8 * c)
        if scaled:
            four_dots(row, fit.factor, n, s)
            for k in range(4):
                s[k] = ratio(fit, fit.target[n + i + k], s[k])
        for c in range(n):
            sums[c] += (row[c] * s[0] + row[n + c] * s[1]) + (row[2 * n + c] * s[2] + row[3 * n + c] * s[3])
        for k in range(4 if written else 0):
            write_row(fit.table + (i + k) * n, row + k * n, fit.factor, s[k], n)
    for i in range(fit.rows & ~3, fit.rows):
        row = table + i * n
        if scaled:
            s[0] = ratio(fit, fit.target[n + i], long_dot(row, fit.factor, n))
        for c in range(n):
            sums[c] += row[c] * s[0]
        if written:
            write_row(fit.table + i * n, row, fit.factor, s[0], n)
    for c in range(n if scaled else 0):
        sums[c] *= fit.factor[c]


cdef inline bint one_row_wide(const Fit* fit) noexcept nogil:
    return fit.kind[0] == ALONG and fit.starts[1] == fit.width


cdef void gather(Fit* fit, Py_ssize_t j, const double* table) noexcept nogil:
    """The sums of margin j."""
    cdef Py_ssize_t i
    if j == 0 and one_row_wide(fit):
        add_columns(fit, table, False, False)
        return
    clear(fit, j)
    for i in range(fit.rows):
        add_row(fit.sums + fit.place[j * fit.rows + i], table + i * fit.width, fit.width, fit.kind[j])


cdef double error(const Fit* fit, Py_ssize_t j) noexcept nogil:
    """The largest relative error of margin j's sums."""
    cdef Py_ssize_t c
    cdef double gap, largest = 0
    for c in range(fit.starts[j], fit.starts[j + 1]):
        gap = fabs(fit.sums[c] - fit.target[c])
        if not gap <= largest * fit.target[c]:
            if not (gap < INFINITY and fit.target[c] > 0):
                return INFINITY
            largest = gap / fit.target[c]
    return largest


cdef Py_ssize_t rehearse(Fit* fit, const double* source, double tol, Py_ssize_t most) noexcept nogil:
    """Run up to `most` cycles over column sums and row sums without writing the table. Returns how many.

    The second margin sets each row's scale afresh, so the first one's factors, multiplied up, are all that the
    cycles leave behind. One pass with them then writes the table as it stands a cycle later.
    """
    cdef Py_ssize_t cycle, c
    cdef double now, before = error(fit, 0)
    for cycle in range(most):
        add_columns(fit, source, True, False)
        now = error(fit, 0)
        if now <= tol or fit.starved:
            return cycle
        for c in range(fit.starts[1]):
            fit.factor[c] *= ratio(fit, fit.target[c], fit.sums[c])
        if cycle and now * now <= tol * before:  # at this rate the next cycle is the last
            return cycle + 1
        before = now
    return most


cdef void sweep(Fit* fit, const double* source, Py_ssize_t j, bint own, Py_ssize_t after) noexcept nogil:
    """Write source times margin j's factors, and with `own` met to margin j + 1. Gather the sums of `after`."""
    cdef Py_ssize_t i, c, rows = fit.rows, n = fit.width
    cdef const Py_ssize_t* place = fit.place + j * rows
    cdef const Py_ssize_t* next_place = fit.place + after * rows
    cdef const double* factor
    cdef const double* old
    cdef double* row
    cdef double* sums
    cdef double scale, value
    cdef bint along = fit.kind[j] == ALONG
    clear(fit, after)
    if n == 1 and not own:
        for i in range(rows):
            value = source[i] * fit.factor[place[i]]
            fit.table[i] = value
            fit.sums[next_place[i]] += value
        return
    for i in range(rows):
        old, row, factor, sums = source + i * n, fit.table + i * n, fit.factor + place[i], fit.sums + next_place[i]
        scale = 1 if along else factor[0]
        if own:
            value = long_dot(old, factor, n) if along else long_sum(old, n) * scale
            scale *= ratio(fit, fit.target[place[rows + i]], value)
        if along:
            write_row(row, old, factor, scale, n)
        else:
            for c in range(n):
                row[c] = old[c] * scale
        add_row(sums, row, n, fit.kind[after])


cdef bint all_met(Fit* fit, const double* table, Py_ssize_t margins, double tol) noexcept nogil:
    """Whether the first `margins` are met. The first one's sums are at hand, so most cycles end at no cost."""
    cdef Py_ssize_t j
    for j in range(margins):
        if j:
            gather(fit, j, table)
        if error(fit, j) > tol:
            return False
    return True


cdef bint fit_one(Fit* fit, const double* source, double tol, Py_ssize_t most, Py_ssize_t* cycles) noexcept nogil:
    cdef Py_ssize_t j, c
    cdef bint own, converged
    fit.starved = False
    cycles[0] = 0
    gather(fit, 0, source)
    converged = all_met(fit, source, fit.margins, tol)
    while not converged and not fit.starved and cycles[0] < most:
        j = 0
        while j < fit.margins:
            own = j + 1 < fit.margins and fit.kind[j + 1] == OWN
            for c in range(fit.starts[j], fit.starts[j + 1]):
                fit.factor[c] = ratio(fit, fit.target[c], fit.sums[c])
            if own and fit.margins == 2 and one_row_wide(fit):
                cycles[0] += rehearse(fit, source, tol, min(most - cycles[0] - 1, <Py_ssize_t>REHEARSALS))
                add_columns(fit, source, True, True)
            else:
                sweep(fit, source, j, own, (j + 1 + own) % fit.margins)
            source = fit.table
            j += 1 + own
        cycles[0] += 1
        # The last margin has just been met, unless it is starved.
        converged = not fit.starved and all_met(fit, source, max(fit.margins - 1, 1), tol)
    if source != fit.table:
        memcpy(fit.table, source, fit.rows * fit.width * sizeof(double))
    for j in range(1, 0 if converged else fit.margins):
        gather(fit, j, fit.table)
    return converged


def fit_tables(
    const double[:, ::1] start, const double[:, ::1] target, const Py_ssize_t[:, ::1] place,
    const Py_ssize_t[::1] kind, const Py_ssize_t[::1] starts, double tol, Py_ssize_t most,
    double[:, ::1] tables, double[:, ::1] sums, Py_ssize_t[::1] cycles, unsigned char[::1] converged,
):
    """Fit tables (replicates, cells) until each margin cell is within tol of its target, or for `most` cycles.

    start and target (margin cells) have a row for each replicate, or one for all. place (margins, rows) is where each
    row of a table starts among the margin cells, which `starts` cuts into margins. sums holds the margins of a
    table that did not converge. Returns 0, or -1 if memory ran out.
    """
    cdef Fit fit
    cdef Py_ssize_t r
    with nogil:
        fit.place, fit.kind, fit.starts = &place[0, 0], &kind[0], &starts[0]
        fit.margins, fit.rows, fit.width = place.shape[0], place.shape[1], tables.shape[1] // place.shape[1]
        fit.factor = <double*>malloc(target.shape[1] * sizeof(double))
        for r in range(tables.shape[0] if fit.factor != NULL else 0):
            fit.target, fit.sums, fit.table = &target[r % target.shape[0], 0], &sums[r, 0], &tables[r, 0]
            converged[r] = fit_one(&fit, &start[r % start.shape[0], 0], tol, most, &cycles[r])
        free(fit.factor)
    return 0 if fit.factor != NULL else -1


cdef inline Py_ssize_t root(Py_ssize_t* parent, Py_ssize_t node) noexcept nogil:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def join_cells(const Py_ssize_t[::1] first, const Py_ssize_t[::1] second, Py_ssize_t[::1] block):
    """Join first[i] to second[i] for every i. block arrives as 0, 1, 2, ... and leaves as each set's least member."""
    cdef Py_ssize_t i, a, b
    with nogil:
        for i in range(first.shape[0]):
            a, b = root(&block[0], first[i]), root(&block[0], second[i])
            block[max(a, b)] = min(a, b)
        for i in range(block.shape[0]):
            block[i] = block[block[i]]
