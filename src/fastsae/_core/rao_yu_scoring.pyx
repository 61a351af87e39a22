"""Fisher scoring for the variance components of the Rao-Yu model, theta = (area variance, time variance, rho).

Plain scoring crawls or swings where the observed information is far from the expected, as it is with few domains.
So the expected information is corrected by the change in the score over the last few steps (the BFGS formula). A step
is kept within the bounds, and halved until the likelihood rises.
"""

from libc.math cimport INFINITY, isnan
from libc.string cimport memcpy, memset

from .linalg cimport bilinear, cholesky, cholesky_inverse, cholesky_solve, dot
from .moments cimport CONVERGED, MOMENTS, NOT_CONVERGED, SINGULAR, SMALL, adjusted, restricted
from .rao_yu_blocks cimport factorise, lanes, load_block, triangle
from .rao_yu_likelihood cimport SQUARES, TRACES, Group, evaluate, take_out_fit, values
from .vectors cimport LINE, WIDTH, line_start, pack

cdef enum:
    MAX_HALVINGS = 30

cdef double MAX_RHO_STEP = 0.3
cdef double RIDGE = 1e-10  # keeps the information invertible where the data barely tell two parameters apart


cdef struct Search:
    double tolerance, max_rho
    Py_ssize_t max_steps, steps


cdef void slopes(const Group* g, const double* theta, double* score, double* curve) noexcept nogil:
    """The score and the information for theta itself: the derivative of V in rho is theta[1] times the third part."""
    cdef Py_ssize_t h, k
    memset(score, 0, 3 * sizeof(double))
    memset(curve, 0, 9 * sizeof(double))
    for k in range(g.process.parts):
        score[k] = g.score[k] * (theta[1] if k == 2 else 1.0)
        for h in range(g.process.parts):
            curve[3 * k + h] = g.information[3 * k + h] * (theta[1] if k == 2 else 1.0) * (theta[1] if h == 2 else 1.0)
        if g.adjusted and k < 2:
            curve[4 * k] += 1 / (theta[k] * theta[k])


cdef void correct(double* curve, const double* step, const double* fall) noexcept nogil:
    """Make curve agree with the fall in the score over a step, damped so that it stays positive definite."""
    cdef Py_ssize_t h, k
    cdef double[3] expected, seen
    cdef double share, along = bilinear(step, curve, step, 3), found = dot(step, fall, 3)
    if not along > 0:
        return
    share = 1.0 if found > 0.2 * along else 0.8 * along / (along - found)
    for k in range(3):
        expected[k] = dot(curve + 3 * k, step, 3)
        seen[k] = share * fall[k] + (1 - share) * expected[k]
    found = dot(step, seen, 3)
    for k in range(3):
        for h in range(3):
            curve[3 * k + h] += seen[k] * seen[h] / found - expected[k] * expected[h] / along


cdef bint bounded_step(
    const double* score, const double* curve, const double* low, const double* high, double* step
) noexcept nogil:
    """Climb the quadratic model. A component that meets its bound is held there, and the others go on."""
    cdef Py_ssize_t h, k, hit
    cdef bint[3] held
    cdef double[9] system
    cdef double[3] move
    cdef double share, room
    for k in range(3):
        step[k] = 0
        held[k] = (low[k] == 0 and score[k] <= 0) or (high[k] == 0 and score[k] >= 0)
    while True:
        for k in range(3):
            move[k] = 0.0 if held[k] else score[k] - dot(curve + 3 * k, step, 3)
            for h in range(3):
                system[3 * k + h] = <double>(k == h) if held[k] or held[h] else curve[3 * k + h]
            system[4 * k] *= 1 + RIDGE
        if not cholesky(system, 3):
            return False
        cholesky_solve(system, move, 3)
        share, hit = 1, -1
        for k in range(3):
            room = (high[k] if move[k] > 0 else low[k]) - step[k]
            if move[k] != 0 and room / move[k] < share:
                share, hit = room / move[k], k
        for k in range(3):
            step[k] += share * move[k]
        if hit < 0:
            return True
        step[hit], held[hit] = high[hit] if move[hit] > 0 else low[hit], True


