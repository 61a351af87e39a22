"""Design variances of all domains at once.

Domain i's linearised variable is z_k = [k in i] own_k + sum over i's cells c of slope_c' shared_k, where unit k's
shared vector counts only if the unit belongs to the fit that cell c uses. With B(a, b) the design covariance of two
totals, the variance is B(own, own) + 2 sum slope_c' B(shared, own) + sum slope_c' B(shared, shared) slope_d.
Each part is gathered in one pass over the PSUs, touching only the domains and fits that a PSU or stratum holds.
"""

from libc.stdlib cimport calloc, free, malloc

from .linalg cimport add_scaled, bilinear, dot

# The pass is compiled apart for the commonest cases, so that its short inner loops unroll. The types only tell the
# copies apart.
ctypedef fused Case:
    char    # nothing is shared
    short   # shared vectors have two elements, and each domain is one cell
    double  # any


cdef struct Sparse:
    # A vector for each slot, with a list of the slots in use.
    double* values
    Py_ssize_t* used
    int* flag
    Py_ssize_t count


cdef struct Record:
    # A domain in a stratum. Deviations are taken from its first PSU total, so that equal totals give exactly zero.
    double psus, first, deviation, squares


cdef struct Pass:
    const Py_ssize_t* order
    const Py_ssize_t* domain
    const double* own
    const Py_ssize_t* fit  # (layers, units)
    const double* shared   # (layers, p, units)
    const Py_ssize_t* cell_starts
    const Py_ssize_t* cell_fit
    Py_ssize_t units, layers, p, fits
    bint crossed           # whether some domain uses several fits, so that covariances between fits matter
    bint clusters          # whether some PSU is more than one unit in one layer
    double* cross          # (cells, p): B(shared, own)
    double* square         # (fits, fits or 1, p, p): B(shared, shared), in the lower triangle for a fit with itself
    double* scratch        # (p + 1, p)
    double* variance
    Py_ssize_t* psus
    Sparse psu, psu_fits, stratum_fits
    Record* records        # by domain
    Py_ssize_t* present    # the domains that the stratum has shown so far
    Py_ssize_t count


cdef bint reserve(Sparse* sparse, Py_ssize_t slots, Py_ssize_t width) noexcept nogil:
    sparse.values = <double*>calloc(slots * width + 1, sizeof(double))
    sparse.used = <Py_ssize_t*>malloc((slots + 1) * sizeof(Py_ssize_t))
    sparse.flag = <int*>calloc(slots + 1, sizeof(int))
    sparse.count = 0
    return sparse.values != NULL and sparse.used != NULL and sparse.flag != NULL


cdef void release(Sparse* sparse) noexcept nogil:
    free(sparse.values)
    free(sparse.used)
    free(sparse.flag)


cdef inline double* touch(Sparse* sparse, Py_ssize_t slot, Py_ssize_t width) noexcept nogil:
    if not sparse.flag[slot]:
        sparse.flag[slot] = True
        sparse.used[sparse.count] = slot
        sparse.count += 1
    return sparse.values + slot * width


