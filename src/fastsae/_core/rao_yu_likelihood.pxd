# The Rao-Yu likelihood of one model group, with its score and information, summed block by block.
#
# With z = (x, y) and U = W z, a pass adds up z'U, M_k = U' G_k U, tr(W G_k) and tr(W G_k W G_l). Everything else is
# a small function of those and of Q = (X'WX)^-1.

from libc.math cimport M_PI, isfinite, log
from libc.string cimport memset

from .linalg cimport bilinear, cholesky, cholesky_inverse, dot
from .rao_yu_blocks cimport (Process, apply_parts, inner, invert, invert_two, lanes, multiply, set_process, spread,
                             triangle)
from .vectors cimport WIDTH, pack, pack_total

cdef enum:
    TRACES = 12   # tr(W G_k), then tr(W G_k W G_l) as a 3 x 3 matrix
    SQUARES = 13  # z'U, M_k, then U' G_k W G_l U as a 3 x 3 matrix: each of them (p + 1, p + 1)


cdef struct Group:
    Process process
    Py_ssize_t p, domains, packs, stride, observations
    bint restricted, adjusted
    pack* data       # for each pack of domains, stride apart: seen (T), the triangle of Psi, and z (T, p + 1)
    pack* work
    pack* sums       # the traces and the squares, lane by lane
    double* squares
    double* factor   # (p, p)
    double* q        # (p, p)
    double* product  # Q M_k, (3, p, p)
    double* r        # (-beta, 1), so that z r is the residual
    double determinant, log_determinant  # |V| is their product, once the second is exponentiated
    double log_likelihood, objective     # without and with the adjustment
    double[3] score
    double[3] pull   # what the adjustment and the estimation of beta add to the restricted score
    double[9] information


cdef inline pack* values(const Group* g, Py_ssize_t index) noexcept nogil:
    return g.data + index * g.stride + g.process.periods + triangle(g.process.periods)


cdef inline void add_pivot(Group* g, const pack* pivot) noexcept nogil:
    """One logarithm serves many pivots: it is taken only before their product could leave the range of a double."""
    cdef Py_ssize_t lane
    for lane in range(WIDTH):
        g.determinant *= lanes(pivot)[lane]
        if not 1e-100 < g.determinant < 1e100:
            g.log_determinant += log(g.determinant)
            g.determinant = 1


cdef inline void add_square(pack* out, const pack* a, const pack* b, Py_ssize_t n, Py_ssize_t width) noexcept nogil:
    """The lower triangle of a'b."""
    cdef Py_ssize_t i, j
    for i in range(width):
        for j in range(i + 1):
            out[i * width + j] += inner(a + i, width, b + j, width, n)


cdef inline void add_blocks(Group* g, bint thorough) noexcept nogil:
    cdef Py_ssize_t index, k, h, t, n = g.process.periods, parts = g.process.parts, width = g.p + 1
    cdef Py_ssize_t size = n * width, square = width * width
    cdef pack* w = g.work
    cdef pack* pivot = w + n * n
    cdef pack* u = pivot + n
    cdef pack* gu = u + size
    cdef pack* gw = gu + 3 * size
    cdef pack* squares = g.sums + TRACES
    cdef const pack* seen
    for index in range(g.packs):
        seen = g.data + index * g.stride
        invert(seen, seen + n, g.process.g, n, w, pivot, gw)
        for t in range(n):
            add_pivot(g, pivot + t)
        multiply(w, values(g, index), u, n, width)
        apply_parts(&g.process, u, gu, n, width)
        apply_parts(&g.process, w, gw, n, n)
        add_square(squares, values(g, index), u, n, width)
        for k in range(parts):
            add_square(squares + (1 + k) * square, u, gu + k * size, n, width)
            for t in range(n):
                g.sums[k] += gw[k * n * n + t * n + t]
                for h in range(k + 1):
                    g.sums[3 + 3 * k + h] += inner(gw + (k * n + t) * n, 1, gw + h * n * n + t, n, n)
        for k in range(parts if thorough else 0):
            multiply(w, gu + k * size, u, n, width)
            for h in range(parts):
                add_square(squares + (4 + 3 * k + h) * square, u, gu + h * size, n, width)


cdef inline void add_pairs(Group* g) noexcept nogil:
    """The same sums for a random walk over two periods, where J = 11' and K = J + ee' with e = (0, 1)."""
    cdef Py_ssize_t index, i, j, width = g.p + 1, square = width * width
    cdef pack[4] w
    cdef pack det, whole, edge, first, last, both
    cdef pack* total_u = g.work
    cdef pack* last_u = total_u + width
    cdef pack* sums = g.sums
    cdef pack* out
    cdef const pack* z
    for index in range(g.packs):
        z = g.data + index * g.stride
        invert_two(z, z + 2, g.process.g, w, &det)
        add_pivot(g, &det)
        edge = w[1] + w[3]
        whole = w[0] + w[1] + edge
        sums[0] += whole
        sums[1] += whole + w[3]
        sums[3] += whole * whole
        sums[6] += whole * whole + edge * edge
        sums[7] += whole * whole + 2.0 * edge * edge + w[3] * w[3]
        z += 5
        for i in range(width):
            first = w[0] * z[i] + w[1] * z[width + i]
            last = w[1] * z[i] + w[3] * z[width + i]
            total_u[i] = first + last
            last_u[i] = last
            out = sums + TRACES + i * width
            for j in range(i + 1):
                both = (first + last) * total_u[j]
                out[j] += first * z[j] + last * z[width + j]
                out[square + j] += both
                out[2 * square + j] += both + last * last_u[j]


