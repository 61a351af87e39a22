"""The Fay-Herriot model: y = x'beta + b v + e, with Var v = A and Var e = psi.

Dividing a row by b leaves the plain model, with V = A + psi and w = 1/V, whose likelihood is in moments.pxd.
"""

from libc.math cimport INFINITY, M_PI, fabs, log, sqrt

from .linalg cimport long_sum
from .moments cimport (AML, CHUNK, CONVERGED, ML, MOMENTS, SINGULAR, SMALL, Group, adjusted, higher_at_zero, lay_out,
                       log_determinant, measure, resize, restricted, solve, workspace)

cdef enum:
    WIDE = 100  # a ratio of the largest psi to the least, from which other peaks are looked for


cdef bint evaluate(Group* g, double a, int method) noexcept nogil:
    if not measure(g, a, method):
        return False
    if method == MOMENTS:
        g.score, g.slope, g.information = g.ypy - (g.m - g.p), g.yppy, g.w1
        return True
    g.score, g.slope = g.yppy - g.w1 + (g.trace if restricted(method) else 0), 2 * g.ypppy - g.information
    if adjusted(method):
        g.score += 2 / a
        g.slope += 2 / (a * a)
        g.information += 2 / (a * a)
    # The score over the sum of w^2 is all but linear in A, so near the peak Newton's method is given the slope of that.
    # Further off it could leap to another peak.
    cdef double bend = 2 * g.score * g.w3 / g.w2
    if fabs(bend) < 0.1 * g.slope:
        g.slope -= bend
    return True


cdef double log_likelihood(const Group* g, double a, int method) noexcept nogil:
    """At the point last evaluated, without the adjustment log A."""
    return -(g.ypy + log_determinant(g, a, method) + (g.m - g.p * restricted(method)) * log(2 * M_PI)) / 2


cdef void take_out_fit(Group* g, double* beta) noexcept nogil:
    """Move the last fit from y into beta, so that later moments are of small residuals and do not cancel."""
    cdef Py_ssize_t i, j, start = 0
    cdef double* y = g.z + g.p * g.stride
    cdef double r
    for j in range(g.p):
        beta[j] -= g.r[j]
    while start < g.stride:
        for j in range(g.p):
            r = g.r[j]
            for i in range(start, min(start + CHUNK, g.stride)):
                y[i] += r * g.z[j * g.stride + i]
        start += CHUNK


cdef double height(const Group* g, double a, int method) noexcept nogil:
    return log_likelihood(g, a, method) + (log(a) if adjusted(method) else 0)


cdef double highest_peak(Group* g, double found, int method, double tolerance) noexcept nogil:
    """The best of the peak `found`, where g was last evaluated, and any other. Leaves g evaluated there.

    Precise and noisy areas can each have a peak of their own. So if psi varies widely, A steps down through its range,
    and a climb starts wherever the score turns positive.
    """
    cdef Py_ssize_t i, steps
    cdef double least = g.psi[0], most = g.psi[0], best = found, top, peak, above = INFINITY
    cdef bint rose = False
    for i in range(g.m):
        least, most = min(least, g.psi[i]), max(most, g.psi[i])
    if most < WIDE * least:
        return found
    top, least = height(g, found, method), max(least, 1e-30 * most)
    while most > least / 16 and evaluate(g, most, method):
        if g.score > 0 and not rose and not most <= found < above:
            peak = most
            if solve(g, evaluate, method, tolerance, &peak, &steps) == CONVERGED and height(g, peak, method) > top:
                best, top = peak, height(g, peak, method)
            rose = True
        else:
            rose = g.score > 0
        above, most = most, most / 4
    evaluate(g, best, method)
    return best


cdef int fit_group(
    Group* g, int method, double start, double tolerance, bint search, double* variance, double* beta, Py_ssize_t* steps
) noexcept nogil:
    """Fit the loaded group from start, or from a moment estimate if that is negative. beta holds what y has lost.

    With `search`, other peaks are looked for in a small group, and in any that ends at zero.
    """
    cdef Py_ssize_t i
    cdef double guess
    cdef int status
    if start < 0:
        guess = long_sum(g.psi, g.m) / g.m
        if not evaluate(g, guess, MOMENTS):
            return SINGULAR
        if g.m < SMALL or g.moments[(g.p + 1) * (g.p + 1) - 1] > 16 * g.ypy:  # else little cancels, and a pass is saved
            take_out_fit(g, beta)
        # With the weights held fixed, E y'Py is close to (m - p)/m times the sum of w (A + psi).
        start = max(guess + g.m / g.w1 * (g.ypy / (g.m - g.p) - 1), 0.1 * g.m / g.w1 / sqrt(g.m))
    variance[0] = start
    status = solve(g, evaluate, method, tolerance, variance, steps)
    if status == CONVERGED and search and method != MOMENTS and (g.m < SMALL or variance[0] == 0):
        variance[0] = highest_peak(g, variance[0], method, tolerance)
    if status == CONVERGED and higher_at_zero(g, evaluate, log_likelihood, variance[0], method):
        variance[0] = 0
    for i in range(g.p):
        beta[i] -= g.r[i]
    return status


