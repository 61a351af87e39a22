"""Limits on the hidden cells of a table that follow from one line at a time."""

cdef enum:
    MAX_SWEEPS = 50  # limits can shrink for ever around a loop of lines, and are valid wherever they stop


def tighten(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] cells, double[::1] limit):
    """Line e ties together cells[starts[e]:starts[e + 1]], so none can move further than all the others together."""
    cdef Py_ssize_t e, i, widest, sweeps = 0
    cdef double others
    cdef bint changed = True
    with nogil:
        while changed and sweeps < MAX_SWEEPS:
            changed = False
            sweeps += 1
            for e in range(starts.shape[0] - 1):
                if starts[e] == starts[e + 1]:
                    continue
                widest, others = cells[starts[e]], 0
                for i in range(starts[e] + 1, starts[e + 1]):
                    others += min(limit[cells[i]], limit[widest])
                    if limit[cells[i]] > limit[widest]:
                        widest = cells[i]
                if others < limit[widest]:
                    limit[widest] = others
                    changed = True
