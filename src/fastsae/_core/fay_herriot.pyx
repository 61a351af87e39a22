"""The Fay-Herriot model: y = x'beta + b v + e, with Var v = A and Var e = psi.

Dividing a row by b leaves the plain model, with V = A + psi and w = 1/V. Every trace and quadratic form of the
likelihood is then a small function of the moments M_k = sum of w^k z z', k = 1, 2, 3, where z = (x, y). One pass over
the areas gives all three, and with them the score and its exact derivative.
"""

from libc.math cimport INFINITY, M_PI, fabs, isfinite, log, sqrt
from libc.stdlib cimport calloc, free

from .linalg cimport bilinear, cholesky, cholesky_inverse, dot

cdef enum:
    LANES = 8     # independent partial sums, which the compiler turns into vector registers
    CHUNK = 256   # areas at a time, so that their weights stay in the first-level cache
    MAX_STEPS = 100
    SMALL = 200   # areas below which the likelihood may well have a second peak at zero

cdef enum:
    REML, ML, MOMENTS, AML, AREML

cdef enum:
    CONVERGED, NOT_CONVERGED, SINGULAR


cdef struct Group:
    Py_ssize_t m, p, stride  # stride is m padded to whole lanes, with z = 0 and psi = infinity
    double* z                # (p + 1, stride); the last row is y less the fit so far
    double* psi
    double* moments          # (3, p + 1, p + 1)
    double* factor           # (p, p) each, down to product
    double* q
    double* product
    double* r                # (-beta, 1), so that r'z is the residual
    double* u
    double w1, w2            # the sums of w and w^2
    double ypy, yppy         # y'Py and y'PPy
    double trace             # tr(Q M_2)
    double score, slope, information


cdef inline double total(const double* lanes) noexcept nogil:
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))


cdef extern from *:
    """
    /* The sums of a*b*w, a*b*w^2 and a*b*w^3, in vector registers where the compiler has a way to ask. */
    #if defined(__GNUC__)
    #ifdef __AVX__
    #define WIDTH 4
    #else
    #define WIDTH 2
    #endif
    typedef double pack __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
    #else
    #define WIDTH 1
    typedef double pack;
    #endif
    static inline void add_moments(
        const double *a, const double *b, const double *w, Py_ssize_t n, double *out, Py_ssize_t step
    ) {
        pack s[3][2] = {{{0}}};
        for (Py_ssize_t i = 0; i < n; i += 2 * WIDTH)
            for (int half = 0; half < 2; half++) {
                Py_ssize_t at = i + half * WIDTH;
                pack weight = *(const pack *)(w + at);
                pack t = *(const pack *)(a + at) * *(const pack *)(b + at) * weight;
                s[0][half] += t;
                t *= weight;
                s[1][half] += t;
                s[2][half] += t * weight;
            }
        for (int k = 0; k < 3; k++) {
            pack sum = s[k][0] + s[k][1];
            for (int lane = 0; lane < WIDTH; lane++) out[k * step] += ((const double *)&sum)[lane];
        }
    }
    """
    void add_moments(const double* a, const double* b, const double* w, Py_ssize_t n, double* out,
                     Py_ssize_t step) noexcept nogil


