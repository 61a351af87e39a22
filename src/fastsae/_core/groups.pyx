"""Sorting, sums and least squares by group."""

from libc.math cimport NAN, fabs
from libc.stdlib cimport free, malloc

from .linalg cimport add_scaled, cholesky, cholesky_inverse, cholesky_solve


def counting_sort(const Py_ssize_t[::1] codes, Py_ssize_t[::1] order, Py_ssize_t[::1] starts):
    """Stable sort: order[starts[g]:starts[g + 1]] are the rows of group g. starts arrives as zeros."""
    cdef Py_ssize_t i, g, groups = starts.shape[0] - 1
    with nogil:
        for i in range(codes.shape[0]):
            starts[codes[i]] += 1
        for g in range(groups):
            starts[g + 1] += starts[g]
        for i in range(codes.shape[0] - 1, -1, -1):
            starts[codes[i]] -= 1
            order[starts[codes[i]]] = i


def sum_by(const Py_ssize_t[::1] codes, const double[:, :] values, double[:, ::1] sums):
    """Add each row of values to that of sums, by code. Returns whether every code was in range."""
    cdef Py_ssize_t r, i, n = codes.shape[0], count = sums.shape[1]
    cdef bint inside = True
    with nogil:
        for r in range(values.shape[0]):
            for i in range(n):
                if <size_t>codes[i] >= <size_t>count:
                    inside = False
                    break
                sums[r, codes[i]] += values[r, i]
    return inside


def sum_by_pair(const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, const double[:] values, double[:, ::1] sums):
    """Add the values to sums, by row and column. Returns whether every code was in range."""
    cdef Py_ssize_t i
    cdef bint inside = True
    with nogil:
        for i in range(values.shape[0]):
            if <size_t>rows[i] >= <size_t>sums.shape[0] or <size_t>columns[i] >= <size_t>sums.shape[1]:
                inside = False
                break
            sums[rows[i], columns[i]] += values[i]
    return inside


def cover(
    const Py_ssize_t[::1] cell, const double[::1] size, const double[::1] y, const double[::1] count,
    const double[::1] cell_size, Py_ssize_t[::1] n, double[::1] observed, unsigned char[::1] whole, double[::1] exact,
):
    """Compare the sampled units of each cell with the register's count, which may be NaN, and size.

    n counts those of positive size, and observed sums size times y. exact is observed where they are the whole cell,
    and NaN elsewhere. All three arrive as zeros. Returns whether any n is above its count.
    """
    cdef Py_ssize_t k, c
    cdef bint over = False
    with nogil:
        for k in range(cell.shape[0]):
            c = cell[k]
            n[c] += size[k] > 0
            exact[c] += size[k]
            observed[c] += size[k] * y[k]
        for c in range(n.shape[0]):
            over |= n[c] > count[c]
            whole[c] = (fabs(exact[c] - cell_size[c]) <= 1e-9 * cell_size[c]) & (not fabs(n[c] - count[c]) > 0)
            exact[c] = observed[c] if whole[c] else NAN
    return over


# The passes are compiled apart for two covariates, so that their sums stay in registers. The types only tell the copies
# apart.
ctypedef fused Covariates:
    short   # 2
    double  # any


cdef void add_products(
    const double* x, const double* y, const double* weight, const Py_ssize_t* group, Py_ssize_t n, Py_ssize_t p,
    Py_ssize_t groups, bint intercept, double* centre, double* xy, double* xx, Py_ssize_t* count, double* scratch,
    Covariates copy,
) noexcept nogil:
    """Find each group's centre, and about it X'Wy and the lower triangle of X'WX, a run of its rows at a time."""
    cdef Py_ssize_t i = 0, j, k, g, rows
    cdef double w
    cdef double[6] few
    cdef double* sums = &few[0] if Covariates is short else scratch
    p = 2 if Covariates is short else p
    while intercept and i < n:
        g = group[i]
        for j in range(p):
            sums[j] = centre[g * p + j]
        while i < n and group[i] == g:
            if weight[i] > 0:
                for j in range(p):
                    sums[j] += weight[i] * x[j * n + i]
            i += 1
        for j in range(p):
            centre[g * p + j] = sums[j]
    for g in range(groups if intercept else 0):
        if centre[g * p] > 0:
            for j in range(1, p):
                centre[g * p + j] /= centre[g * p]
        centre[g * p] = 0
    i = 0
    while i < n:
        g, rows = group[i], 0
        for j in range(p + p * p):
            sums[j] = 0
        while i < n and group[i] == g:
            if weight[i] > 0:
                rows += 1
                for j in range(p):
                    w = weight[i] * (x[j * n + i] - centre[g * p + j])
                    sums[j] += w * y[i]
                    for k in range(j + 1):
                        sums[p + j * p + k] += w * (x[k * n + i] - centre[g * p + k])
            i += 1
        count[g] += rows
        add_scaled(xy + g * p, 1, sums, p)
        add_scaled(xx + g * p * p, 1, sums + p, p * p)


def least_squares(
    const double[:, ::1] x, const double[::1] y, const double[::1] weight, const Py_ssize_t[::1] group,
    bint intercept, double[:, ::1] centre, double[:, ::1] beta, double[:, :, ::1] inverse, Py_ssize_t[::1] count,
):
    """Regress y on the rows of x (p, n) within each group. Rows of weight zero are not read.

    With an intercept in x[0], the other covariates are taken about centre (groups, p), their weighted means.
    beta and inverse, (X'WX)^-1, belong to the centred covariates. count is the number of rows used, negated where
    X'WX is singular. The outputs arrive as zeros. Returns 0, or -1 if memory ran out.
    """
    cdef Py_ssize_t j, g, p = x.shape[0], n = x.shape[1], groups = count.shape[0]
    cdef double* a
    if not n:
        return 0
    cdef double* work = <double*>malloc((p + p * p) * sizeof(double))
    if work == NULL:
        return -1
    with nogil:
        if p == 2:
            add_products(&x[0, 0], &y[0], &weight[0], &group[0], n, p, groups, intercept, &centre[0, 0], &beta[0, 0],
                         &inverse[0, 0, 0], &count[0], work, <short>0)
        else:
            add_products(&x[0, 0], &y[0], &weight[0], &group[0], n, p, groups, intercept, &centre[0, 0], &beta[0, 0],
                         &inverse[0, 0, 0], &count[0], work, <double>0)
        for g in range(groups):
            a = &inverse[g, 0, 0]
            for j in range(p * p):
                work[j] = a[j]
            for j in range(1, p):
                # A covariate that is constant in the group leaves only the rounding error of its mean.
                if a[j * p + j] <= 1e-26 * a[0] * centre[g, j] * centre[g, j]:
                    work[j * p + j] = 0
            if cholesky(work, p):
                cholesky_solve(work, &beta[g, 0], p)
                cholesky_inverse(work, a, p)
            else:
                count[g] = -count[g]
    free(work)
    return 0
