"""The variance components of y = x'beta + v + e, with Var v = ratio * s and Var e = s/E.

In units of s, a cell's mean is an area of variance ratio + psi, where psi is one over its sampled size, and the
deviations from the means add a fixed matrix to M_1. The likelihood peaks at s = y'Py/nu for any ratio, which leaves a
search in one dimension. nu is n, less p if the likelihood is restricted, and less 2 if it is adjusted by log Var v.
"""

from libc.math cimport INFINITY, M_PI, log, sqrt
from libc.stdlib cimport calloc, free

from .moments cimport (AML, AREML, CONVERGED, MOMENTS, REML, SINGULAR, Group, adjusted, higher_at_zero, lay_out,
                       log_determinant, measure, resize, restricted, solve, workspace)

cdef enum:
    NONE_WITHIN = 3
    FEW_BETWEEN = 4

cdef enum:
    RATIO_VARIANCE, RATIO_BIAS, UNIT_BIAS, LOG_LIKELIHOOD

cdef double ROUNDING = 1e-13  # the share of y's sum of squares below which a residual one is only rounding error


cdef inline double observations(const Group* g, int method) noexcept nogil:
    return g.n - g.p * restricted(method)


cdef inline double degrees(const Group* g, int method) noexcept nogil:
    return observations(g, method) - 2 * adjusted(method)


cdef inline double trace_of(const Group* g, int method) noexcept nogil:
    """Twice the information shared by the ratio and log s."""
    return g.w1 - (g.trace if restricted(method) else 0)


cdef bint evaluate(Group* g, double ratio, int method) noexcept nogil:
    if not measure(g, ratio, method):
        return False
    cdef double nu = degrees(g, method), t = trace_of(g, method), share = g.yppy / g.ypy
    g.score = nu * share - t
    g.slope = nu * (2 * g.ypppy / g.ypy - share * share) - g.information
    g.information -= t * t / observations(g, method)
    if adjusted(method):
        g.score += 2 / ratio
        g.slope += 2 / (ratio * ratio)
        g.information += 2 / (ratio * ratio)
    return True


cdef double log_likelihood(const Group* g, double ratio, int method) noexcept nogil:
    """At the point last evaluated, without the adjustment and the terms that depend on the sizes alone."""
    cdef double nu = degrees(g, method)
    return -(nu + observations(g, method) * log(2 * M_PI * g.ypy / nu) + log_determinant(g, ratio, method)) / 2


cdef double regress_within(Group* g, const double* spread, Py_ssize_t* rank) noexcept nogil:
    """The residual squares of y on x and the cell indicators. A covariate that adds nothing to them is passed over."""
    cdef Py_ssize_t i, j, k, width = g.p + 1
    cdef double* a = g.moments
    cdef double t
    for j in range(width * width):
        a[j] = g.within[j]
    rank[0] = 0
    for j in range(g.p):
        if a[j * width + j] > 1e-11 * g.within[j * width + j] + 1e-20 * spread[j]:
            rank[0] += 1
            for i in range(j + 1, width):
                t = a[i * width + j] / a[j * width + j]
                for k in range(j + 1, i + 1):
                    a[i * width + k] -= t * a[k * width + j]
    return a[width * width - 1]


cdef int fit_group(
    Group* g, const double* spread, int method, double start, double tolerance,
    double* ratio, double* unit, double* details, Py_ssize_t* steps,
) noexcept nogil:
    """Fit the loaded group from start, or from the moment estimate if that is not positive."""
    cdef Py_ssize_t rank
    cdef double squares = regress_within(g, spread, &rank), floor = ROUNDING * spread[g.p], eta, mean_square
    cdef double inside = g.n - g.m - rank, between = g.m + rank - g.p
    cdef int status
    if method == MOMENTS or not start > 0 or squares <= floor or inside < 1:
        if g.n <= g.p or not measure(g, 0, REML):
            return SINGULAR
        if inside < 1:
            return NONE_WITHIN
        # With fewer cells, an adjusted likelihood grows without end.
        if between < (3 if method == AREML else 1) or (method == AML and g.m < 3):
            return FEW_BETWEEN
        if g.ypy <= 2 * floor:
            if details != NULL:
                details[LOG_LIKELIHOOD] = INFINITY
            return CONVERGED
        if squares < floor:
            g.within[(g.p + 1) * (g.p + 1) - 1] += floor - squares
            squares = floor
        eta, unit[0] = trace_of(g, REML), squares / inside
        ratio[0] = max(g.ypy / unit[0] - (g.n - g.p), 0) / eta
        if method == MOMENTS:
            if details != NULL:
                # The squares between the cells are independent of those within, which have a chi-square law.
                mean_square = between + ratio[0] * eta
                details[RATIO_VARIANCE] = 2 / (eta * eta) * (
                    mean_square + ratio[0] * (eta + ratio[0] * g.information) + mean_square * mean_square / inside
                )
                measure(g, ratio[0], method)
                details[LOG_LIKELIHOOD] = -(
                    g.ypy / unit[0] + g.n * log(2 * M_PI * unit[0]) + log_determinant(g, ratio[0], method)
                ) / 2
            return CONVERGED
        start = max(ratio[0], 0.5 * sqrt(between) / eta)
    ratio[0] = start
    status = solve(g, evaluate, method, tolerance, ratio, steps)
    if status == CONVERGED and higher_at_zero(g, evaluate, log_likelihood, ratio[0], method):
        ratio[0] = 0
    unit[0] = g.ypy / degrees(g, method)
    if details != NULL and status != SINGULAR:
        describe(g, ratio[0], method, details)
    return status


