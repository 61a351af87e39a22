"""The Rao-Yu predictor and its mean squared error, for levels and for changes.

The predictor is X beta + B (y - X beta), with the weights B = G W. Let a_t be row t of I - B. The errors of periods t
and s then have the covariance g1 + g2 + g3, where

    g1 = a_t' G e_s,    g2 = a_t' X Q X' a_s,    g3 = sum over k, l of Cov(theta_k, theta_l) a_t' G_k W G_l a_s,

and the derivative of g1 in theta_k is a_t' G_k a_s.
"""

from libc.math cimport NAN, isnan, sqrt
from libc.stdlib cimport calloc, free

from .rao_yu_blocks cimport (Process, apply_parts, inner, invert, lanes, load_block, multiply, set_process, spread,
                             triangle)
from .vectors cimport LINE, WIDTH, line_start, pack


cdef struct Block:
    Process process
    Py_ssize_t p
    pack* seen      # (T)
    pack* residual  # (T)
    pack* u         # (T)
    pack* psi       # a triangle
    pack* w         # (T, T)
    pack* b         # (T, T)
    pack* a         # (T, T), with a_t in column t
    pack* ga        # (3, T, T)
    pack* wga       # (3, T, T)
    pack* x         # (p, T)
    pack* d         # (p, T), X' a_t
    pack* qd        # (p, T)
    pack* terms     # (2, 4, T): g1, g2, g3 and the bias term, of each period with itself and with the one before


cdef struct Arrays:
    # The arguments of predict, for one replicate and one fit. Those that are not wanted are NULL.
    Py_ssize_t cells
    bint adjusted
    const double* y
    const double* x
    const double* psi
    const double* centre
    const double* beta
    const double* q
    const double* covariance
    const double* bias
    double* synthetic
    double* estimate
    double* details
    double* weights


cdef struct Two:
    char unused

cdef struct Many:
    char unused

ctypedef fused Periods:  # gives two periods their own copy of the code, with its loops unrolled
    Two
    Many


cdef inline void weigh(Block* k, Py_ssize_t n) noexcept nogil:
    """B and I - B."""
    cdef Py_ssize_t s, t
    apply_parts(&k.process, k.w, k.ga, n, n)
    for t in range(n):
        for s in range(n):
            k.b[t * n + s] = k.process.area_variance * k.ga[s] + k.process.time_variance * k.ga[(n + t) * n + s]
            k.a[s * n + t] = -k.b[t * n + s]
        k.a[t * n + t] += spread(1)


