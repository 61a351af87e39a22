"""A sampling study's two loops: drawing a stratified sample, and adding a replicate's errors to the sums."""

from libc.math cimport fabs, isfinite, sqrt
from libc.stdlib cimport free, malloc


def draw_stratified(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] size, const double[::1] uniform, Py_ssize_t[::1] chosen,
):
    """Choose size[h] of the places starts[h]:starts[h + 1], by Floyd's method with one uniform number for each.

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
                at += 1
    free(taken)
    return 0


cdef inline size_t _slot(const Py_ssize_t* taken, size_t mask, Py_ssize_t place) noexcept nogil:
    cdef size_t slot = <size_t>((<unsigned long long>place * 0x9E3779B97F4A7C15ULL) >> 32) & mask
    while taken[slot] >= 0 and taken[slot] != place:
        slot = (slot + 1) & mask
    return slot


def add_errors(
    const double[::1] estimate, const double[::1] mse, const Py_ssize_t[::1] n, const unsigned char[::1] reliable,
    const double[:, ::1] interval, const double[::1] truth, const double[::1] limits, double z,
    double[:, ::1] sums, double[:, ::1] grades,
):
    """Add to sums (rows, 7): n; the count, e and e² of the errors; the count and sum of the MSEs; and those covered.

    The interval (2, rows) may be None for estimate ± z·√mse. The rows that have a `reliable`, which come first, add to
    grades (limits + 1, 3): their count, those with a relative error under the grade's limit, and its square.
    """
    cdef Py_ssize_t i, k, grade, worst = limits.shape[0]
    cdef double e, root, slack, relative
    cdef bint symmetric = interval is None
    with nogil:
        for i in range(truth.shape[0]):
            sums[i, 0] += n[i]
            e = estimate[i] - truth[i]
            if not isfinite(e):
                continue
            # A domain sampled whole is exact but for the order in which its units were added.
            slack = 1e-10 * fabs(truth[i])
            if fabs(e) <= slack:
                e = 0
            sums[i, 1] += 1
            sums[i, 2] += e
            sums[i, 3] += e * e
            root = sqrt(mse[i])
            if isfinite(root):
                sums[i, 4] += 1
                sums[i, 5] += mse[i]
                if symmetric:
                    sums[i, 6] += fabs(e) <= z * root
                else:
                    sums[i, 6] += interval[0, i] - slack <= truth[i] <= interval[1, i] + slack
            if i < reliable.shape[0] and truth[i] != 0:
                grade = worst
                if reliable[i]:
                    for k in range(worst):
                        grade -= (root == 0) | (root < limits[k] * fabs(estimate[i]))
                relative = fabs(e / truth[i])
                grades[grade, 0] += 1
                grades[grade, 1] += grade < worst and relative < limits[grade]
                grades[grade, 2] += relative * relative