cdef inline void clear(Sparse* sparse, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j, slot
    while sparse.count:
        sparse.count -= 1
        slot = sparse.used[sparse.count]
        sparse.flag[slot] = False
        for j in range(width):
            sparse.values[slot * width + j] = 0


cdef inline double* square_of(const Pass* run, Py_ssize_t f, Py_ssize_t g, Py_ssize_t p) noexcept nogil:
    return run.square + (f * run.fits + g if run.crossed else f) * p * p


cdef inline Py_ssize_t length(const Pass* run, Case copy) noexcept nogil:
    return 0 if Case is char else 2 if Case is short else run.p


cdef inline Py_ssize_t first_cell(const Pass* run, Py_ssize_t i, Case copy) noexcept nogil:
    return 0 if Case is char else i if Case is short else run.cell_starts[i]


cdef inline void add_cross(Pass* run, Py_ssize_t i, double own, const Sparse* fits, Case copy) noexcept nogil:
    """Add the products of domain i's own total, factor included, with the shared totals of the same units."""
    cdef Py_ssize_t c, p = length(run, copy)
    for c in range(first_cell(run, i, copy), first_cell(run, i + 1, copy)):
        add_scaled(run.cross + c * p, own, fits.values + run.cell_fit[c] * p, p)


cdef inline void add_squares(Pass* run, const Sparse* fits, double factor, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t a, b, j, f, g
    for a in range(fits.count):
        f = fits.used[a]
        for b in range(0 if run.crossed else a, fits.count if run.crossed else a + 1):
            g = fits.used[b]
            for j in range(p):
                add_scaled(square_of(run, f, g, p) + j * p, factor * fits.values[f * p + j], fits.values + g * p, p)


cdef inline void record_psu(Pass* run, Py_ssize_t i, double total) noexcept nogil:
    """Enter a PSU's total of domain i. Whether the domain is new is a coin toss, so nothing here branches on it."""
    cdef Record* record = run.records + i
    cdef Py_ssize_t new = record.psus < 1
    cdef double first = record.first + new * total
    run.present[run.count] = i
    run.count += new
    total -= first
    record[0] = Record(record.psus + 1, first, record.deviation + total, record.squares + total * total)


cdef void add_shared_of_units(Pass* run, Py_ssize_t r, Py_ssize_t end, double factor, Case copy) noexcept nogil:
    """Enter the shared vectors of PSUs that are single units in one layer, and so their own totals."""
    cdef Py_ssize_t j, m, k, f, p = length(run, copy)
    cdef double[6] few
    cdef double* sums = &few[0] if Case is short else run.scratch  # of a run of units in one fit: totals, then squares
    while r < end:
        f = run.fit[run.order[r]]
        for j in range(p + p * p):
            sums[j] = 0
        while r < end and run.fit[run.order[r]] == f:
            k = run.order[r]
            for j in range(p):
                sums[j] += run.shared[j * run.units + k]
                for m in range(j + 1):
                    sums[p + j * p + m] += run.shared[j * run.units + k] * run.shared[m * run.units + k]
            r += 1
        add_scaled(touch(&run.stratum_fits, f, p), 1, sums, p)
        add_scaled(square_of(run, f, f, p), factor, sums + p, p * p)


cdef void add_own_of_units(Pass* given, Py_ssize_t start, Py_ssize_t end, double factor, Case copy) noexcept nogil:
    """Enter the own parts of such PSUs."""
    cdef Pass run = given[0]  # a copy, which the compiler keeps in registers
    cdef Py_ssize_t r, k, i, j, c, p = length(given, copy)
    cdef double own
    for r in range(start, end):
        k = run.order[r]
        i, own = run.domain[k], run.own[k]
        if i < 0:
            continue
        record_psu(&run, i, own)
        for c in range(first_cell(&run, i, copy), first_cell(&run, i + 1, copy)):
            if run.cell_fit[c] == run.fit[k]:
                for j in range(p):
                    run.cross[c * p + j] += factor * own * run.shared[j * run.units + k]
    given.count = run.count


cdef void add_cluster(Pass* run, Py_ssize_t start, Py_ssize_t end, double factor, Case copy) noexcept nogil:
    """Enter any PSU."""
    cdef Py_ssize_t r, k, j, a, i, layer, p = length(run, copy)
    cdef double* totals
    for r in range(start, end):
        k = run.order[r]
        i = -1 if run.domain == NULL else run.domain[k]
        if i >= 0:
            touch(&run.psu, i, 1)[0] += run.own[k]
        for layer in range(run.layers if p else 0):
            totals = touch(&run.psu_fits, run.fit[layer * run.units + k], p)
            for j in range(p):
                totals[j] += run.shared[(layer * p + j) * run.units + k]
    for a in range(run.psu.count):
        i = run.psu.used[a]
        record_psu(run, i, run.psu.values[i])
        add_cross(run, i, factor * run.psu.values[i], &run.psu_fits, copy)
    add_squares(run, &run.psu_fits, factor, p)
    for a in range(run.psu_fits.count):
        k = run.psu_fits.used[a]
        add_scaled(touch(&run.stratum_fits, k, p), 1, run.psu_fits.values + k * p, p)
    clear(&run.psu, 1)
    clear(&run.psu_fits, p)


cdef void add_stratum(Pass* given, const Py_ssize_t* starts, Py_ssize_t n, double factor, Case copy) noexcept nogil:
    """Enter a stratum's n PSUs, about their mean. Those outside a domain count as zeros. One alone is not centred."""
    cdef Py_ssize_t u, i, p = length(given, copy)
    cdef double outside, deviation, total, centring = 1.0 / n if n > 1 else 0.0
    cdef Record record
    for u in range(n if given.clusters else 0):
        add_cluster(given, starts[u], starts[u + 1], factor, copy)
    if not given.clusters and p:
        add_shared_of_units(given, starts[0], starts[n], factor, copy)
    if not given.clusters and given.domain != NULL:
        add_own_of_units(given, starts[0], starts[n], factor, copy)
    cdef Pass run = given[0]  # in registers again
    for u in range(run.count):
        i = run.present[u]
        record, run.records[i] = run.records[i], Record(0, 0, 0, 0)
        outside = n - record.psus if n > 1 else 1.0
        deviation = record.deviation - outside * record.first
        run.variance[i] += factor * (
            record.squares + outside * record.first * record.first - deviation * deviation * centring
        )
        run.psus[i] += <Py_ssize_t>record.psus
        total = record.deviation + record.psus * record.first
        add_cross(&run, i, -factor * centring * total, &run.stratum_fits, copy)
    add_squares(&run, &run.stratum_fits, -factor * centring, p)
    clear(&run.stratum_fits, p)
    given.count = given.stratum_fits.count = 0


cdef void add_shared_parts(Pass* run, const double* slope, Py_ssize_t domains, Case copy) noexcept nogil:
    cdef Py_ssize_t i, j, c, d, p = length(run, copy)
    cdef double* square
    for i in range(run.fits):
        square = square_of(run, i, i, p)
        for j in range(p):
            for c in range(j):
                square[c * p + j] = square[j * p + c]
    for i in range(domains):
        for c in range(first_cell(run, i, copy), first_cell(run, i + 1, copy)):
            run.variance[i] += 2 * dot(slope + c * p, run.cross + c * p, p)
            for d in range(first_cell(run, i, copy), first_cell(run, i + 1, copy)):
                square = square_of(run, run.cell_fit[c], run.cell_fit[d], p)
                run.variance[i] += bilinear(slope + c * p, square, slope + d * p, p)


def domain_variances(
    const Py_ssize_t[::1] order, const Py_ssize_t[::1] psu_starts, const Py_ssize_t[::1] stratum_starts,
    const double[::1] factor, const Py_ssize_t[::1] domain, const double[::1] own,
    const Py_ssize_t[:, ::1] unit_fit, const double[:, :, ::1] unit_shared, Py_ssize_t fits,
    const Py_ssize_t[::1] cell_domain, const Py_ssize_t[::1] cell_fit, const double[:, ::1] slope,
    double[::1] variance, Py_ssize_t[::1] psus,
):
    """Write each domain's variance and the number of PSUs that it has units in. Both arrive as zeros.

    order lists the units by stratum and PSU; psu_starts cuts it into PSUs, and stratum_starts those into strata.
    factor is (1 - n/N) n/(n - 1) by stratum. A stratum of one PSU is not centred here. A unit of domain -1 has no
    own part, and none has if domain is None. A unit belongs to the fits unit_fit (layers, units), with the vectors
    unit_shared (layers, p, units). cell_domain, which is sorted, cell_fit and slope (cells, p) are by cell.
    Returns 0, or -1 if memory ran out.
    """
    cdef Pass run
    cdef Py_ssize_t h, i, n, uneven = 0, domains = variance.shape[0], cells = slope.shape[0]
    cdef Py_ssize_t p = slope.shape[1] if cells and unit_fit.shape[0] else 0
    cdef Py_ssize_t* cell_starts
    cdef bint ready, simple = p == 2 and cells == domains
    if not domains or not own.shape[0]:
        return 0
    run.domain = NULL if domain is None else &domain[0]
    with nogil:
        run.order, run.own, run.variance, run.psus = &order[0], &own[0], &variance[0], &psus[0]
        run.units, run.layers, run.p, run.fits, run.crossed, run.count = own.shape[0], unit_fit.shape[0], p, fits, 0, 0
        for i in range(psu_starts.shape[0]):
            uneven |= psu_starts[i] ^ i
        run.clusters = uneven != 0 or (p and run.layers > 1)
        for i in range(cells if simple else 0):
            simple &= cell_domain[i] == i
        run.cell_starts = cell_starts = <Py_ssize_t*>calloc(domains + 1 if p and not simple else 1, sizeof(Py_ssize_t))
        if p:
            run.fit, run.shared, run.cell_fit = &unit_fit[0, 0], &unit_shared[0, 0, 0], &cell_fit[0]
        if p and not simple and cell_starts != NULL:
            for i in range(cells):
                cell_starts[cell_domain[i] + 1] += 1
            for i in range(domains):
                run.crossed |= cell_starts[i + 1] > 1
                cell_starts[i + 1] += cell_starts[i]
        run.cross = <double*>calloc((cells + p + 1) * p + 1, sizeof(double))
        run.scratch = run.cross + cells * p
        run.square = <double*>calloc(fits * (fits if run.crossed else 1) * p * p + 1, sizeof(double))
        run.records = <Record*>calloc(domains, sizeof(Record))
        run.present = <Py_ssize_t*>malloc((domains + 1) * sizeof(Py_ssize_t))
        ready = (reserve(&run.psu, domains * run.clusters, 1) & reserve(&run.psu_fits, fits, p)
                 & reserve(&run.stratum_fits, fits, p) and cell_starts != NULL and run.cross != NULL
                 and run.square != NULL and run.records != NULL and run.present != NULL)
        for h in range(factor.shape[0] if ready else 0):
            n = stratum_starts[h + 1] - stratum_starts[h]
            if p == 0:
                add_stratum(&run, &psu_starts[stratum_starts[h]], n, factor[h], <char>0)
            elif simple:
                add_stratum(&run, &psu_starts[stratum_starts[h]], n, factor[h], <short>0)
            else:
                add_stratum(&run, &psu_starts[stratum_starts[h]], n, factor[h], <double>0)
        if ready and simple:
            add_shared_parts(&run, &slope[0, 0], domains, <short>0)
        elif ready and p:
            add_shared_parts(&run, &slope[0, 0], domains, <double>0)
        release(&run.psu)
        release(&run.psu_fits)
        release(&run.stratum_fits)
        free(cell_starts)
        free(run.cross)
        free(run.square)
        free(run.records)
        free(run.present)
    return 0 if ready else -1
