"""The estimators of the nested-error model, from cell means and the products of deviations from them.

Each gives a cell the total X'beta + k (ybar - xbar'beta), where beta solves H beta = b, H = within + the sum of
a xbar xbar' over the cells. They differ in their means, and in a and k. With gamma = ratio/(ratio + delta), mass the
sum of the weights of the means, and E the cell's size in the register:

    EBLUP       means by E    a = 1/(ratio + delta)    k = mass + gamma (E - mass)
    You-Rao     means by wE   a = mass (1 - gamma)     k = gamma E
    Prasad-Rao  means by wE   a = 1/(ratio + delta)    k = gamma E     and within is left out
    GREG        means by wE   a = mass                 k = mass

The GREG is here because a benchmarked bootstrap needs it in every replicate.
"""

from libc.stdlib cimport free, malloc

from .linalg cimport bilinear, cholesky, cholesky_inverse, cholesky_solve, dot, long_dot

cdef enum:
    EBLUP, YOU_RAO, PRASAD_RAO, GREG


cdef inline void cell_weights(
    double* a, int estimator, const double* mass, const double* delta, double ratio, Py_ssize_t m
) noexcept nogil:
    """delta is infinite where the mass is zero."""
    cdef Py_ssize_t i
    if estimator == GREG:
        for i in range(m):
            a[i] = mass[i]
    elif estimator == YOU_RAO:
        for i in range(m):
            a[i] = mass[i] / (1 + ratio / delta[i])
    else:
        for i in range(m):
            a[i] = 1 / (ratio + delta[i])


cdef inline double multiplier(int estimator, double gamma, double mass, double size) noexcept nogil:
    return mass + gamma * (size - mass) if estimator == EBLUP else mass if estimator == GREG else gamma * size


def coefficients(
    const double[:, ::1] x, const double[::1] mass, const double[::1] delta, const double[:, :, ::1] within,
    const double[:, ::1] y, const double[:, :, ::1] cross,
    const Py_ssize_t[:, ::1] bounds, const double[:, ::1] centre, const Py_ssize_t[::1] wanted,
    int estimator, bint intercept, const double[:, ::1] ratio,
    double[:, :, ::1] beta, unsigned char[::1] failed, double[:, :, ::1] inverse,
):
    """beta (replicates, fits, p) for the covariates about centre, and the inverse of H, unless that is None.

    The arguments are those of the variance components. Returns 0, or -1 if memory ran out.
    """
    cdef Py_ssize_t f, w, replicate, i, j, k, m, first, weighted, p = x.shape[0], slots = x.shape[1]
    cdef bint described = inverse is not None, by_unit = estimator != PRASAD_RAO
    cdef double total
    cdef double* b
    cdef double* z = <double*>malloc(((p + 3) * slots + p * p) * sizeof(double))
    if z == NULL:
        return -1
    cdef double* a = z + (p + 1) * slots
    cdef double* row = a + slots
    cdef double* h = row + slots
    with nogil:
        for w in range(wanted.shape[0]):
            f = wanted[w]
            first, m, weighted, total = bounds[f, 0], bounds[f, 1] - bounds[f, 0], 0, 0
            for i in range(m):
                weighted += mass[first + i] > 0
                total += mass[first + i]
            for j in range(p):
                for i in range(m):
                    z[j * m + i] = x[j, first + i] - centre[f, j]
            failed[f] = weighted < (1 if by_unit else p + 1)
            for replicate in range(0 if failed[f] else y.shape[0]):
                b = &beta[replicate, f, 0]
                cell_weights(a, estimator, &mass[first], &delta[first], ratio[replicate, f], m)
                for i in range(m):
                    z[p * m + i] = y[replicate, first + i] - centre[f, p]
                for j in range(p):
                    for i in range(m):
                        row[i] = a[i] * z[j * m + i]
                    b[j] = long_dot(row, z + p * m, m) + (cross[replicate, f, j] if by_unit else 0)
                    for k in range(j + 1):
                        h[j * p + k] = long_dot(row, z + k * m, m) + (within[f, j, k] if by_unit else 0)
                    # Means that are the same in every cell leave only their rounding error.
                    if intercept and h[j * p + j] <= 1e-24 * h[0] * (centre[f, j] ** 2 + within[f, j, j] / total):
                        h[j * p + j] = 0
                if not cholesky(h, p):
                    failed[f] = True
                    continue
                cholesky_solve(h, b, p)
                b[0] += centre[f, p]
                if described:
                    cholesky_inverse(h, &inverse[f, 0, 0], p)
    free(z)
    return 0


def add_you_rao_scores(
    const double[:, ::1] x, const double[::1] mass, const double[::1] delta, const double[:, ::1] skew,
    const Py_ssize_t[:, ::1] bounds, const double[:, ::1] centre, const Py_ssize_t[::1] wanted,
    const double[::1] ratio, double[:, :, ::1] variance,
):
    """Complete the variance (fits, p, p) of You and Rao's b, in units of s, from its part within the cells.

    skew (p, slots) is the sum of w^2 E (x - xbar): the covariance of that part with mass times ybar.
    """
    cdef Py_ssize_t f, w, i, j, k, p = x.shape[0]
    cdef double rest, square, u, v
    with nogil:
        for w in range(wanted.shape[0]):
            f = wanted[w]
            for i in range(bounds[f, 0], bounds[f, 1]):
                if mass[i] > 0:
                    rest = delta[i] / (ratio[f] + delta[i])
                    square = rest * mass[i] * mass[i] * delta[i]
                    for j in range(p):
                        u = x[j, i] - centre[f, j]
                        for k in range(p):
                            v = x[k, i] - centre[f, k]
                            variance[f, j, k] += square * u * v + rest * (skew[j, i] * v + u * skew[k, i])