cdef int climb(Group* g, Search* search, double* theta) noexcept nogil:
    """Go from theta to a peak, leaving g evaluated there."""
    cdef Py_ssize_t k, _halving, count, remembered = 0, parts = g.process.parts
    cdef double[3] score, before, low, high, step, trial
    cdef double[9] curve, past_steps, past_falls
    cdef double size, objective, last_size = INFINITY
    if not evaluate(g, theta, False):
        return SINGULAR
    slopes(g, theta, score, curve)
    for count in range(search.max_steps):
        search.steps = count + 1
        for k in range(max(remembered - parts, 0), remembered):
            correct(curve, past_steps + k % 3 * 3, past_falls + k % 3 * 3)
        for k in range(2):
            low[k], high[k] = -theta[k] * (0.9 if g.adjusted else 1.0), INFINITY
        low[2] = high[2] = 0
        if parts == 3 and theta[1] > 0:
            low[2] = max(-MAX_RHO_STEP, -search.max_rho - theta[2])
            high[2] = min(MAX_RHO_STEP, search.max_rho - theta[2])
        if not bounded_step(score, curve, low, high, step):
            break
        # The squared length of the step, in standard errors. Rounding may keep it from ever reaching the tolerance.
        size = dot(step, score, 3)
        if size <= search.tolerance * search.tolerance or last_size <= size <= 1e-12:
            return CONVERGED
        objective, last_size = g.objective, size
        for _halving in range(MAX_HALVINGS):
            for k in range(3):
                trial[k] = theta[k] + step[k]
            if parts == 3 and abs(trial[2]) > search.max_rho - 1e-12:
                trial[2] = search.max_rho if trial[2] > 0 else -search.max_rho
            if evaluate(g, trial, False) and g.objective >= objective - 1e-11 * (g.observations + abs(objective)):
                break
            for k in range(3):
                step[k] /= 2
        else:
            evaluate(g, theta, False)
            return CONVERGED if size <= 1e-8 else NOT_CONVERGED
        memcpy(before, score, sizeof(score))
        memcpy(theta, trial, sizeof(trial))
        slopes(g, theta, score, curve)
        if count == 0 and size > 1 or bilinear(step, curve, step, 3) > 0.01 * g.observations:
            remembered = 0  # so long a step says little about the curvature where it ends
            continue
        for k in range(3):
            past_steps[remembered % 3 * 3 + k] = step[k]
            past_falls[remembered % 3 * 3 + k] = before[k] - score[k]
        remembered += 1
    return NOT_CONVERGED


cdef int fit_group(Group* g, Search* search, double* theta, double typical) noexcept nogil:
    """Climb from theta, or from variances of the typical size if it is NaN, and look for a higher peak if in doubt.

    A second peak lies near zero or, for AR(1), at another rho; and with no time variance the likelihood is flat in rho.
    """
    cdef Py_ssize_t attempt, steps
    cdef double[3] other
    cdef double best
    cdef int status, other_status
    cdef bint ar1 = g.process.parts == 3
    if isnan(theta[0]):
        theta[0], theta[1], theta[2] = typical, typical, 0.3 if ar1 else 1.0
    status = climb(g, search, theta)
    if status == SINGULAR or (status == CONVERGED and theta[1] > 0 and (g.adjusted or g.domains >= SMALL)):
        return status
    best, steps = g.objective, search.steps
    for attempt in range(3):
        other[0] = typical * (1e-2 if ar1 else 0.1 if attempt == 1 else 1e-8)
        other[1] = typical * (1e-2 if ar1 else 0.1 if attempt == 2 else 1e-8)
        other[2] = 0.85 * (attempt - 1) if ar1 else 1.0
        other_status = climb(g, search, other)
        if other_status == CONVERGED and g.objective > best + (1e-6 if status == CONVERGED else -1e-6):
            status, best, steps = CONVERGED, g.objective, search.steps
            memcpy(theta, other, sizeof(other))
    if ar1 and theta[1] == 0:
        theta[2] = 0
    search.steps = steps
    evaluate(g, theta, False)
    return status


