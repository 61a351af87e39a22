"""The nested-error model's one pass over the sample, after which nothing is as large as the sample."""

from libc.stdlib cimport calloc, free


cdef inline void add_unit(
    double* cell, double* square, const double* d, double weight, Py_ssize_t first, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double t
    cell[width] += weight
    for j in range(first, width):
        t = weight * d[j]
        cell[j] += t
        for k in range(first, j + 1):
            square[j * width + k] += t * d[k]


cdef inline void recentre(double* cell, double* square, const double* c, Py_ssize_t width) noexcept nogil:
    """Move a cell's sums, and its part in its group's squares, to the origin c."""
    cdef Py_ssize_t j, k
    for j in range(width):
        for k in range(j + 1):
            square[j * width + k] -= (cell[j] - cell[width] * c[j]) * c[k] + c[j] * cell[k]
    for j in range(width):
        cell[j] -= cell[width] * c[j]


def summarise(
    const double[:, ::1] x, const double[::1] y, const double[::1] size, const double[::1] weight,
    const Py_ssize_t[::1] cell, const Py_ssize_t[::1] slot, const Py_ssize_t[::1] slot_group, bint intercept,
    double[:, ::1] mass, double[:, :, ::1] mean, double[:, :, :, ::1] within, double[:, ::1] centre,
):
    """Sum z = (x, y) by sampled cell, each in its slot, with the weights E, wE and w^2 E: one layer for each.

    Without weight there is only the first layer. mass (layers, slots) is the sum of the weights. mean (layers, p + 1,
    slots) is the mean of z, but in the third layer the sum of w^2 E (z - the second's mean). within (layers, groups +
    1, p + 1, p + 1) holds the products of those deviations by group, and last over all groups. centre (groups + 1,
    p + 1) is the first layer's mean if x[0] is an intercept, which it leaves alone. within and centre arrive as
    zeros. Units of size zero are not read. Returns 0, or -1 if memory ran out.
    """
    cdef Py_ssize_t i, j, k, s, g, layer, n = x.shape[1], p = x.shape[0], width = p + 1, first = intercept
    cdef Py_ssize_t layers = mass.shape[0], slots = mass.shape[1], groups = centre.shape[0] - 1
    cdef Py_ssize_t record = width + layers * (width + 1), apart = (groups + 1) * width * width
    cdef double t
    cdef double* origin
    cdef double* sums
    cdef double* square
    cdef double* work = <double*>calloc(slots * record + width, sizeof(double))
    if work == NULL:
        return -1
    cdef double* d = work + slots * record
    with nogil:
        for i in range(n):
            if not size[i] > 0:
                continue
            s = slot[cell[i]]
            origin = work + s * record
            sums, square = origin + width, &within[0, slot_group[s], 0, 0]
            # Sums are taken about the cell's first unit: they do not cancel, and a constant leaves exact zeros.
            if sums[width] == 0:
                for j in range(p):
                    origin[j] = x[j, i]
                origin[p] = y[i]
            for j in range(first, p):
                d[j] = x[j, i] - origin[j]
            d[p] = y[i] - origin[p]
            t = size[i]
            add_unit(sums, square, d, t, first, width)
            for layer in range(1, layers):
                t *= weight[i]
                add_unit(sums + layer * (width + 1), square + layer * apart, d, t, first, width)

        for s in range(slots):
            origin = work + s * record
            for layer in range(layers):
                sums = origin + width + layer * (width + 1)
                mass[layer, s] = sums[width]
                for j in range(width if layer < 2 else 0):
                    d[j] = sums[j] / sums[width] if sums[width] > 0 else 0
                recentre(sums, &within[layer, slot_group[s], 0, 0], d, width)
                for j in range(width):
                    mean[layer, j, s] = origin[j] + d[j] if layer < 2 else sums[j]
        for layer in range(layers):
            for g in range(groups):
                for j in range(width):
                    for k in range(j + 1):
                        t = within[layer, g, k, j] = within[layer, g, j, k]
                        within[layer, groups, k, j] = within[layer, groups, j, k] = within[layer, groups, j, k] + t

        i = 0
        for s in range(1, slots + 1 if intercept else 0):
            if s == slots or slot_group[s] != slot_group[i]:
                find_centre(&centre[slot_group[i], 0], &mean[0, 0, i], &mass[0, i], s - i, slots, width)
                i = s
        if intercept and slots:
            find_centre(&centre[groups, 0], &mean[0, 0, 0], &mass[0, 0], slots, slots, width)
    free(work)
    return 0


cdef void find_centre(
    double* centre, const double* mean, const double* mass, Py_ssize_t m, Py_ssize_t stride, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double top, bottom
    for j in range(1, width):
        top = bottom = 0
        for i in range(m):
            top += mass[i] * (mean[j * stride + i] - mean[j * stride])
            bottom += mass[i]
        centre[j] = mean[j * stride] + top / bottom


def project(
    const double[:, ::1] noise, const double[:, ::1] loading, const Py_ssize_t[::1] starts,
    double[:, :, ::1] sums, double[:, ::1] squares,
):
    """Add noise (replicates, slots) times loading (slots, k), and its square, over the slots of each group."""
    cdef Py_ssize_t replicate, g, s, j
    cdef double t
    with nogil:
        for replicate in range(noise.shape[0]):
            for g in range(starts.shape[0] - 1):
                for s in range(starts[g], starts[g + 1]):
                    t = noise[replicate, s]
                    squares[replicate, g] += t * t
                    for j in range(loading.shape[1]):
                        sums[replicate, g, j] += t * loading[s, j]