def totals(
    const double[:, ::1] x, const double[::1] mass, const double[::1] delta, const double[:, ::1] y,
    const double[:, ::1] known, const double[::1] size, const Py_ssize_t[::1] sampled, const Py_ssize_t[::1] group,
    const Py_ssize_t[:, ::1] bounds, const double[:, ::1] centre, const Py_ssize_t[::1] fit, int estimator,
    const double[:, ::1] ratio, const double[:, :, ::1] beta, double[:, ::1] total, double[:, ::1] parts,
):
    """The total (replicates, cells) of each cell, under the fit of its group. known (p, cells) is X.

    parts (3, cells), unless it is None, gets X'beta, gamma and ybar - xbar'beta. It arrives as zeros. Returns 0, or
    -1 if memory ran out.
    """
    cdef Py_ssize_t replicate, c, j, g, s, p = x.shape[0], groups = fit.shape[0], slots = x.shape[1]
    cdef Py_ssize_t first, end, cells = size.shape[0]
    cdef bint described = parts is not None
    cdef double t
    cdef double* out
    cdef double* b = <double*>malloc((p * groups + 2 * slots) * sizeof(double))  # (p, groups), not centred
    if b == NULL:
        return -1
    cdef double* residual = b + p * groups
    cdef double* gamma = residual + slots
    with nogil:
        for replicate in range(y.shape[0]):
            for g in range(groups):
                first, end = bounds[g, 0], bounds[g, 1]
                for j in range(p):
                    b[j * groups + g] = beta[replicate, fit[g], j]
                b[g] -= dot(&centre[fit[g], 0], &beta[replicate, fit[g], 0], p)
                t = ratio[replicate, fit[g]]
                for s in range(first, end):
                    residual[s], gamma[s] = y[replicate, s], t / (t + delta[s])
                for j in range(p):
                    t = b[j * groups + g]
                    for s in range(first, end):
                        residual[s] -= t * x[j, s]
            out = &total[replicate, 0]
            for c in range(cells):
                out[c] = known[0, c] * b[group[c]]
            for j in range(1, p):
                for c in range(cells):
                    out[c] += known[j, c] * b[j * groups + group[c]]
            if described:
                for c in range(cells):
                    parts[0, c] = out[c]
                for s in range(slots):
                    parts[1, sampled[s]], parts[2, sampled[s]] = gamma[s], residual[s] if mass[s] > 0 else 0
            for s in range(slots):
                out[sampled[s]] += multiplier(estimator, gamma[s], mass[s], size[sampled[s]]) * residual[s]
    free(b)
    return 0


def mean_squared_error(
    const double[:, ::1] x, const double[::1] mass, const double[::1] delta, const double[:, ::1] skew,
    const double[:, ::1] known, const double[::1] size, const Py_ssize_t[::1] slot, const Py_ssize_t[::1] fit,
    const double[:, ::1] centre, int estimator, bint adjusted, const double[::1] ratio, const double[::1] unit,
    const double[:, ::1] details, const double[:, :, ::1] inverse, const double[:, :, ::1] covariance,
    double[::1] mse,
):
    """The MSE of each cell's total. covariance is that of beta in units of s; skew is read only for You-Rao.

    With known variances the error is d'(beta's error) + k (v + ebar) - E v - the sum of E e over the register, where
    d = X - k xbar, and its variance is exact. To that come 2 g3 and the bias of g1, for having estimated them.
    Returns 0, or -1 if memory ran out.
    """
    cdef Py_ssize_t c, j, f, s, p = x.shape[0]
    cdef double rest, gamma, k, a, e, exact, full, unseen, g3, bias
    cdef double* d = <double*>malloc(2 * p * sizeof(double))
    if d == NULL:
        return -1
    cdef double* shared = d + p  # the covariance of b with the rest of the error
    with nogil:
        for c in range(size.shape[0]):
            f, s, e = fit[c], slot[c], size[c]
            for j in range(p):
                d[j] = known[j, c] - centre[f, j] * e
            if s < 0 or not mass[s] > 0:
                exact, unseen, g3, bias = e * e * ratio[f] + e, e, 0, details[f, 1] + ratio[f] * details[f, 2]
            else:
                gamma, rest = ratio[f] / (ratio[f] + delta[s]), delta[s] / (ratio[f] + delta[s])
                k = multiplier(estimator, gamma, mass[s], e)
                for j in range(p):
                    d[j] -= k * (x[j, s] - centre[f, j])
                if estimator == EBLUP:
                    unseen = e - mass[s]
                    exact = unseen * unseen * gamma * delta[s] + max(unseen, 0)
                else:
                    # The sample is part of the population. A register that has less in it can only be out of date.
                    unseen = e
                    a = min(1, e * delta[s])
                    exact = e * e * gamma * delta[s] + (1 - 2 * gamma) * e * a
                    a *= rest * mass[s] if estimator == YOU_RAO else rest / delta[s]
                    for j in range(p):
                        shared[j] = -a * (x[j, s] - centre[f, j])
                        if estimator == YOU_RAO:
                            shared[j] += k * skew[j, s] / mass[s]
                    exact += 2 * bilinear(d, &inverse[f, 0, 0], shared, p)
                # gamma lies between 0 and 1, so its variance is at most a quarter, whatever the expansion says.
                a = rest * rest / delta[s]
                g3 = min(a * a * details[f, 0], 0.25) * (ratio[f] + delta[s])
                bias = rest * rest * details[f, 1] + gamma * delta[s] * details[f, 2]
            exact = max(exact + bilinear(d, &covariance[f, 0, 0], d, p), 0)
            full = exact + unseen * unseen * (2 * g3 - bias)
            mse[c] = unit[f] * (exact if full <= (exact if adjusted else 0) else full)
    free(d)
    return 0
