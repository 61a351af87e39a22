"""Design variances of all domains at once.

Domain i's linearised variable is z_k = [k in i] own_k + sum over i's cells c of slope_c' shared_k, where unit k's
shared vector counts only if the unit belongs to the fit that cell c uses. With B(a, b) the design covariance of two
totals, the variance is B(own, own) + 2 sum slope_c' B(shared, own) + sum slope_c' B(shared, shared) slope_d.
Each part is gathered in one pass over the PSUs, touching only the domains and fits that a PSU or stratum holds.
"""

from libc.stdlib cimport calloc, free

from .linalg cimport bilinear, dot


cdef struct Sparse:
    # A vector of `width` numbers for each slot, with a list of the slots in use.
    double* values
    Py_ssize_t* used
    char* flag
    Py_ssize_t count, width


cdef struct Shared:
    const Py_ssize_t* cell_starts
    const Py_ssize_t* cell_fit
    double* cross   # (cells, p): B(shared, own)
    double* square  # (fits, fits or 1, p, p): B(shared, shared)
    Py_ssize_t p, fits
    bint crossed    # whether some domain uses several fits, so that covariances between fits matter


cdef struct Units:
    const Py_ssize_t* order
    const Py_ssize_t* domain
    const double* own
    const Py_ssize_t* fit  # (layers, count)
    const double* shared   # (layers, p, count)
    double* scratch        # (p)
    Py_ssize_t count, layers


cdef enum:
    # A stratum's record of a domain. Deviations are taken from its first PSU total, so that equal totals give zero.
    TOTAL = 0
    PSUS = 1
    FIRST = 2
    DEVIATION = 3
    SQUARES = 4


cdef bint reserve(Sparse* sparse, Py_ssize_t slots, Py_ssize_t width) noexcept nogil:
    sparse.values = <double*>calloc(slots * width + 1, sizeof(double))
    sparse.used = <Py_ssize_t*>calloc(slots + 1, sizeof(Py_ssize_t))
    sparse.flag = <char*>calloc(slots + 1, 1)
    sparse.count, sparse.width = 0, width
    return sparse.values != NULL and sparse.used != NULL and sparse.flag != NULL


cdef inline double* touch(Sparse* sparse, Py_ssize_t slot) noexcept nogil:
    if not sparse.flag[slot]:
        sparse.flag[slot] = True
        sparse.used[sparse.count] = slot
        sparse.count += 1
    return sparse.values + slot * sparse.width


