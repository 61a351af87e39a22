# The likelihood of areas with variance V = A + psi, which the Fay-Herriot and nested-error kernels share.
#
# With w = 1/V and z = (x, y), every trace and quadratic form is a small function of the moments M_k, the sums of
# w^k z z' for k = 1, 2, 3. One pass over the areas gives all three, and with them the score and its exact derivative.

from libc.math cimport INFINITY, fabs, isfinite, log, sqrt

from .linalg cimport bilinear, cholesky, cholesky_inverse, dot
from .vectors cimport WIDTH, ZEROS, line_start, pack, pack_at, pack_total, prefetch

cdef enum:
    LANES = 8     # independent partial sums, which the compiler turns into vector registers
    CHUNK = 256   # areas at a time, so that their weights stay in the first-level cache
    FACTORS = 32  # in a product of V times the mean of w. Each is at least 1/m, so it cannot underflow midway
    MAX_STEPS = 100
    SMALL = 200   # areas below which the likelihood may well have a second peak at zero

cdef enum:
    REML, ML, MOMENTS, AML, AREML

cdef enum:
    CONVERGED, NOT_CONVERGED, SINGULAR


cdef struct Group:
    Py_ssize_t m, p, stride  # stride is m padded to whole lanes, with z = 0 and psi = infinity
    Py_ssize_t n             # the observations behind the areas, where they are not the areas themselves
    double* z                # (p + 1, stride); the last row is y
    double* psi
    double* moments          # (3, p + 1, p + 1)
    double* within           # (p + 1, p + 1), added to M_1; or NULL
    double* factor           # (p, p) each, down to product
    double* q
    double* product
    double* r                # (-beta, 1), so that r'z is the residual
    double* u
    double w1, w2, w3        # the sums of w, w^2 and w^3
    bint slides              # whether the last step may skip its pass, which leaves M_3 a step behind
    double last_step         # if not 0, the next point is this near, and needs no pass
    double ypy, yppy, ypppy  # y'Py, y'PPy and y'PPPy
    double trace             # tr(Q M_2)
    double score, slope, information


cdef inline double total(const double* lanes) noexcept nogil:
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]))


# The types only tell apart the copies of a loop for one, two and three rows, each of which is unrolled.
ctypedef fused Rows:
    char
    short
    int


