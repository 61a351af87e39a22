"""Residuals and linearised totals of the GREG family. Covariates are taken about the centre of their fit."""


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


def estimate_cells(
    const double[:, ::1] x, const double[::1] residual, const double[::1] a, const Py_ssize_t[::1] cell,
    const Py_ssize_t[::1] fit, const double[:, ::1] totals, const double[::1] rescale_to, const double[::1] exact,
    const double[:, ::1] centre, const double[:, ::1] beta, const double[:, :, ::1] inverse,
    double[:, ::1] work, double[::1] total, double[:, ::1] slope, double[::1] own,
):
    """Write each cell's X'beta + sum of a e, its slope T^-1 (X - sum of a x), and each unit's own part a e.

    totals is X (p, cells). With rescale_to, a is scaled to add up to it in each cell, which makes the own part
    a (e - the mean of e). A cell whose exact total is not NaN gets that, and no error. work (cells, p + 2) is zeros.
    """
    cdef Py_ssize_t c, f, j, k, p = x.shape[0], n = x.shape[1]
    cdef bint rescaled = rescale_to is not None
    cdef double* sums
    cdef double factor, value, count
    with nogil:
        for k in range(n):
            sums, f = &work[cell[k], 0], fit[cell[k]]
            for j in range(p):
                sums[j] += a[k] * (x[j, k] - centre[f, j])
            sums[p] += a[k] * residual[k]
            sums[p + 1] += a[k]
        for c in range(total.shape[0]):
            sums, f, count = &work[c, 0], fit[c], work[c, p + 1]
            factor = rescale_to[c] / count if rescaled and count > 0 else 1.0
            total[c] = factor * sums[p]
            for j in range(p):
                value = totals[j, c] - centre[f, j] * totals[0, c]
                total[c] += value * beta[f, j]
                sums[j] = value - factor * sums[j]
            if exact[c] == exact[c]:
                total[c], factor = exact[c], 0
            for j in range(p):
                value = 0
                for k in range(p):
                    value += inverse[f, j, k] * sums[k]
                slope[c, j] = 0.0 if exact[c] == exact[c] else value
            sums[p], sums[p + 1] = sums[p] / count if rescaled and count > 0 else 0.0, factor
        for k in range(n):
            sums = &work[cell[k], p]
            own[k] = sums[1] * a[k] * (residual[k] - sums[0])
