"""A sampling study's loops: drawing a stratified sample, fetching its units, and adding up a replicate's errors."""

from libc.math cimport fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc

from .vectors cimport prefetch

cdef enum:
    AHEAD = 24  # sampled rows are scattered through memory, so each is asked for this many turns early


def draw_stratified(
    const Py_ssize_t[::1] order, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] size, const double[::1] uniform,
    Py_ssize_t[::1] chosen,
):
    """Choose size[h] of order[starts[h]:starts[h + 1]], by Floyd's method with one uniform number for each.

    The places taken are kept in a hash table, so the cost does not depend on the population. Returns 0, or -1 if
    memory ran out.
    """
    cdef Py_ssize_t h, i, j, pick, count, at = 0, largest = 1
    cdef size_t slot, mask
    for h in range(size.shape[0]):
        largest = max(largest, size[h])
    cdef Py_ssize_t* taken = <Py_ssize_t*>malloc(8 * largest * sizeof(Py_ssize_t))
    if taken == NULL:
        return -1
    with nogil:
        for h in range(size.shape[0]):
            count = starts[h + 1] - starts[h]
            mask = 1
            while mask < <size_t>(4 * size[h]):
                mask *= 2
            for i in range(<Py_ssize_t>mask):
                taken[i] = -1
            mask -= 1
            for j in range(count - size[h], count):
                pick = min(<Py_ssize_t>(uniform[at] * (j + 1)), j)
                slot = _slot(taken, mask, pick)
                if taken[slot] == pick:
                    pick = j
                    slot = _slot(taken, mask, pick)
                taken[slot] = pick
                chosen[at] = starts[h] + pick
                prefetch(&order[chosen[at]])
                if at >= AHEAD:
                    chosen[at - AHEAD] = order[chosen[at - AHEAD]]
                at += 1
        for i in range(max(at - AHEAD, 0), at):
            chosen[i] = order[chosen[i]]
    free(taken)
    return 0


cdef inline size_t _slot(const Py_ssize_t* taken, size_t mask, Py_ssize_t place) noexcept nogil:
    cdef size_t slot = <size_t>((<unsigned long long>place * 0x9E3779B97F4A7C15ULL) >> 32) & mask
    while taken[slot] >= 0 and taken[slot] != place:
        slot = (slot + 1) & mask
    return slot


def take_units(const double[:, ::1] records, const Py_ssize_t[::1] rows, Py_ssize_t[::1] cell, double[:, ::1] values):
    """Copy these rows of records: the first number of each to cell, and the others to a column of values."""
    cdef Py_ssize_t k, j, n = rows.shape[0], count = values.shape[0]
    cdef const double* record
    with nogil:
        for k in range(n):
            record = &records[rows[min(k + AHEAD, n - 1)], 0]
            prefetch(record)
            prefetch(record + count)
            record = &records[rows[k], 0]
            cell[k] = <Py_ssize_t>record[0]
            for j in range(count):
                values[j, k] = record[j + 1]


def add_errors(
    const double[::1] estimate, const double[::1] mse, const Py_ssize_t[::1] n, const unsigned char[::1] reliable,
    const double[:, ::1] interval, const double[::1] truth, const double[::1] limits, double z,
    double[:, ::1] sums, double[:, ::1] grades,
):
    """Add to sums (rows, 7): n; the count, e and e² of the errors; the count and sum of the MSEs; and those covered.

    The interval (2, rows) may be None for estimate ± z·√mse. The rows that have a `reliable`, which come first, add to
    grades (limits + 1, 3): their count, those with a relative error under the grade's limit, and its square.
    """
    cdef Py_ssize_t i, k, grade, worst = limits.shape[0], graded = reliable.shape[0]
    cdef double e, root, slack, relative, size, true, variance
    cdef bint symmetric = interval is None, covered
    cdef double* row
    # Which grade a row has, and whether it is covered, is a matter of chance: nothing branches on that.
    with nogil:
        for i in range(truth.shape[0]):
            row, true, variance = &sums[i, 0], truth[i], mse[i]
            prefetch(row + 7 * AHEAD)
            e, size = estimate[i] - true, fabs(estimate[i])
            row[0] += n[i]
            if not isfinite(e):
                continue
            # A domain sampled whole is exact but for the order in which its units were added.
            slack = 1e-10 * fabs(true)
            if fabs(e) <= slack:
                e = 0
            row[1] += 1
            row[2] += e
            row[3] += e * e
            root = sqrt(variance)
            if isfinite(root):
                if symmetric:
                    covered = fabs(e) <= z * root
                else:
                    covered = (interval[0, i] - slack <= true) & (true <= interval[1, i] + slack)
                row[4] += 1
                row[5] += variance
                row[6] += covered
            if i < graded and true != 0:
                grade = 0
                for k in range(worst):
                    grade += root < limits[k] * size
                grade = worst - (worst if root == 0 else grade) * (reliable[i] != 0)
                relative, row = fabs(e / true), &grades[grade, 0]
                row[0] += 1
                row[1] += (grade < worst) & (relative < limits[grade - (grade == worst)])
                row[2] += relative * relative
