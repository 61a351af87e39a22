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


cdef inline void clear(Sparse* sparse) noexcept nogil:
    cdef Py_ssize_t j, slot
    while sparse.count:
        sparse.count -= 1
        slot = sparse.used[sparse.count]
        sparse.flag[slot] = False
        for j in range(sparse.width):
            sparse.values[slot * sparse.width + j] = 0


cdef inline double* square_of(const Shared* shared, Py_ssize_t f, Py_ssize_t g) noexcept nogil:
    return shared.square + (f * shared.fits + g if shared.crossed else f) * shared.p * shared.p


cdef inline void add_products(Shared* shared, const Sparse* own, const Sparse* fits, double factor) noexcept nogil:
    """Add factor times the products of one PSU's totals, or one stratum's."""
    cdef Py_ssize_t a, b, c, i, j, k, f, g, p = shared.p
    cdef double* square
    cdef double t
    for a in range(own.count if p else 0):
        i = own.used[a]
        t = factor * own.values[i * own.width + TOTAL]
        for c in range(shared.cell_starts[i], shared.cell_starts[i + 1]):
            for j in range(p):
                shared.cross[c * p + j] += t * fits.values[shared.cell_fit[c] * p + j]
    for a in range(fits.count):
        f = fits.used[a]
        for b in range(0 if shared.crossed else a, fits.count if shared.crossed else a + 1):
            g = fits.used[b]
            square = square_of(shared, f, g)
            for j in range(p):
                t = factor * fits.values[f * p + j]
                for k in range(p):
                    square[j * p + k] += t * fits.values[g * p + k]


cdef inline void close_psu(Sparse* psu, Sparse* psu_fits, Sparse* stratum, Sparse* stratum_fits) noexcept nogil:
    cdef Py_ssize_t a, j
    cdef double* record
    cdef double t
    for a in range(psu.count):
        t = psu.values[psu.used[a]]
        record = touch(stratum, psu.used[a])
        if record[PSUS] == 0:
            record[FIRST] = t
        record[TOTAL] += t
        record[PSUS] += 1
        record[DEVIATION] += t - record[FIRST]
        record[SQUARES] += (t - record[FIRST]) * (t - record[FIRST])
    for a in range(psu_fits.count):
        record = touch(stratum_fits, psu_fits.used[a])
        for j in range(psu_fits.width):
            record[j] += psu_fits.values[psu_fits.used[a] * psu_fits.width + j]
    clear(psu)
    clear(psu_fits)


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
    cdef Sparse[4] sparse
    cdef Sparse* psu = &sparse[0]
    cdef Sparse* psu_fits = &sparse[1]
    cdef Sparse* stratum = &sparse[2]
    cdef Sparse* stratum_fits = &sparse[3]
    cdef Shared shared
    cdef Py_ssize_t h, u, r, k, i, j, a, c, d, layer, n
    cdef Py_ssize_t domains = variance.shape[0], layers = unit_fit.shape[0], p = slope.shape[1]
    cdef double* record
    cdef bint ready
    with nogil:
        shared.p, shared.fits, shared.crossed = p, fits, False
        if p:
            shared.cell_starts, shared.cell_fit = &cell_starts[0], &cell_fit[0]
            for i in range(domains):
                shared.crossed |= cell_starts[i + 1] - cell_starts[i] > 1
        shared.cross = <double*>calloc(slope.shape[0] * p + 1, sizeof(double))
        shared.square = <double*>calloc(fits * (fits if shared.crossed else 1) * p * p + 1, sizeof(double))
        ready = (reserve(psu, domains, 1) & reserve(psu_fits, fits, p) & reserve(stratum, domains, SQUARES + 1)
                 & reserve(stratum_fits, fits, p) & (shared.cross != NULL) & (shared.square != NULL))
        for h in range(factor.shape[0] if ready else 0):
            n = stratum_starts[h + 1] - stratum_starts[h]
            for u in range(stratum_starts[h], stratum_starts[h + 1]):
                for r in range(psu_starts[u], psu_starts[u + 1]):
                    k = order[r]
                    if domain[k] >= 0:
                        touch(psu, domain[k])[0] += own[k]
                    for layer in range(layers):
                        record = touch(psu_fits, unit_fit[layer, k])
                        for j in range(p):
                            record[j] += unit_shared[layer, j, k]
                add_products(&shared, psu, psu_fits, factor[h])
                close_psu(psu, psu_fits, stratum, stratum_fits)
            if n > 1:
                add_products(&shared, stratum, stratum_fits, -factor[h] / n)
            for a in range(stratum.count):
                i = stratum.used[a]
                record = stratum.values + i * stratum.width
                variance[i] += factor[h] * stratum_squares(record, n)
                psus[i] += <Py_ssize_t>record[PSUS]
            clear(stratum)
            clear(stratum_fits)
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