cdef void describe(Group* g, int method, double* out) noexcept nogil:
    """The inverse of the information, that times the expected score, which is the bias, and the log-likelihood."""
    cdef Py_ssize_t h, k, parts = g.process.parts
    cdef double[9] factor, inverse
    out[12] = g.log_likelihood
    for k in range(parts):
        for h in range(parts):
            factor[k * parts + h] = g.information[3 * k + h] * (1 + RIDGE * (k == h))
    if method != MOMENTS and cholesky(factor, parts):
        cholesky_inverse(factor, inverse, parts)
        for k in range(parts):
            memcpy(out + 3 * k, inverse + k * parts, parts * sizeof(double))
            out[9 + k] = dot(inverse + k * parts, g.pull, parts)


cdef double load_group(
    Group* g, const double* y, const double* x, const double* psi, Py_ssize_t cells, const Py_ssize_t* rows,
    Py_ssize_t m, bint intercept, double* centre,
) noexcept nogil:
    """Copy all but y, with the covariates about their centre. Returns the mean sampling variance."""
    cdef Py_ssize_t i, j, t, n = g.process.periods
    cdef pack* seen
    cdef double variance = 0
    g.domains, g.packs, g.observations = m, (m + WIDTH - 1) // WIDTH, 0
    memset(g.data + (g.packs - 1) * g.stride, 0, g.stride * sizeof(pack))
    for i in range(m):
        seen = g.data + i // WIDTH * g.stride
        load_block(seen, seen + n, i % WIDTH, y + rows[i] * n, psi + rows[i] * n * n, n, False)
        for t in range(n):
            g.observations += lanes(seen + t)[i % WIDTH] != 0
            variance += lanes(seen + n + triangle(t) + t)[i % WIDTH]
    for j in range(g.p):
        centre[j] = mean_of(g, x + j * cells, rows) if intercept and j else 0.0
        load_column(g, j, x + j * cells, rows, m, centre[j])
    return variance / g.observations


