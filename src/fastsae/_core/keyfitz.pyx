"""Keyfitz's variance for all areas at once.

Area a's total in a PSU is D = own + c_a' v, the second term only if the area borrows from the PSU's zone.
own adds on_y_ag y + on_x_ag x over the area's records in the PSU.
v holds the PSU's totals of y and x by group, and c_a = (slope_ag, -ratio_a slope_ag). With B the design covariance,
the variance is B(own, own) + 2 B(own, c_a' v) + c_a' B(v, v) c_a. B(v, v) is gathered once a zone, and the other two
only where the area has records, so no area ever walks through PSUs that it merely borrows from.
"""

from libc.stdlib cimport calloc, free
from libc.string cimport memset


cdef struct Totals:
    # Totals of a PSU or a stratum: `own` by area and (y, x) by group, with lists of the areas and groups in use.
    double* own
    double* shared
    Py_ssize_t* areas
    Py_ssize_t* groups
    char* has_area
    char* has_group
    Py_ssize_t area_count, group_count


cdef struct Zone:
    const double* slope
    const double* ratio
    char* borrows   # by area
    double* square  # (groups, groups, 3): B(y, y), B(y, x) + B(x, y) and B(x, x)
    double* variance
    Py_ssize_t groups


cdef bint reserve(Totals* totals, Py_ssize_t areas, Py_ssize_t groups) noexcept nogil:
    totals.own = <double*>calloc(areas + 2 * groups, sizeof(double))
    totals.areas = <Py_ssize_t*>calloc(areas + groups, sizeof(Py_ssize_t))
    totals.has_area = <char*>calloc(areas + groups, 1)
    if totals.own == NULL or totals.areas == NULL or totals.has_area == NULL:
        return False
    totals.shared, totals.groups, totals.has_group = totals.own + areas, totals.areas + areas, totals.has_area + areas
    totals.area_count = totals.group_count = 0
    return True


cdef inline void add_own(Totals* totals, Py_ssize_t a, double value) noexcept nogil:
    if not totals.has_area[a]:
        totals.has_area[a] = True
        totals.areas[totals.area_count] = a
        totals.area_count += 1
    totals.own[a] += value


cdef inline void add_shared(Totals* totals, Py_ssize_t g, double y, double x) noexcept nogil:
    if not totals.has_group[g]:
        totals.has_group[g] = True
        totals.groups[totals.group_count] = g
        totals.group_count += 1
    totals.shared[2 * g] += y
    totals.shared[2 * g + 1] += x


cdef void close(Totals* totals, Zone* zone, double factor, Totals* parent) noexcept nogil:
    """Add factor times the products of these totals, hand them to the parent if there is one, and clear them."""
    cdef Py_ssize_t i, j, a, g, k
    cdef double t, y, x
    cdef double* square
    cdef double* v = totals.shared
    for i in range(totals.area_count):
        a = totals.areas[i]
        t = 0
        for j in range(totals.group_count if zone.borrows[a] else 0):
            g = totals.groups[j]
            t += zone.slope[a * zone.groups + g] * (v[2 * g] - zone.ratio[a] * v[2 * g + 1])
        zone.variance[a] += factor * totals.own[a] * (totals.own[a] + 2 * t)
        if parent != NULL:
            add_own(parent, a, totals.own[a])
        totals.own[a], totals.has_area[a] = 0, False
    for i in range(totals.group_count):
        g = totals.groups[i]
        y, x = factor * v[2 * g], factor * v[2 * g + 1]
        # Each pair of groups is met once, in either order: the quadratic form adds both halves.
        for j in range(i, totals.group_count):
            k = totals.groups[j]
            t = 1 if j == i else 2
            square = zone.square + 3 * (g * zone.groups + k)
            square[0] += t * y * v[2 * k]
            square[1] += t * (y * v[2 * k + 1] + x * v[2 * k])
            square[2] += t * x * v[2 * k + 1]
        if parent != NULL:
            add_shared(parent, g, v[2 * g], v[2 * g + 1])
        v[2 * g], v[2 * g + 1], totals.has_group[g] = 0, 0, False
    totals.area_count = totals.group_count = 0