cdef void describe(const Group* g, double ratio, int method, double* details) noexcept nogil:
    """The bias is the step by which this method's score, beside the restricted one, moves the ratio and log s."""
    cdef double t = trace_of(g, method), n = observations(g, method), information = g.information
    cdef double for_ratio = 0, for_unit = 0
    if not restricted(method):
        for_ratio, for_unit = -g.trace, -g.p
    if adjusted(method):
        for_ratio += 2 / ratio
        for_unit += 2
        information -= 2 / (ratio * ratio)
    details[RATIO_VARIANCE] = 2 / information
    details[RATIO_BIAS] = (for_ratio - t * for_unit / n) / information
    details[UNIT_BIAS] = (for_unit - t * details[RATIO_BIAS]) / n
    details[LOG_LIKELIHOOD] = log_likelihood(g, ratio, method)


cdef double load(double* out, const double* values, const double* mass, Py_ssize_t m, double centre) noexcept nogil:
    """Centre a row, and give its sum of squares between the cells."""
    cdef Py_ssize_t i
    cdef double even = 0, odd = 0
    for i in range(m):
        out[i] = values[i] - centre
    for i in range(m // 2):
        even += mass[2 * i] * out[2 * i] * out[2 * i]
        odd += mass[2 * i + 1] * out[2 * i + 1] * out[2 * i + 1]
    return even + odd + (mass[m - 1] * out[m - 1] * out[m - 1] if m % 2 else 0)


def components(
    const double[:, ::1] x, const double[::1] mass, const double[::1] psi, const double[:, :, ::1] within,
    const double[:, ::1] y, const double[:, :, ::1] cross,
    const Py_ssize_t[:, ::1] bounds, const double[:, ::1] centre, const Py_ssize_t[::1] count,
    const Py_ssize_t[::1] wanted, int method, const double[::1] start, double tolerance,
    double[:, ::1] ratio, double[:, ::1] unit, Py_ssize_t[:, ::1] steps, Py_ssize_t[:, ::1] status,
    double[:, ::1] details,
):
    """Make the wanted fits, fit f to the count[f] units in the slots bounds[f, 0]:bounds[f, 1].

    x (p, slots) and y (replicates, slots) are the cell means. cross (replicates, fits, p + 1) is y's row of within.
    start, a ratio for each fit, and details may be None. The outputs are by (replicate, fit), and arrive as zeros.
    details (fits, 4) is the variance and the bias of the ratio, the relative bias of s, and the log-likelihood. A
    regression that fits exactly leaves both variances zero. Returns 0, or -1 if memory ran out.
    """
    cdef Group g
    cdef Py_ssize_t a, f, replicate, i, j, first, p = x.shape[0], width = p + 1, slots = x.shape[1]
    cdef bint started = start is not None, described = details is not None
    cdef double* work = <double*>calloc(workspace(p, slots) + width * (width + 1), sizeof(double))
    if work == NULL:
        return -1
    cdef double* spread = work + workspace(p, slots)
    with nogil:
        lay_out(&g, work, p, slots)
        g.within = spread + width
        for a in range(wanted.shape[0]):
            f = wanted[a]
            first, g.n = bounds[f, 0], count[f]
            resize(&g, bounds[f, 1] - first)
            if not g.m:
                status[:, f] = SINGULAR
                continue
            for i in range(g.m):
                g.psi[i] = psi[first + i]
            for j in range(p):
                spread[j] = within[f, j, j] + load(g.z + j * g.stride, &x[j, first], &mass[first], g.m, centre[f, j])
                for i in range(p):
                    g.within[j * width + i] = within[f, j, i]
            for replicate in range(y.shape[0]):
                for j in range(width):
                    g.within[p * width + j] = cross[replicate, f, j]
                spread[p] = cross[replicate, f, p]
                spread[p] += load(g.z + p * g.stride, &y[replicate, first], &mass[first], g.m, centre[f, p])
                status[replicate, f] = fit_group(
                    &g, spread, method, start[f] if started else 0, tolerance, &ratio[replicate, f],
                    &unit[replicate, f], &details[f, 0] if described else NULL, &steps[replicate, f],
                )
    free(work)
    return 0
