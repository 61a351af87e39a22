"""The largest contributors of any aggregates of a table's inner cells."""

from libc.math cimport fabs
from libc.stdlib cimport calloc, free


cdef inline double rank(double* largest, Py_ssize_t depth, double amount) noexcept nogil:
    """Put an amount among the largest, which are in decreasing order. Returns the one that drops out."""
    cdef Py_ssize_t k = depth - 1
    cdef double dropped = largest[k]
    if amount <= dropped:
        return amount
    while k and largest[k - 1] < amount:
        largest[k] = largest[k - 1]
        k -= 1
    largest[k] = amount
    return dropped


def largest_contributors(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] inner, const Py_ssize_t[::1] record_starts,
    const Py_ssize_t[::1] contributor, const double[::1] value, Py_ssize_t contributors, bint netted,
    double[::1] total, double[:, ::1] largest, double[::1] noise,
):
    """Aggregate a is made of the cells inner[starts[a]:starts[a + 1]], whose records record_starts delimits.

    Each contributor's records are added up, and the absolute sums ranked into largest (aggregates, depth). noise is
    the rest of them, plus the anonymous records, whose contributor is -1: only the positive ones, unless netted.
    The outputs arrive as zeros. Returns 0, or -1 if memory ran out.
    """
    cdef Py_ssize_t a, i, r, who, found, depth = largest.shape[1]
    cdef double added, gross, rest
    cdef double* sums = <double*>calloc(contributors + 1, sizeof(double))
    cdef Py_ssize_t* slot = <Py_ssize_t*>calloc(2 * contributors + 1, sizeof(Py_ssize_t))
    cdef Py_ssize_t* met
    if sums == NULL or slot == NULL:
        free(sums)
        free(slot)
        return -1
    met = slot + contributors
    with nogil:
        for a in range(total.shape[0]):
            found, added, gross, rest = 0, 0, 0, 0
            for i in range(starts[a], starts[a + 1]):
                for r in range(record_starts[inner[i]], record_starts[inner[i] + 1]):
                    who = contributor[r]
                    added += value[r]
                    gross += fabs(value[r])
                    if who < 0:
                        rest += value[r] if netted else max(value[r], 0.0)
                    elif slot[who] < found and met[slot[who]] == who:
                        # A slot left by an earlier aggregate fails this test, so none has to be cleared.
                        sums[slot[who]] += value[r]
                    else:
                        slot[who], met[found], sums[found] = found, who, value[r]
                        found += 1
            for i in range(found):
                rest += rank(&largest[a, 0], depth, fabs(sums[i]))
            # What rounding leaves of records that cancel is not a value that could need, or give, protection.
            total[a], noise[a] = (added if fabs(added) > 1e-14 * gross else 0.0), rest
    free(sums)
    free(slot)
    return 0