cdef double mean_of(const Group* g, const double* column, const Py_ssize_t* rows) noexcept nogil:
    """Over the sampled periods. Taken about the first value, so that a constant comes back exactly."""
    cdef Py_ssize_t i, t = 0, n = g.process.periods
    cdef const double* seen
    cdef double first, s = 0
    while lanes(g.data + t)[0] == 0:
        t += 1
    first = column[rows[0] * n + t]
    for i in range(g.domains):
        seen = lanes(g.data + i // WIDTH * g.stride) + i % WIDTH
        for t in range(n):
            if seen[t * WIDTH] != 0:
                s += column[rows[i] * n + t] - first
    return first + s / g.observations


cdef void load_column(
    Group* g, Py_ssize_t j, const double* column, const Py_ssize_t* rows, Py_ssize_t m, double centre
) noexcept nogil:
    cdef Py_ssize_t i, t, n = g.process.periods, step = (g.p + 1) * WIDTH
    cdef const double* seen
    cdef double* z
    for i in range(m):
        seen = lanes(g.data + i // WIDTH * g.stride) + i % WIDTH
        z = lanes(values(g, i // WIDTH) + j) + i % WIDTH
        for t in range(n):
            z[t * step] = column[rows[i] * n + t] - centre if seen[t * WIDTH] != 0 else 0.0


cdef bint check_blocks(Group* g, const Py_ssize_t* rows, Py_ssize_t m, unsigned char* indefinite) noexcept nogil:
    """Mark the domains whose Psi is not positive definite. True if there is none."""
    cdef Py_ssize_t index, lane, t, n = g.process.periods
    cdef const pack* seen
    cdef bint sound = True
    memset(g.process.g, 0, triangle(n) * sizeof(double))
    for index in range(g.packs):
        seen = g.data + index * g.stride
        factorise(seen, seen + n, g.process.g, n, g.work + 2 * n, g.work, g.work + n)
        for lane in range(min(WIDTH, m - index * WIDTH)):
            for t in range(n):
                if not lanes(g.work + t)[lane] > 1e-11 * abs(lanes(seen + n + triangle(t) + t)[lane]):
                    indefinite[rows[index * WIDTH + lane]], sound = True, False
    return sound


def fit(
    const double[:, :, ::1] y, const double[:, :, ::1] x, const double[:, :, ::1] psi,
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] starts, bint intercept, int method, Py_ssize_t parts,
    double max_rho, double tolerance, Py_ssize_t max_steps, unsigned char[::1] indefinite,
    double[:, ::1] centre, double[:, :, ::1] theta, double[:, :, ::1] beta, Py_ssize_t[:, ::1] steps,
    Py_ssize_t[:, ::1] status, double[:, :, ::1] covariance, double[:, ::1] details, allocate,
):
    """Fit each group of domains rows[starts[g]:starts[g + 1]] to each replicate in y (replicates, domains, periods).

    x is (p, domains, periods) and psi (domains, periods, periods). A period is left out where y[0] is NaN or the
    variance is zero, and each domain in rows must keep one. parts is 2 for a random walk and 3 for AR(1). theta
    (replicates, groups, 3) holds where to start, or NaN, and gets the estimates; the method of moments leaves it as it
    is. The covariates are taken about centre (groups, p) if x[0] is an intercept. An empty group is SINGULAR.

    covariance (groups, p, p) gets Q, and details (groups, 13) the covariance (3 x 3) and bias (3) of the parts'
    coefficients, and the log-likelihood. Both may be None, and so may indefinite (domains), which marks each psi that
    is not positive definite. allocate(n) gives the scratch space, of n numbers.
    """
    cdef Group g
    cdef Search search = Search(tolerance, max_rho, max_steps, 0)
    cdef Py_ssize_t group, replicate, j, m, largest = 0, p = x.shape[0], n = x.shape[2], square = (p + 1) * (p + 1)
    cdef const Py_ssize_t* members
    cdef bint described = details is not None, checked = indefinite is not None
    cdef double typical
    cdef double* found
    for group in range(starts.shape[0] - 1):
        largest = max(largest, starts[group + 1] - starts[group])
    g.p, g.stride, g.process.periods, g.process.parts = p, n + triangle(n) + n * (p + 1), n, parts
    g.restricted, g.adjusted = restricted(method), adjusted(method)
    cdef Py_ssize_t data = (largest // WIDTH + 1) * g.stride, work = n * (4 * n + 4 * p + 5)
    cdef Py_ssize_t packs = data + work + TRACES + SQUARES * square
    cdef double[::1] memory = allocate(LINE // 8 + packs * WIDTH + (SQUARES + 6) * square + triangle(n))
    with nogil:
        g.data = <pack*>line_start(&memory[0])
        g.work, g.sums, g.squares = g.data + data, g.data + data + work, lanes(g.data + packs)
        g.factor = g.squares + SQUARES * square
        g.q, g.r, g.product = g.factor + square, g.factor + 2 * square, g.factor + 3 * square
        g.process.g = g.product + 3 * square
        status[:, :] = SINGULAR
        for group in range(starts.shape[0] - 1):
            m = starts[group + 1] - starts[group]
            if m == 0:
                continue
            members = &rows[starts[group]]
            typical = load_group(
                &g, &y[0, 0, 0], &x[0, 0, 0], &psi[0, 0, 0], x.shape[1] * n, members, m, intercept, &centre[group, 0]
            )
            if checked and not check_blocks(&g, members, m, &indefinite[0]):
                continue
            for replicate in range(y.shape[0]):
                found, search.steps = &theta[replicate, group, 0], 0
                load_column(&g, p, &y[replicate, 0, 0], members, m, 0)
                if not take_out_fit(&g, &beta[replicate, group, 0]):
                    break
                if method != MOMENTS:
                    status[replicate, group] = fit_group(&g, &search, found, typical)
                elif evaluate(&g, found, False):
                    status[replicate, group] = CONVERGED
                steps[replicate, group] = search.steps
                for j in range(p):
                    beta[replicate, group, j] -= g.r[j]
            if described and status[0, group] != SINGULAR:
                if g.restricted:
                    evaluate(&g, found, True)
                memcpy(&covariance[group, 0, 0], g.q, p * p * sizeof(double))
                describe(&g, method, &details[group, 0])