cdef inline void add_moments(
    const double* a, const double* b, Py_ssize_t stride, const double* w, Py_ssize_t n, double* out, Py_ssize_t step,
    Rows copy,
) noexcept nogil:
    """Add the sums of a b w, a b w^2 and a b w^3, `step` apart, for each of a few rows b."""
    cdef Py_ssize_t i, k, row, rows = 1 if Rows is char else 2 if Rows is short else 3
    cdef pack[9] sums
    cdef pack[3] weighted
    for k in range(9):
        sums[k] = ZEROS
    for i in range(n // WIDTH):
        prefetch(a + i * WIDTH + CHUNK)
        weighted[0] = pack_at(a + i * WIDTH) * pack_at(w + i * WIDTH)
        for k in range(2):
            weighted[k + 1] = weighted[k] * pack_at(w + i * WIDTH)
        for row in range(rows):
            for k in range(3):
                sums[3 * row + k] += weighted[k] * pack_at(b + row * stride + i * WIDTH)
    for row in range(rows):
        for k in range(3):
            out[k * step + row] += pack_total(sums[3 * row + k])


# Measures at A = a and sets twice the score, with its observed slope and its information. False if singular.
ctypedef bint (*Evaluate)(Group* g, double a, int method) noexcept nogil
# The log-likelihood at the point last evaluated.
ctypedef double (*Height)(const Group* g, double a, int method) noexcept nogil


cdef inline bint restricted(int method) noexcept nogil:
    return method == REML or method == AREML


cdef inline bint adjusted(int method) noexcept nogil:
    return method == AML or method == AREML


cdef inline Py_ssize_t workspace(Py_ssize_t p, Py_ssize_t areas) noexcept nogil:
    """The doubles that `lay_out` needs for groups of up to so many areas."""
    return (p + 2) * (areas + LANES) + LANES + 7 * (p + 1) * (p + 1)


cdef inline void lay_out(Group* g, double* work, Py_ssize_t p, Py_ssize_t areas) noexcept nogil:
    g.p, g.moments, g.within, g.slides, g.last_step = p, work, NULL, False, 0
    g.factor = g.moments + 3 * (p + 1) * (p + 1)
    g.q = g.factor + p * p
    g.product = g.q + p * p
    g.r = g.product + p * p
    g.u = g.r + p + 1
    g.psi = <double*>line_start(g.u + p + 1)
    g.z = g.psi + (areas + LANES - 1) // LANES * LANES


cdef inline void resize(Group* g, Py_ssize_t m) noexcept nogil:
    """Make room for m areas, and fill the padding."""
    cdef Py_ssize_t i, j
    g.m, g.stride = m, (m + LANES - 1) // LANES * LANES
    for i in range(m, g.stride):
        g.psi[i] = INFINITY
        for j in range(g.p + 1):
            g.z[j * g.stride + i] = 0


cdef inline void gather(Group* g, double a) noexcept nogil:
    """One pass over the areas: the moments at A = a."""
    cdef Py_ssize_t i, j, k, n, start = 0, width = g.p + 1, size = width * width
    cdef double[CHUNK] w
    cdef double[LANES] w1, w2, w3
    cdef double* m1 = g.moments
    cdef double* u
    cdef double* v
    cdef double* out
    for j in range(3 * size):
        m1[j] = g.within[j] if g.within != NULL and j < size else 0
    for k in range(LANES):
        w1[k] = w2[k] = w3[k] = 0
    while start < g.stride:
        n = min(<Py_ssize_t>CHUNK, g.stride - start)
        for i in range(n):
            w[i] = 1 / (a + g.psi[start + i])
        for i in range(n // LANES):
            prefetch(g.psi + start + CHUNK + i * LANES)
            for k in range(LANES):
                w1[k] += w[i * LANES + k]
                w2[k] += w[i * LANES + k] * w[i * LANES + k]
                w3[k] += w[i * LANES + k] * w[i * LANES + k] * w[i * LANES + k]
        for j in range(width):
            for k in range(0, j + 1, 3):
                u, v, out = g.z + j * g.stride + start, g.z + k * g.stride + start, m1 + j * width + k
                if j == k:
                    add_moments(u, v, g.stride, &w[0], n, out, size, <char>0)
                elif j == k + 1:
                    add_moments(u, v, g.stride, &w[0], n, out, size, <short>0)
                else:
                    add_moments(u, v, g.stride, &w[0], n, out, size, <int>0)
        start += n
    g.w1, g.w2, g.w3 = total(w1), total(w2), total(w3)
    for i in range(3):
        for j in range(width):
            for k in range(j):
                m1[i * size + k * width + j] = m1[i * size + j * width + k]


cdef inline void slide(Group* g, double step) noexcept nogil:
    """The moments a short step further on, from the series 1/(V + s) = w - s w^2 + s^2 w^3 and its square."""
    cdef Py_ssize_t j, size = (g.p + 1) * (g.p + 1)
    cdef double* m = g.moments
    for j in range(size):
        m[j] -= step * (m[size + j] - step * m[2 * size + j])
        m[size + j] -= 2 * step * m[2 * size + j]
    g.w1 -= step * (g.w2 - step * g.w3)
    g.w2 -= 2 * step * g.w3


cdef inline bint measure(Group* g, double a, int method) noexcept nogil:
    """At A = a: beta, Q, the quadratic forms, and twice the information about A. False if singular."""
    cdef Py_ssize_t j, k, p = g.p, width = g.p + 1
    cdef double* m1 = g.moments
    cdef double* m2 = m1 + width * width
    cdef double* m3 = m2 + width * width
    cdef double trace3 = 0, trace22 = 0
    if g.last_step:
        slide(g, g.last_step)
        g.last_step = 0
    else:
        gather(g, a)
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
    g.ypppy = bilinear(g.r, m3, g.r, width) - bilinear(g.u, g.q, g.u, p)
    g.information = g.w2 + (trace22 - 2 * trace3 if restricted(method) else 0)
    return True


cdef inline double log_determinant(const Group* g, double a, int method) noexcept nogil:
    """The sum of log V, and for a restricted likelihood log|M_1| of x, at the point last measured."""
    cdef Py_ssize_t i, j, end
    cdef double product, unit = g.w1 / g.m, logs = -g.m * log(unit)
    for i in range((g.m + FACTORS - 1) // FACTORS):
        # One logarithm serves several areas, unless their product leaves the range of a double.
        end, product = min(g.m, (i + 1) * FACTORS), 1
        for j in range(i * FACTORS, end):
            product *= (a + g.psi[j]) * unit
        if 1e-200 < product < 1e200:
            logs += log(product)
        else:
            for j in range(i * FACTORS, end):
                logs += log((a + g.psi[j]) * unit)
    if restricted(method):
        for j in range(g.p):
            logs += 2 * log(g.factor[j * g.p + j])
    return logs


cdef inline int solve(
    Group* g, Evaluate evaluate, int method, double tolerance, double* variance, Py_ssize_t* steps
) noexcept nogil:
    """Find the zero of the score from variance[0], leaving g evaluated there.

    A step is Newton's where the likelihood is concave and Fisher scoring's where it is not. One that would leave the
    interval known to hold the zero is halved back into it. The boundary is tried once, if the method allows it.
    """
    cdef double a = variance[0], low = 0, high = INFINITY, step
    cdef bint last = False, zero_allowed = not adjusted(method), newton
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
        if min(fabs(step), high - low) <= tolerance * a + 1e-13 / sqrt(g.w2):
            return CONVERGED
        # Newton's method squares the error, so the point after this step needs no further test.
        last = newton and step * step <= tolerance * a * a
        if not newton and g.slope > 0:
            step = g.score / g.slope if fabs(g.score / g.slope) < a else 2 * step
        elif not newton:
            step = max(step, a / 2) if step > 0 else min(step, -a / 2)
        if low < a + step < high:
            a += step
            g.last_step = step if last and g.slides and count < MAX_STEPS else 0
        elif zero_allowed:
            a, zero_allowed, last = 0, False, False
        else:
            a, last = (low + high) / 2, False
    return NOT_CONVERGED


cdef inline bint higher_at_zero(Group* g, Evaluate evaluate, Height height, double a, int method) noexcept nogil:
    """Whether a peak at A = 0 beats the one at a, where g was last evaluated. Leaves g evaluated at the higher."""
    cdef double peak
    if (method != REML and method != ML) or g.m >= SMALL or a == 0:
        return False
    peak = height(g, a, method)
    if evaluate(g, 0, method) and g.score <= 0 and height(g, 0, method) > peak:
        return True
    evaluate(g, a, method)
    return False
