"""The Fay-Herriot EBLUP and its MSE. A psi of NaN means no sample, and one of zero an exact direct estimate.

Neighbouring areas under the same fit are taken together, in loops without branches that the compiler vectorises.
"""

from libc.math cimport sqrt

from .vectors cimport prefetch

cdef enum:
    RUN = 512


cdef inline Py_ssize_t run_length(const Py_ssize_t* fit, Py_ssize_t left) noexcept nogil:
    cdef Py_ssize_t i, n = 1, others = 0
    left = min(left, <Py_ssize_t>RUN)
    if left > 8 and fit[1] == fit[8] == fit[left - 1] == fit[0]:
        for i in range(left):
            others |= fit[i] ^ fit[0]
        if not others:
            return left
    while n < left and fit[n] == fit[0]:
        n += 1
    return n


cdef inline void square_scale(const double* scale, Py_ssize_t start, Py_ssize_t n, double* b2) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        b2[i] = 1 if scale == NULL else scale[start + i] * scale[start + i]


cdef inline void predict_run(
    const double* y, const double* x, Py_ssize_t stride, Py_ssize_t p, const double* psi, const double* b2,
    Py_ssize_t n, const double* centre, double a, const double* beta, double* mean, double* gamma, double* estimate,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double c, slope, share, mixed
    for j in range(p):
        c, slope = centre[j], beta[j]
        for i in range(n):
            mean[i] = (mean[i] if j else 0) + (x[j * stride + i] - c) * slope
    for i in range(n):
        share = a * b2[i] / (a * b2[i] + psi[i])
        share = share if psi[i] > 0 else 0.0
        share = 1.0 if psi[i] == 0 else share
        gamma[i] = share
    for i in range(n):
        c = mean[i]
        mixed = gamma[i] * y[i] + (1 - gamma[i]) * c
        estimate[i] = mixed if gamma[i] > 0 else c


def predict(
    const double[:, ::1] y, const double[:, ::1] x, const double[::1] psi, const double[::1] scale,
    const Py_ssize_t[::1] fit, const double[:, ::1] centre, const double[:, ::1] variance,
    const double[:, :, ::1] beta, double[:, ::1] estimate,
):
    """The EBLUP (replicates, areas), each area under its fit. variance and beta are by (replicate, fit)."""
    cdef Py_ssize_t r, f, n, start = 0, m = y.shape[1]
    cdef const double* b = NULL if scale is None else &scale[0]
    cdef double[RUN] b2, mean, gamma
    with nogil:
        while start < m:
            f, n = fit[start], run_length(&fit[start], m - start)
            square_scale(b, start, n, b2)
            for r in range(y.shape[0]):
                predict_run(&y[r, start], &x[0, start], m, x.shape[0], &psi[start], b2, n, &centre[f, 0],
                            variance[r, f], &beta[r, f, 0], mean, gamma, &estimate[r, start])
            start += n


def describe(
    const double[::1] y, const double[:, ::1] x, const double[::1] psi, const double[::1] scale,
    const Py_ssize_t[::1] fit, const double[:, ::1] centre, const double[::1] variance, const double[:, ::1] beta,
    const double[:, :, ::1] covariance, const double[:, ::1] details, bint adjusted,
    Py_ssize_t start, Py_ssize_t end, double[:, ::1] out,
):
    """Write the rows of out (7, areas): the EBLUP, its MSE, x'beta, gamma, (y - x'beta)/sqrt(V), x'Qx and x'Qx/V.

    Only the areas from start to end are done. The MSE is g1 + g2 + 2 g3 less the bias term, and b^2 A + x'Qx for an
    area with no sample.
    """
    cdef Py_ssize_t i, j, k, f, n, m = y.shape[0], p = x.shape[0]
    cdef const double* b = NULL if scale is None else &scale[0]
    cdef double[RUN] b2, w
    cdef double* mse
    cdef double* spread
    cdef double* leverage
    cdef const double* v
    cdef const double* xj
    cdef const double* xk
    cdef double a, q, cj, ck, rest, known, full, noise, bias, floor = adjusted
    with nogil:
        while start < end:
            f, n, v = fit[start], run_length(&fit[start], end - start), &psi[start]
            a, noise, bias = variance[f], details[f, 0], details[f, 1]
            mse, spread, leverage = &out[1, start], &out[5, start], &out[6, start]
            square_scale(b, start, n, b2)
            predict_run(&y[start], &x[0, start], m, p, v, b2, n, &centre[f, 0], a, &beta[f, 0],
                        &out[2, start], &out[3, start], &out[0, start])
            for i in range(n):
                spread[i], w[i] = 0, 1 / (a * b2[i] + v[i])
            for j in range(p):
                for i in range(n // 8):
                    prefetch(&x[j, start] + RUN + 8 * i)
                for k in range(j + 1):
                    xj, xk, cj, ck = &x[j, start], &x[k, start], centre[f, j], centre[f, k]
                    q = covariance[f, j, k] * (1 if j == k else 2)
                    for i in range(n):
                        spread[i] += q * (xj[i] - cj) * (xk[i] - ck)
            for i in range(n):
                rest = v[i] * w[i]  # 1 - gamma, without the cancellation
                known = rest * (a * b2[i] + rest * spread[i])
                full = known + rest * rest * b2[i] * (2 * b2[i] * w[i] * noise - bias)
                full = known if full <= floor * known else full
                known = a * b2[i] + spread[i]
                full = full if v[i] > 0 else known
                mse[i] = 0.0 if v[i] == 0 else full
            for i in range(n):
                known = spread[i] * w[i]
                leverage[i] = known if v[i] > 0 else 0.0
            for i in range(n):
                out[4, start + i] = (y[start + i] - out[2, start + i]) * sqrt(w[i])
            start += n