cdef inline void error_terms(
    Block* k, const double* q, const double* covariance, const double* bias, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t h, i, j, lag, s, t, parts = 2 if n == 2 else k.process.parts, size = n * n
    cdef pack[3] mixed
    cdef pack term
    cdef pack* out
    apply_parts(&k.process, k.a, k.ga, n, n)
    for s in range(n):
        term = spread(0)  # W J a has rank one
        for t in range(n):
            term += k.w[s * n + t]
        for t in range(n):
            k.wga[s * n + t] = term * k.ga[t]
    for j in range(1, parts):
        multiply(k.w, k.ga + j * size, k.wga + j * size, n, n)
    for i in range(size):
        for j in range(parts):
            mixed[j] = k.wga[j * size + i]
        for j in range(parts):
            term = covariance[3 * j] * mixed[0] + covariance[3 * j + 1] * mixed[1]
            if parts == 3:
                term += covariance[3 * j + 2] * mixed[2]
            k.wga[j * size + i] = term
    for t in range(n):
        for j in range(k.p):
            k.d[j * n + t] = inner(k.x + j * n, 1, k.a + t, n, n)
        for j in range(k.p):
            term = spread(0)
            for h in range(k.p):
                term += q[j * k.p + h] * k.d[h * n + t]
            k.qd[j * n + t] = term
    for lag in range(2):
        for t in range(lag, n):
            s, out = t - lag, k.terms + 4 * lag * n + t
            # For a sampled period a_t' G e_s is also b_t' Psi e_s, which does not cancel when Psi is small.
            term = k.process.area_variance * k.ga[t] + k.process.time_variance * k.ga[size + s * n + t]
            term = (1.0 - k.seen[s]) * term + inner(k.b + t * n, 1, k.psi + triangle(s), 1, s)
            for i in range(s, n):
                term += k.b[t * n + i] * k.psi[triangle(i) + s]
            out[0] = term
            out[n] = inner(k.d + t, n, k.qd + s, n, k.p)
            out[2 * n] = inner(k.ga + t, n, k.wga + s, n, parts * n)
            term = spread(0)
            for j in range(parts):
                term += bias[j] * inner(k.a + t, n, k.ga + j * size + s, n, n)
            out[3 * n] = term


cdef inline void store_error(const double* terms, bint adjusted, double* out, Py_ssize_t cells) noexcept nogil:
    """g1 + g2 + 2 g3 less the bias term; but g1 + g2 if that is not positive or, for an adjusted method, is less."""
    cdef double known = max(terms[0] + terms[1], 0.0), full = known + 2 * terms[2] - terms[3]
    out[0] = known if full <= (known if adjusted else 0.0) else full
    out[cells], out[2 * cells], out[3 * cells] = terms[0], terms[1], terms[2]


cdef inline void store_errors(
    const Block* k, Py_ssize_t lane, const Arrays* a, Py_ssize_t at, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t j, t, cells = a.cells
    cdef const double* y = a.y + at
    cdef const double* psi = a.psi + at * n
    cdef const double* synthetic = a.synthetic + at
    cdef double* out = a.details + at
    cdef const double* terms = lanes(k.terms) + lane
    cdef double[4] level, before, change
    cdef double variance
    cdef bint exact, was_exact = False
    for j in range(4):
        level[j] = NAN
    for t in range(n):
        exact = psi[t * n + t] == 0 and not isnan(y[t])
        for j in range(4):
            before[j] = level[j]
            level[j] = NAN if isnan(synthetic[t]) else 0.0 if exact else terms[(j * n + t) * WIDTH]
            change[j] = level[j] + before[j] - (0.0 if exact or was_exact else 2 * terms[((4 + j) * n + t) * WIDTH])
        store_error(level, a.adjusted, out + t, cells)
        store_error(change, a.adjusted, out + 4 * cells + t, cells)
        variance = k.process.g[triangle(t) + t] + psi[t * n + t]
        out[8 * cells + t] = NAN if isnan(synthetic[t]) else 1.0 if exact else lanes(k.b + t * n + t)[lane]
        out[9 * cells + t] = (y[t] - synthetic[t]) / sqrt(variance) if variance > 0 else NAN
        was_exact = exact


cdef inline void load_domain(Block* k, Py_ssize_t lane, const Arrays* a, Py_ssize_t at, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j, t
    cdef double mean, value
    # Without a time variance, two exact periods would make V singular.
    load_block(k.seen, k.psi, lane, a.y + at, a.psi + at * n, n, k.process.time_variance > 0)
    for t in range(n):
        mean = 0
        for j in range(k.p):
            value = a.x[j * a.cells + at + t] - a.centre[j]
            mean += value * a.beta[j]
            lanes(k.x + j * n + t)[lane] = 0.0 if isnan(value) else value
        a.synthetic[at + t] = mean
        lanes(k.residual + t)[lane] = a.y[at + t] - mean if lanes(k.seen + t)[lane] != 0 else 0.0


cdef void predict_domains(
    Block* k, const Arrays* a, const Py_ssize_t* rows, Py_ssize_t m, Periods* _periods
) noexcept nogil:
    cdef Py_ssize_t index, count, lane, at, s, t, n = 2 if Periods is Two else k.process.periods
    for index in range((m + WIDTH - 1) // WIDTH):
        count = min(WIDTH, m - index * WIDTH)
        for lane in range(count):
            load_domain(k, lane, a, rows[index * WIDTH + lane] * n, n)
        invert(k.seen, k.psi, k.process.g, n, k.w, k.u, k.ga)
        multiply(k.w, k.residual, k.u, n, 1)
        apply_parts(&k.process, k.u, k.ga, n, 1)
        for t in range(n):
            k.u[t] = k.process.area_variance * k.ga[t] + k.process.time_variance * k.ga[n + t]
        if a.details != NULL or a.weights != NULL:
            weigh(k, n)
        if a.details != NULL:
            error_terms(k, a.q, a.covariance, a.bias, n)
        for lane in range(count):
            at = rows[index * WIDTH + lane] * n
            for t in range(n):
                a.estimate[at + t] = a.synthetic[at + t] + lanes(k.u + t)[lane]
            for s in range(n * n if a.weights != NULL else 0):
                a.weights[at * n + s] = lanes(k.b + s)[lane]
            if a.details != NULL:
                store_errors(k, lane, a, at, n)


def predict(
    const double[:, :, ::1] y, const double[:, :, ::1] x, const double[:, :, ::1] psi,
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] starts, Py_ssize_t parts, const double[:, ::1] centre,
    const double[:, :, ::1] theta, const double[:, :, ::1] beta, double[:, :, ::1] synthetic,
    double[:, :, ::1] estimate, const double[:, :, ::1] q, const double[:, :, ::1] covariance,
    const double[:, ::1] bias, bint adjusted, double[:, :, ::1] details, double[:, :, ::1] weights,
):
    """x'beta and the EBLUP, shaped as y, for the domains rows[starts[f]:starts[f + 1]] under each fit f.

    Both are NaN where a covariate is. A single replicate has two more outputs, which may be None. details
    (10, domains, periods) gets the level's MSE, g1, g2 and g3; the same for the change from the period before; the
    weight of the period's own direct estimate; and the standardised residual. It uses each fit's Q, and the covariance
    (3 x 3) and bias (3) of its parts' coefficients. weights (domains, periods, periods) gets B. Returns 0, or -1 if
    memory ran out.
    """
    cdef Block k
    cdef Arrays a
    cdef Py_ssize_t replicate, f, m, p = x.shape[0], n = x.shape[2], packs = n * (11 + 10 * n + 3 * p)
    a.cells, a.adjusted, a.x, a.psi = x.shape[1] * n, adjusted, &x[0, 0, 0], &psi[0, 0, 0]
    a.details = NULL if details is None else &details[0, 0, 0]
    a.weights = NULL if weights is None else &weights[0, 0, 0]
    cdef void* memory = calloc(LINE + (packs + triangle(n)) * sizeof(pack), 1)
    if memory == NULL:
        return -1
    with nogil:
        k.seen = <pack*>line_start(memory)
        k.p, k.process.periods, k.process.parts, k.process.g = p, n, parts, lanes(k.seen + packs)
        k.residual, k.u, k.terms, k.psi = k.seen + n, k.seen + 2 * n, k.seen + 3 * n, k.seen + 11 * n
        k.w, k.b, k.a = k.psi + n * n, k.psi + 2 * n * n, k.psi + 3 * n * n
        k.ga, k.wga, k.x = k.psi + 4 * n * n, k.psi + 7 * n * n, k.psi + 10 * n * n
        k.d, k.qd = k.x + p * n, k.x + 2 * p * n
        for replicate in range(y.shape[0]):
            a.y, a.synthetic, a.estimate = &y[replicate, 0, 0], &synthetic[replicate, 0, 0], &estimate[replicate, 0, 0]
            for f in range(starts.shape[0] - 1):
                m = starts[f + 1] - starts[f]
                if m == 0:
                    continue
                set_process(&k.process, &theta[replicate, f, 0])
                a.centre, a.beta = &centre[f, 0], &beta[replicate, f, 0]
                a.q, a.covariance, a.bias = &q[f, 0, 0], &covariance[f, 0, 0], &bias[f, 0]
                if n == 2:
                    predict_domains(&k, &a, &rows[starts[f]], m, <Two*>NULL)
                else:
                    predict_domains(&k, &a, &rows[starts[f]], m, <Many*>NULL)
    free(memory)
    return 0


def fill_blocks(const double[:, ::1] variance, const double[::1] correlation, double[:, :, ::1] psi):
    """The covariance matrices of variances (domains, periods) that have these correlations by lag."""
    cdef Py_ssize_t i, s, t, n = variance.shape[1]
    with nogil:
        for i in range(variance.shape[0]):
            for t in range(n):
                psi[i, t, t] = sqrt(variance[i, t])
                for s in range(t):
                    psi[i, t, s] = psi[i, s, t] = correlation[t - s] * psi[i, s, s] * psi[i, t, t]
            for t in range(n):
                psi[i, t, t] = variance[i, t]