cdef inline double borrowed_variance(const Zone* zone, Py_ssize_t a) noexcept nogil:
    cdef Py_ssize_t g, k
    cdef const double* slope = zone.slope + a * zone.groups
    cdef const double* square
    cdef double r = zone.ratio[a], total = 0
    for g in range(zone.groups):
        for k in range(zone.groups if slope[g] != 0 else 0):
            square = zone.square + 3 * (g * zone.groups + k)
            total += slope[g] * slope[k] * (square[0] - r * (square[1] - r * square[2]))
    return total


def cut_if_sorted(
    const Py_ssize_t[::1] zone, const Py_ssize_t[::1] owner, const Py_ssize_t[::1] order, Py_ssize_t[::1] starts
):
    """Whether order lists the records by their owner's zone. If so, starts, which arrives as zeros, cuts it so."""
    cdef Py_ssize_t r, z, reached = 0
    for r in range(order.shape[0]):
        z = zone[owner[order[r]]]
        if z < reached:
            return False
        while reached < z:
            reached += 1
            starts[reached] = r
    for z in range(reached + 1, starts.shape[0]):
        starts[z] = order.shape[0]
    return True


def keyfitz_variances(
    const Py_ssize_t[::1] order, const Py_ssize_t[::1] zone_starts, const Py_ssize_t[::1] psu,
    const Py_ssize_t[::1] psu_stratum, const Py_ssize_t[::1] stratum_psus,
    const Py_ssize_t[::1] area, const Py_ssize_t[::1] group,
    const double[::1] y, const double[::1] x, const double[:, ::1] on_y, const double[:, ::1] on_x,
    const Py_ssize_t[::1] borrower_starts, const Py_ssize_t[::1] borrowers,
    const double[:, ::1] slope, const double[::1] ratio, double[::1] variance,
):
    """Add the sum over strata of n/(n - 1) sum (D - mean D)^2 to each area's variance. A lone PSU adds D^2.

    order lists the records by zone, stratum and PSU, psu gives the PSU of each in that list, and zone_starts cuts it
    into zones. y and x include the weight. borrower_starts cuts `borrowers`, a list of areas, into zones.
    Returns 0, or -1 if memory ran out.
    """
    cdef Totals in_psu, in_stratum
    cdef Zone zone
    cdef Py_ssize_t z, r, k, i, a, g, n, following, areas = slope.shape[0], groups = slope.shape[1]
    cdef bint ready
    with nogil:
        zone.slope, zone.ratio, zone.variance, zone.groups = &slope[0, 0], &ratio[0], &variance[0], groups
        zone.borrows = <char*>calloc(areas, 1)
        zone.square = <double*>calloc(3 * groups * groups, sizeof(double))
        ready = (reserve(&in_psu, areas, groups) & reserve(&in_stratum, areas, groups)
                 & (zone.borrows != NULL) & (zone.square != NULL))
        for z in range(zone_starts.shape[0] - 1 if ready else 0):
            for i in range(borrower_starts[z], borrower_starts[z + 1]):
                zone.borrows[borrowers[i]] = True
            for r in range(zone_starts[z], zone_starts[z + 1]):
                k = order[r]
                a, g = area[k], group[k]
                add_own(&in_psu, a, on_y[a, g] * y[k] + on_x[a, g] * x[k])
                if borrower_starts[z] < borrower_starts[z + 1]:
                    add_shared(&in_psu, g, y[k], x[k])
                following = psu[r + 1] if r + 1 < zone_starts[z + 1] else -1
                if following != psu[r]:
                    # sum (D - mean D)^2 = sum D^2 - (sum D)^2 / n
                    n = stratum_psus[psu_stratum[psu[r]]]
                    close(&in_psu, &zone, n / (n - 1.0) if n > 1 else 1.0, &in_stratum)
                    if following < 0 or psu_stratum[following] != psu_stratum[psu[r]]:
                        close(&in_stratum, &zone, -1 / (n - 1.0) if n > 1 else 0.0, NULL)
            for i in range(borrower_starts[z], borrower_starts[z + 1]):
                variance[borrowers[i]] += borrowed_variance(&zone, borrowers[i])
                zone.borrows[borrowers[i]] = False
            if borrower_starts[z] < borrower_starts[z + 1]:
                memset(zone.square, 0, 3 * groups * groups * sizeof(double))
        free(in_psu.own)
        free(in_psu.areas)
        free(in_psu.has_area)
        free(in_stratum.own)
        free(in_stratum.areas)
        free(in_stratum.has_area)
        free(zone.borrows)
        free(zone.square)
    return 0 if ready else -1