cdef inline void clear(Sparse* sparse, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j, slot
    while sparse.count:
        sparse.count -= 1
        slot = sparse.used[sparse.count]
        sparse.flag[slot] = False
        for j in range(width):
            sparse.values[slot * width + j] = 0


cdef inline double* square_of(const Shared* shared, Py_ssize_t f, Py_ssize_t g) noexcept nogil:
    return shared.square + (f * shared.fits + g if shared.crossed else f) * shared.p * shared.p


cdef inline void add_scaled(double* sums, double factor, const double* values, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        sums[j] += factor * values[j]


cdef inline void add_outer(double* out, double factor, const double* u, const double* v, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        add_scaled(out + j * p, factor * u[j], v, p)


cdef inline void add_products(
    Shared* shared, const Sparse* own, const Sparse* fits, double factor, Py_ssize_t p
) noexcept nogil:
    """Add factor times the products of one PSU's totals, or one stratum's."""
    cdef Py_ssize_t a, b, c, i, f, g
    for a in range(own.count if p else 0):
        i = own.used[a]
        for c in range(shared.cell_starts[i], shared.cell_starts[i + 1]):
            add_scaled(shared.cross + c * p, factor * own.values[i * own.width + TOTAL],
                       fits.values + shared.cell_fit[c] * p, p)
    for a in range(fits.count):
        f = fits.used[a]
        for b in range(0 if shared.crossed else a, fits.count if shared.crossed else a + 1):
            g = fits.used[b]
            add_outer(square_of(shared, f, g), factor, fits.values + f * p, fits.values + g * p, p)


cdef inline void record_psu(Sparse* stratum, Py_ssize_t i, double t) noexcept nogil:
    """Enter a PSU's total of domain i. Whether the domain is new is a coin toss, so nothing here branches on it."""
    cdef double* record = stratum.values + i * (SQUARES + 1)
    cdef bint new = not stratum.flag[i]
    stratum.used[stratum.count] = i
    stratum.count += new
    stratum.flag[i] = True
    record[FIRST] += new * t
    record[TOTAL] += t
    record[PSUS] += 1
    t -= record[FIRST]
    record[DEVIATION] += t
    record[SQUARES] += t * t


cdef inline void add_psus(
    Shared* shared, Sparse* sparse, const Units* units, const Py_ssize_t* starts, Py_ssize_t n, double factor,
    Py_ssize_t p,
) noexcept nogil:
    """Enter a stratum's n PSUs."""
    cdef Sparse* psu = sparse
    cdef Sparse* psu_fits = sparse + 1
    cdef Sparse* stratum = sparse + 2
    cdef Sparse* stratum_fits = sparse + 3
    cdef Py_ssize_t u, r, k, i, j, a, c, f, layer
    cdef double* record
    for u in range(n):
        if starts[u + 1] - starts[u] == 1 and units.layers <= 1:
            # A PSU of one unit is its own total.
            k = units.order[starts[u]]
            i = units.domain[k]
            if i >= 0:
                record_psu(stratum, i, units.own[k])
            if p and units.layers:
                f, record = units.fit[k], units.scratch
                for j in range(p):
                    record[j] = units.shared[j * units.count + k]
                add_outer(square_of(shared, f, f), factor, record, record, p)
                add_scaled(touch(stratum_fits, f), 1, record, p)
                for c in range(shared.cell_starts[i] if i >= 0 else 0, shared.cell_starts[i + 1]):
                    if shared.cell_fit[c] == f:
                        add_scaled(shared.cross + c * p, factor * units.own[k], record, p)
            continue
        for r in range(starts[u], starts[u + 1]):
            k = units.order[r]
            if units.domain[k] >= 0:
                touch(psu, units.domain[k])[0] += units.own[k]
            for layer in range(units.layers):
                record = touch(psu_fits, units.fit[layer * units.count + k])
                for j in range(p):
                    record[j] += units.shared[(layer * p + j) * units.count + k]
        add_products(shared, psu, psu_fits, factor, p)
        for a in range(psu.count):
            record_psu(stratum, psu.used[a], psu.values[psu.used[a]])
        for a in range(psu_fits.count):
            add_scaled(touch(stratum_fits, psu_fits.used[a]), 1, psu_fits.values + psu_fits.used[a] * p, p)
        clear(psu, 1)
        clear(psu_fits, p)
    if n > 1:
        add_products(shared, stratum, stratum_fits, -factor / n, p)
    clear(stratum_fits, p)


cdef inline double stratum_squares(const double* record, double n) noexcept nogil:
    """Squares about the stratum's mean, PSUs outside the domain counting as zeros. About zero for a single PSU."""
    cdef double outside = n - record[PSUS]
    cdef double deviation = record[DEVIATION] - outside * record[FIRST]
    if n == 1:
        return record[FIRST] * record[FIRST]
    return record[SQUARES] + outside * record[FIRST] * record[FIRST] - deviation * deviation / n


def domain_variances(
    const Py_ssize_t[::1] order, const Py_ssize_t[::1] psu_starts, const Py_ssize_t[::1] stratum_starts,
    const double[::1] factor, const Py_ssize_t[::1] domain, const double[::1] own,
    const Py_ssize_t[:, ::1] unit_fit, const double[:, :, ::1] unit_shared, Py_ssize_t fits,
    const Py_ssize_t[::1] cell_starts, const Py_ssize_t[::1] cell_fit, const double[:, ::1] slope,
    double[::1] variance, Py_ssize_t[::1] psus,
):
    """Write each domain's variance and the number of PSUs that it has units in. Both arrive as zeros.

    order lists the units by stratum and PSU; psu_starts cuts it into PSUs, and stratum_starts those into strata.
    factor is (1 - n/N) n/(n - 1) by stratum. A stratum of one PSU is not centred here. A unit of domain -1 has no
    own part. A unit belongs to the fits unit_fit (layers, units), with the vectors unit_shared (layers, p, units).
    cell_starts cuts cell_fit and slope (cells, p) into domains. Returns 0, or -1 if memory ran out.
    """
    cdef Sparse[4] sparse  # a PSU's domains and fits, and a stratum's
    cdef Sparse* stratum = &sparse[2]
    cdef Shared shared
    cdef Units units
    cdef Py_ssize_t h, i, a, c, d, n, domains = variance.shape[0], p = slope.shape[1]
    cdef double* record
    cdef bint ready
    with nogil:
        shared.p, shared.fits, shared.crossed = p, fits, False
        units.order, units.domain, units.own = &order[0], &domain[0], &own[0]
        units.count, units.layers = own.shape[0], unit_fit.shape[0] if p else 0
        if units.layers:
            units.fit, units.shared = &unit_fit[0, 0], &unit_shared[0, 0, 0]
        if p:
            shared.cell_starts, shared.cell_fit = &cell_starts[0], &cell_fit[0]
            for i in range(domains):
                shared.crossed |= cell_starts[i + 1] - cell_starts[i] > 1
        shared.cross = <double*>calloc((slope.shape[0] + 1) * p + 1, sizeof(double))
        units.scratch = shared.cross + slope.shape[0] * p
        shared.square = <double*>calloc(fits * (fits if shared.crossed else 1) * p * p + 1, sizeof(double))
        ready = (reserve(sparse, domains, 1) & reserve(sparse + 1, fits, p) & reserve(stratum, domains, SQUARES + 1)
                 & reserve(sparse + 3, fits, p) & (shared.cross != NULL) & (shared.square != NULL))
        for h in range(factor.shape[0] if ready else 0):
            n = stratum_starts[h + 1] - stratum_starts[h]
            if p == 2:  # a constant lets the compiler unroll the commonest case
                add_psus(&shared, sparse, &units, &psu_starts[stratum_starts[h]], n, factor[h], 2)
            else:
                add_psus(&shared, sparse, &units, &psu_starts[stratum_starts[h]], n, factor[h], p)
            for a in range(stratum.count):
                i = stratum.used[a]
                record = stratum.values + i * stratum.width
                variance[i] += factor[h] * stratum_squares(record, n)
                psus[i] += <Py_ssize_t>record[PSUS]
            clear(stratum, SQUARES + 1)
        for i in range(domains if ready and p else 0):
            for c in range(cell_starts[i], cell_starts[i + 1]):
                variance[i] += 2 * dot(&slope[c, 0], shared.cross + c * p, p)
                for d in range(cell_starts[i], cell_starts[i + 1]):
                    variance[i] += bilinear(&slope[c, 0], square_of(&shared, cell_fit[c], cell_fit[d]), &slope[d, 0], p)
        for a in range(4):
            free(sparse[a].values)
            free(sparse[a].used)
            free(sparse[a].flag)
        free(shared.cross)
        free(shared.square)
    return 0 if ready else -1
