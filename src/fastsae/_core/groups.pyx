"""Sorting and least squares by group."""

from libc.stdlib cimport free, malloc

from .linalg cimport cholesky, cholesky_inverse, cholesky_solve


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


def least_squares(
    const double[:, ::1] x, const double[::1] y, const double[::1] weight, const Py_ssize_t[::1] group,
    bint intercept, double[:, ::1] centre, double[:, ::1] beta, double[:, :, ::1] inverse, Py_ssize_t[::1] count,
):
    """Regress y on the rows of x (p, n) within each group. Rows of weight zero are not read.

    With an intercept in x[0], the other covariates are taken about centre (groups, p), their weighted means.
    beta and inverse, (X'WX)^-1, belong to the centred covariates. count is the number of rows used, negated where
    X'WX is singular. The outputs arrive as zeros. Returns 0, or -1 if memory ran out.
    """
    cdef Py_ssize_t i, j, k, g, p = x.shape[0], n = x.shape[1], groups = count.shape[0]
    cdef double w
    cdef double* a
    cdef double* b
    cdef double* work = <double*>malloc((p * p + p) * sizeof(double))
    if work == NULL:
        return -1
    with nogil:
        if intercept:
            for i in range(n):
                if weight[i] > 0:
                    for j in range(p):
                        centre[group[i], j] += weight[i] * x[j, i]
            for g in range(groups):
                if centre[g, 0] > 0:
                    for j in range(1, p):
                        centre[g, j] /= centre[g, 0]
                centre[g, 0] = 0
        for i in range(n):
            if weight[i] > 0:
                g = group[i]
                count[g] += 1
                a, b = &inverse[g, 0, 0], &beta[g, 0]
                for j in range(p):
                    work[j] = x[j, i] - centre[g, j]
                    w = weight[i] * work[j]
                    b[j] += w * y[i]
                    for k in range(j + 1):
                        a[j * p + k] += w * work[k]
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