cdef inline bint regress(Group* g, Py_ssize_t count) noexcept nogil:
    """Add up the lanes of the first few squares, and get Q and r from the first. False if it is singular."""
    cdef Py_ssize_t i, j, k, at, p = g.p, width = g.p + 1
    for k in range(count):
        at = k * width * width
        for i in range(width):
            for j in range(i + 1):
                g.squares[at + i * width + j] = pack_total(g.sums[TRACES + at + i * width + j])
                g.squares[at + j * width + i] = g.squares[at + i * width + j]
    for i in range(p):
        for j in range(p):
            g.factor[i * p + j] = g.squares[i * width + j]
    if not cholesky(g.factor, p):
        return False
    cholesky_inverse(g.factor, g.q, p)
    for i in range(p):
        g.r[i] = -dot(g.q + i * p, g.squares + p * width, p)
    g.r[p] = 1
    return True


cdef inline void clear(Group* g, Py_ssize_t count) noexcept nogil:
    memset(g.sums, 0, (TRACES + count * (g.p + 1) * (g.p + 1)) * sizeof(pack))


cdef inline bint take_out_fit(Group* g, double* beta) noexcept nogil:
    """Move the least squares fit from y into beta, so that later sums are of small residuals and do not cancel."""
    cdef Py_ssize_t index, j, t, n = g.process.periods, p = g.p
    cdef pack* z
    cdef pack residual
    clear(g, 1)
    for index in range(g.packs):
        add_square(g.sums + TRACES, values(g, index), values(g, index), n, p + 1)
    if not regress(g, 1):
        return False
    for index in range(g.packs):
        z = values(g, index)
        for t in range(n):
            residual = spread(0)
            for j in range(p + 1):
                residual += g.r[j] * z[t * (p + 1) + j]
            z[t * (p + 1) + p] = residual
    for j in range(p):
        beta[j] = -g.r[j]
    return True


cdef inline double trace_with_q(const Group* g, Py_ssize_t square) noexcept nogil:
    cdef Py_ssize_t i, width = g.p + 1
    cdef double s = 0
    for i in range(g.p):
        s += dot(g.q + i * g.p, g.squares + (square * width + i) * width, g.p)
    return s


cdef inline void restrict_information(Group* g) noexcept nogil:
    """tr(P G_k P G_l) = tr(W G_k W G_l) - 2 tr(Q U' G_k W G_l U) + tr(Q M_k Q M_l)."""
    cdef Py_ssize_t h, i, j, k, p = g.p, width = g.p + 1
    cdef double change
    for k in range(g.process.parts):
        for i in range(p):
            for j in range(p):
                g.product[(k * p + i) * p + j] = dot(g.q + i * p, g.squares + ((1 + k) * width + j) * width, p)
        for h in range(k + 1):
            change = -trace_with_q(g, 4 + 3 * k + h) - trace_with_q(g, 4 + 3 * h + k)
            for i in range(p):
                for j in range(p):
                    change += g.product[(k * p + i) * p + j] * g.product[(h * p + j) * p + i]
            g.information[3 * k + h] += change / 2
            g.information[3 * h + k] = g.information[3 * k + h]


cdef inline bint evaluate(Group* g, const double* theta, bint thorough) noexcept nogil:
    """One pass at theta. The information is the restricted one if thorough. False if a matrix is singular."""
    cdef Py_ssize_t h, k, width = g.p + 1, count = SQUARES if thorough else 1 + g.process.parts
    cdef double lost, twice
    set_process(&g.process, theta)
    clear(g, count)
    g.determinant, g.log_determinant = 1, 0
    if g.process.periods == 2 and not thorough:
        add_pairs(g)
    else:
        add_blocks(g, thorough)
    if not regress(g, count):
        return False
    twice = g.log_determinant + log(g.determinant) + bilinear(g.r, g.squares, g.r, width)
    twice += g.observations * log(2 * M_PI)
    for k in range(g.p if g.restricted else 0):
        twice += 2 * log(g.factor[k * g.p + k]) - log(2 * M_PI)
    g.objective = g.log_likelihood = -twice / 2
    for k in range(g.process.parts):
        lost = trace_with_q(g, 1 + k) / 2
        g.pull[k] = 0.0 if g.restricted else -lost
        if g.adjusted and k < 2:
            g.pull[k] += 1 / theta[k]
            g.objective += log(theta[k])
        twice = bilinear(g.r, g.squares + (1 + k) * width * width, g.r, width) - pack_total(g.sums[k])
        g.score[k] = twice / 2 + lost + g.pull[k]
        for h in range(k + 1):
            g.information[3 * k + h] = g.information[3 * h + k] = pack_total(g.sums[3 + 3 * k + h]) / 2
    if thorough:
        restrict_information(g)
    return isfinite(g.objective)
