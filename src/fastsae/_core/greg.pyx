"""Residuals and linearised totals of the GREG family. Covariates are taken about the centre of their fit."""

from libc.stdlib cimport calloc, free

from .linalg cimport dot


cdef inline void score(
    const double* x, const double* y, const double* weight, const Py_ssize_t* fit, Py_ssize_t n, Py_ssize_t p,
    const double* centre, const double* beta, double* residual, double* scores,
) noexcept nogil:
    cdef Py_ssize_t j, k, at
    cdef double e
    for k in range(n):
        at, e = fit[k] * p, y[k]
        for j in range(p):
            e -= (x[j * n + k] - centre[at + j]) * beta[at + j]
        residual[k] = e
        for j in range(p):
            scores[j * n + k] = weight[k] * e * (x[j * n + k] - centre[at + j])


def score_units(
    const double[:, ::1] x, const double[::1] y, const double[::1] weight, const Py_ssize_t[::1] fit,
    const double[:, ::1] centre, const double[:, ::1] beta, double[::1] residual, double[:, ::1] scores,
):
    """Write each unit's residual e under its fit, and its scores weight e x (p, units)."""
    cdef Py_ssize_t p = x.shape[0], n = x.shape[1]
    with nogil:
        if p == 2:  # a constant lets the compiler unroll the commonest case
            score(&x[0, 0], &y[0], &weight[0], &fit[0], n, 2, &centre[0, 0], &beta[0, 0], &residual[0], &scores[0, 0])
        else:
            score(&x[0, 0], &y[0], &weight[0], &fit[0], n, p, &centre[0, 0], &beta[0, 0], &residual[0], &scores[0, 0])


cdef struct Cells:
    const Py_ssize_t* fit
    const double* totals
    const double* rescale_to
    const double* exact
    Py_ssize_t count


cdef inline void estimate(
    const double* x, const double* residual, const double* a, const Py_ssize_t* cell, Py_ssize_t n, Py_ssize_t p,
    Cells cells, const double* centre, const double* beta, const double* inverse,
    double* work, double* total, double* slope, double* own,
) noexcept nogil:
    cdef Py_ssize_t c, f, j, k
    cdef double* sums
    cdef double factor, value, count, estimated, part
    cdef bint rescaled, exact, amended = cells.rescale_to != NULL
    for k in range(n):
        sums, f, value = work + cell[k] * (p + 2), cells.fit[cell[k]] * p, a[k]
        for j in range(p):
            sums[j] += value * (x[j * n + k] - centre[f + j])
        own[k] = part = value * residual[k]
        sums[p] += part
        sums[p + 1] += value
    for c in range(cells.count):
        sums, f, exact = work + c * (p + 2), cells.fit[c] * p, cells.exact[c] == cells.exact[c]
        count, factor, part = sums[p + 1], 1, 0
        if cells.rescale_to != NULL:
            rescaled = count > 0
            count += not rescaled  # an empty cell's sums are zeros, whatever their factor
            factor, part = cells.rescale_to[c] / count, sums[p] / count
        estimated = factor * sums[p]
        for j in range(p):
            value = cells.totals[j * cells.count + c] - centre[f + j] * cells.totals[c]
            estimated += value * beta[f + j]
            sums[j] = value - factor * sums[j]
        total[c] = cells.exact[c] if exact else estimated
        for j in range(p):
            slope[c * p + j] = 0.0 if exact else dot(inverse + (f + j) * p, sums, p)
        sums[p], sums[p + 1] = part, 0.0 if exact else factor
        amended |= exact & (count != 0)
    for k in range(n if amended else 0):
        sums = work + cell[k] * (p + 2) + p
        own[k] = sums[1] * a[k] * (residual[k] - sums[0])


def estimate_cells(
    const double[:, ::1] x, const double[::1] residual, const double[::1] a, const Py_ssize_t[::1] cell,
    const Py_ssize_t[::1] fit, const double[:, ::1] totals, const double[::1] rescale_to, const double[::1] exact,
    const double[:, ::1] centre, const double[:, ::1] beta, const double[:, :, ::1] inverse,
    double[::1] total, double[:, ::1] slope, double[::1] own,
):
    """Write each cell's X'beta + sum of a e, its slope T^-1 (X - sum of a x), and each unit's own part a e.

    totals is X (p, cells). With a None, no unit counts and own is left alone. With rescale_to, a is scaled to add up to
    it in each cell, which makes the own part a (e - the mean of e). A cell whose exact total is not NaN gets that, and
    no error. Returns 0, or -1 if memory ran out.
    """
    cdef Py_ssize_t p = x.shape[0], n = 0 if a is None else x.shape[1]
    cdef Cells cells = Cells(&fit[0], &totals[0, 0], NULL, &exact[0], total.shape[0])
    cdef const double* weight = NULL if a is None else &a[0]
    cdef double* work = <double*>calloc(cells.count * (p + 2), sizeof(double))
    if work == NULL:
        return -1
    if rescale_to is not None:
        cells.rescale_to = &rescale_to[0]
    with nogil:
        if p == 2:
            estimate(&x[0, 0], &residual[0], weight, &cell[0], n, 2, cells, &centre[0, 0], &beta[0, 0],
                     &inverse[0, 0, 0], work, &total[0], &slope[0, 0], &own[0])
        else:
            estimate(&x[0, 0], &residual[0], weight, &cell[0], n, p, cells, &centre[0, 0], &beta[0, 0],
                     &inverse[0, 0, 0], work, &total[0], &slope[0, 0], &own[0])
    free(work)
    return 0