cdef bint evaluate(Group* g, double a, int method) noexcept nogil:
    """One pass at A = a: beta, Q, and twice the score and its observed and expected slope. False if singular."""
    cdef Py_ssize_t i, j, k, n, start = 0, p = g.p, width = g.p + 1, size = width * width
    cdef double[CHUNK] w
    cdef double[LANES] w1, w2
    cdef double* m1 = g.moments
    cdef double* m2 = m1 + size
    cdef double* m3 = m2 + size
    cdef double ypppy, trace3 = 0, trace22 = 0
    for j in range(3 * size):
        m1[j] = 0
    for k in range(LANES):
        w1[k] = w2[k] = 0
    while start < g.stride:
        n = min(<Py_ssize_t>CHUNK, g.stride - start)
        for i in range(n):
            w[i] = 1 / (a + g.psi[start + i])
        for i in range(n // LANES):
            for k in range(LANES):
                w1[k] += w[i * LANES + k]
                w2[k] += w[i * LANES + k] * w[i * LANES + k]
        for j in range(width):
            for k in range(j + 1):
                add_moments(g.z + j * g.stride + start, g.z + k * g.stride + start, w, n, m1 + j * width + k, size)
        start += n
    g.w1, g.w2 = total(w1), total(w2)
    for i in range(3):
        for j in range(width):
            for k in range(j):
                m1[i * size + k * width + j] = m1[i * size + j * width + k]

    for j in range(p):
        for k in range(p):
            g.factor[j * p + k] = m1[j * width + k]
    if not cholesky(g.factor, p):
        return False
    cholesky_inverse(g.factor, g.q, p)
    for j in range(p):
        g.r[j] = -dot(g.q + j * p, m1 + p * width, p)
    g.r[p] = 1
    g.trace = 0
    for j in range(p):
        g.u[j] = dot(m2 + j * width, g.r, width)
        for k in range(p):
            g.product[j * p + k] = dot(g.q + j * p, m2 + k * width, p)
        g.trace += g.product[j * p + j]
        trace3 += dot(g.q + j * p, m3 + j * width, p)
    for j in range(p):
        for k in range(p):
            trace22 += g.product[j * p + k] * g.product[k * p + j]
    g.ypy, g.yppy = bilinear(g.r, m1, g.r, width), bilinear(g.r, m2, g.r, width)
    ypppy = bilinear(g.r, m3, g.r, width) - bilinear(g.u, g.q, g.u, p)

    if method == MOMENTS:
        g.score, g.slope, g.information = g.ypy - (g.m - p), g.yppy, g.w1
        return True
    g.score, g.information = g.yppy - g.w1, g.w2
    if method == REML or method == AREML:
        g.score += g.trace
        g.information += trace22 - 2 * trace3
    g.slope = 2 * ypppy - g.information
    if method == AML or method == AREML:
        g.score += 2 / a
        g.slope += 2 / (a * a)
        g.information += 2 / (a * a)
    return True


cdef double log_likelihood(const Group* g, double a, int method) noexcept nogil:
    """At the point last evaluated, without the adjustment log A."""
    cdef Py_ssize_t i, j, end
    cdef double product, unit = g.w1 / g.m, twice = g.ypy + g.m * log(2 * M_PI / unit)
    for i in range((g.m + LANES - 1) // LANES):
        # One logarithm serves several areas, unless their product leaves the range of a double.
        end, product = min(g.m, (i + 1) * LANES), 1
        for j in range(i * LANES, end):
            product *= (a + g.psi[j]) * unit
        if 1e-200 < product < 1e200:
            twice += log(product)
        else:
            for j in range(i * LANES, end):
                twice += log((a + g.psi[j]) * unit)
    if method == REML or method == AREML:
        for j in range(g.p):
            twice += 2 * log(g.factor[j * g.p + j]) - log(2 * M_PI)
    return -twice / 2


cdef void take_out_fit(Group* g, double* beta) noexcept nogil:
    """Move the last fit from y into beta, so that later moments are of small residuals and do not cancel."""
    cdef Py_ssize_t i, j
    cdef double* y = g.z + g.p * g.stride
    cdef double r
    for j in range(g.p):
        r = g.r[j]
        beta[j] -= r
        for i in range(g.stride):
            y[i] += r * g.z[j * g.stride + i]


cdef int solve(Group* g, int method, double tolerance, double* variance, Py_ssize_t* steps) noexcept nogil:
    """Find the zero of the score from variance[0], leaving g evaluated there.

    A step is Newton's where the likelihood is concave and Fisher scoring's where it is not. One that would leave the
    interval known to hold the zero is halved back into it. The boundary is tried once, if the method allows it.
    """
    cdef double a = variance[0], low = 0, high = INFINITY, step
    cdef bint last = False, zero_allowed = method != AML and method != AREML, newton
    cdef Py_ssize_t count
    for count in range(1, MAX_STEPS + 1):
        if not evaluate(g, a, method):
            return SINGULAR
        variance[0], steps[0] = a, count
        if last or (a == 0 and g.score <= 0):
            return CONVERGED
        if not isfinite(g.score):
            break
        if g.score > 0:
            low, zero_allowed = a, False
        else:
            high = a
        newton = g.slope > 0.2 * g.information
        step = g.score / (g.slope if newton else g.information)
        if fabs(step) <= tolerance * a + 1e-13 / sqrt(g.w2):
            return CONVERGED
        # Newton's method squares the error, so the point after this step needs no further test.
        last = newton and step * step <= 0.01 * tolerance * a * a
        if not newton and g.slope > 0:
            step = g.score / g.slope if fabs(g.score / g.slope) < a else 2 * step
        elif not newton:
            step = max(step, a / 2) if step > 0 else min(step, -a / 2)
        if low < a + step < high:
            a += step
        elif zero_allowed:
            a, zero_allowed, last = 0, False, False
        else:
            a, last = (low + high) / 2, False
    return NOT_CONVERGED


cdef int fit_group(
    Group* g, int method, double start, double tolerance, double* variance, double* beta, Py_ssize_t* steps
) noexcept nogil:
    """Fit the loaded group from start, or from a moment estimate if that is negative. beta holds what y has lost."""
    cdef Py_ssize_t i
    cdef double guess = 0, peak
    cdef int status
    if start < 0:
        for i in range(g.m):
            guess += g.psi[i] / g.m
        if not evaluate(g, guess, MOMENTS):
            return SINGULAR
        take_out_fit(g, beta)
        # With the weights held fixed, E y'Py is close to (m - p)/m times the sum of w (A + psi).
        start = max(guess + g.m / g.w1 * (g.ypy / (g.m - g.p) - 1), 0.1 * g.m / g.w1 / sqrt(g.m))
    variance[0] = start
    status = solve(g, method, tolerance, variance, steps)
    if status == CONVERGED and (method == REML or method == ML) and g.m < SMALL and variance[0] > 0:
        peak = log_likelihood(g, variance[0], method)
        if evaluate(g, 0, method) and g.score <= 0 and log_likelihood(g, 0, method) > peak:
            variance[0] = 0
        else:
            evaluate(g, variance[0], method)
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
    if method == AML or method == AREML:
        out[1] += 2 / (a * g.w2)


cdef void load_row(
    double* out, const double* values, const double* scale, const Py_ssize_t* rows, Py_ssize_t m, double centre
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(m):
        out[i] = values[rows[i]] - centre
    for i in range(m if scale != NULL else 0):
        out[i] /= scale[rows[i]]


cdef double mean_of(const double* values, const Py_ssize_t* rows, Py_ssize_t m) noexcept nogil:
    """Taken about the first value, so that a constant comes back exactly."""
    cdef Py_ssize_t i
    cdef double first = values[rows[0]], s = 0
    for i in range(m):
        s += values[rows[i]] - first
    return first + s / m


def fit(
    const double[:, ::1] y, const double[:, ::1] x, const double[::1] psi, const double[::1] scale,
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] starts, bint intercept, int method, Py_ssize_t least,
    const double[::1] start, double tolerance,
    double[:, ::1] centre, double[:, ::1] variance, double[:, :, ::1] beta, double[:, :, :, ::1] covariance,
    double[:, :, ::1] details, Py_ssize_t[:, ::1] steps, Py_ssize_t[:, ::1] status,
):
    """Fit each group of areas rows[starts[g]:starts[g + 1]] to each replicate in y (replicates, areas).

    x is (p, areas) and scale may be None. start holds a starting A for each group, or is None. The outputs are by
    (replicate, group), but for centre (groups, p), about which the covariates are taken if x[0] is an intercept.
    details is (variance of the estimate of A, its bias, the log-likelihood); covariance and details may be None.
    A group with fewer than least areas gets the status SINGULAR. Returns 0, or -1 if memory ran out.
    """
    cdef Group g
    cdef Py_ssize_t group, replicate, i, j, largest = 0, p = x.shape[0], groups = starts.shape[0] - 1
    cdef const Py_ssize_t* members
    cdef const double* b = NULL if scale is None else &scale[0]
    cdef bint started = start is not None, described = details is not None
    cdef double* out
    cdef double log_scale
    for group in range(groups):
        largest = max(largest, starts[group + 1] - starts[group] + LANES)
    cdef double* work = <double*>calloc((p + 2) * largest + 7 * (p + 1) * (p + 1), sizeof(double))
    if work == NULL:
        return -1
    with nogil:
        g.p, g.moments = p, work
        g.factor = g.moments + 3 * (p + 1) * (p + 1)
        g.q = g.factor + p * p
        g.product = g.q + p * p
        g.r = g.product + p * p
        g.u = g.r + p + 1
        g.psi = g.u + p + 1
        g.z = g.psi + largest
        for group in range(groups):
            g.m = starts[group + 1] - starts[group]
            if g.m < least:
                status[:, group] = SINGULAR
                continue
            g.stride = (g.m + LANES - 1) // LANES * LANES
            members = &rows[starts[group]]
            for j in range(p):
                centre[group, j] = mean_of(&x[j, 0], members, g.m) if intercept and j else 0
                load_row(g.z + j * g.stride, &x[j, 0], b, members, g.m, centre[group, j])
            load_row(g.psi, &psi[0], b, members, g.m, 0)
            log_scale = 0
            for i in range(g.m if b != NULL else 0):
                g.psi[i] /= b[members[i]]
                log_scale += log(b[members[i]]) if described else 0
            for i in range(g.m, g.stride):
                g.psi[i] = INFINITY
                for j in range(p + 1):
                    g.z[j * g.stride + i] = 0
            for replicate in range(y.shape[0]):
                out = &beta[replicate, group, 0]
                for j in range(p):
                    out[j] = 0
                if intercept:
                    out[0] = y[replicate, members[0]]
                load_row(g.z + p * g.stride, &y[replicate, 0], b, members, g.m, out[0])
                status[replicate, group] = fit_group(
                    &g, method, start[group] if started else -1, tolerance,
                    &variance[replicate, group], out, &steps[replicate, group],
                )
                if described and status[replicate, group] != SINGULAR:
                    describe(&g, variance[replicate, group], method, &details[replicate, group, 0])
                    details[replicate, group, 2] = log_likelihood(&g, variance[replicate, group], method) - log_scale
                    for j in range(p * p):
                        covariance[replicate, group, j // p, j % p] = g.q[j]
    free(work)
    return 0


def predict(
    const double[:, ::1] y, const double[:, ::1] x, const double[::1] psi, const double[::1] scale,
    const Py_ssize_t[::1] fit, const double[:, ::1] centre, const double[:, ::1] variance,
    const double[:, :, ::1] beta, double[:, ::1] synthetic, double[:, ::1] shrinkage, double[:, ::1] estimate,
):
    """x'beta, gamma and the EBLUP (replicates, areas), each area under its fit. A psi of NaN means no sample."""
    cdef Py_ssize_t replicate, i, j, f, p = x.shape[0]
    cdef bint scaled = scale is not None
    cdef double a, mean, gamma
    with nogil:
        for replicate in range(y.shape[0]):
            for i in range(y.shape[1]):
                f, mean = fit[i], 0
                for j in range(p):
                    mean += (x[j, i] - centre[f, j]) * beta[replicate, f, j]
                a = variance[replicate, f] * (scale[i] * scale[i] if scaled else 1.0)
                gamma = a / (a + psi[i]) if psi[i] > 0 else 1.0 if psi[i] == 0 else 0.0
                synthetic[replicate, i], shrinkage[replicate, i] = mean, gamma
                estimate[replicate, i] = gamma * y[replicate, i] + (1 - gamma) * mean if gamma > 0 else mean


def mean_squared_error(
    const double[:, ::1] x, const double[::1] psi, const double[::1] scale, const Py_ssize_t[::1] fit,
    const double[:, ::1] centre, const double[::1] variance, const double[:, :, ::1] covariance,
    const double[:, ::1] details, const double[::1] shrinkage, int method, double[::1] mse,
):
    """g1 + g2 + 2 g3 less the bias term, and b^2 A + x'Qx for an area with no sample."""
    cdef Py_ssize_t i, j, k, f, p = x.shape[0]
    cdef bint scaled = scale is not None, adjusted = method == AML or method == AREML
    cdef double b2, rest, known, full, spread, inner
    cdef double* centred = <double*>calloc(p, sizeof(double))
    if centred == NULL:
        return -1
    with nogil:
        for i in range(mse.shape[0]):
            f, spread = fit[i], 0
            for j in range(p):
                centred[j], inner = x[j, i] - centre[f, j], 0
                for k in range(j):
                    inner += covariance[f, j, k] * centred[k]
                spread += centred[j] * (2 * inner + covariance[f, j, j] * centred[j])
            b2 = scale[i] * scale[i] if scaled else 1.0
            if not psi[i] > 0:
                mse[i] = 0 if psi[i] == 0 else b2 * variance[f] + spread
                continue
            inner = 1 / (b2 * variance[f] + psi[i])
            rest = psi[i] * inner  # 1 - gamma, without the cancellation
            known = shrinkage[i] * psi[i] + rest * rest * spread
            full = known + rest * rest * b2 * (2 * b2 * inner * details[f, 0] - details[f, 1])
            mse[i] = known if full <= (known if adjusted else 0) else full
    free(centred)
    return 0