cdef void describe(const Group* g, double a, int method, double* out) noexcept nogil:
    """The asymptotic variance and the bias of the estimate of A."""
    out[0], out[1] = 2 / g.w2, 0
    if method == MOMENTS:
        out[0] = 2 * g.m / (g.w1 * g.w1)
        out[1] = 2 * (g.m * g.w2 / (g.w1 * g.w1) - 1) / g.w1
    if method == ML or method == AML:
        out[1] -= g.trace / g.w2
    if adjusted(method):
        out[1] += 2 / (a * g.w2)


cdef struct Members:
    const Py_ssize_t* rows
    Py_ssize_t count
    bint adjacent  # whether each row follows the last, so that they can be read without looking them up
    const double* scale


cdef Members members_of(const Py_ssize_t* rows, Py_ssize_t count, const double* scale) noexcept nogil:
    cdef Py_ssize_t i, gaps = 0
    for i in range(count - 1):
        gaps |= rows[i + 1] - rows[i] - 1
    return Members(rows, count, gaps == 0, scale)


cdef void load_row(double* out, const double* values, Members members, double centre) noexcept nogil:
    cdef Py_ssize_t i
    cdef const double* first = values + members.rows[0]
    for i in range(members.count if members.adjacent else 0):
        out[i] = first[i] - centre
    for i in range(0 if members.adjacent else members.count):
        out[i] = values[members.rows[i]] - centre
    for i in range(members.count if members.scale != NULL else 0):
        out[i] /= members.scale[members.rows[i]]


cdef double rough_mean(const double* values, const Py_ssize_t* rows, Py_ssize_t m) noexcept nogil:
    """Of a few hundred evenly spaced rows, about the first of them, so that a constant comes back exactly."""
    cdef Py_ssize_t i, step = m // CHUNK + 1, count = (m + step - 1) // step
    cdef double first = values[rows[0]], s = 0
    for i in range(count):
        s += values[rows[i * step]] - first
    return first + s / count


def fit(
    const double[:, ::1] y, const double[:, ::1] x, const double[::1] psi, const double[::1] scale,
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] starts, bint intercept, int method, Py_ssize_t least,
    const double[::1] start, double tolerance,
    double[:, ::1] centre, double[:, ::1] variance, double[:, :, ::1] beta, double[:, :, :, ::1] covariance,
    double[:, :, ::1] details, Py_ssize_t[:, ::1] steps, Py_ssize_t[:, ::1] status, allocate,
):
    """Fit each group of areas rows[starts[g]:starts[g + 1]] to each replicate in y (replicates, areas).

    x is (p, areas) and scale may be None. start holds a starting A for each group, or is None. The outputs are by
    (replicate, group), but for centre (groups, p), about which the covariates are taken if x[0] is an intercept.
    details is (variance of the estimate of A, its bias, the log-likelihood); covariance and details may be None.
    A group with fewer than least areas gets the status SINGULAR.
    allocate(n) gives the scratch space, of n numbers or more.
    """
    cdef Group g
    cdef Py_ssize_t group, replicate, i, j, largest = 0, p = x.shape[0], groups = starts.shape[0] - 1
    cdef Members members
    cdef const double* b = NULL if scale is None else &scale[0]
    cdef bint started = start is not None, described = details is not None
    cdef double* out
    cdef double log_scale
    for group in range(groups):
        largest = max(largest, starts[group + 1] - starts[group])
    cdef double[::1] work = allocate(workspace(p, largest))
    with nogil:
        lay_out(&g, &work[0], p, largest)
        g.slides = True
        for group in range(groups):
            resize(&g, starts[group + 1] - starts[group])
            if g.m < least:
                status[:, group] = SINGULAR
                continue
            members = members_of(&rows[starts[group]], g.m, b)
            for j in range(p):
                centre[group, j] = rough_mean(&x[j, 0], members.rows, g.m) if intercept and j else 0
                load_row(g.z + j * g.stride, &x[j, 0], members, centre[group, j])
            load_row(g.psi, &psi[0], members, 0)
            log_scale = 0
            for i in range(g.m if b != NULL else 0):
                g.psi[i] /= b[members.rows[i]]
                log_scale += log(b[members.rows[i]]) if described else 0
            for replicate in range(y.shape[0]):
                out = &beta[replicate, group, 0]
                for j in range(p):
                    out[j] = 0
                if intercept:
                    out[0] = y[replicate, members.rows[0]]
                load_row(g.z + p * g.stride, &y[replicate, 0], members, out[0])
                status[replicate, group] = fit_group(
                    &g, method, start[group] if started else -1, tolerance, not started,
                    &variance[replicate, group], out, &steps[replicate, group],
                )
                if described and status[replicate, group] != SINGULAR:
                    describe(&g, variance[replicate, group], method, &details[replicate, group, 0])
                    details[replicate, group, 2] = log_likelihood(&g, variance[replicate, group], method) - log_scale
                    for j in range(p * p):
                        covariance[replicate, group, j // p, j % p] = g.q[j]
