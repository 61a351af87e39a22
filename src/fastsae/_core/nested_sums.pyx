"""The nested-error model's one pass over the sample, after which nothing is as large as the sample."""

from libc.stdlib cimport calloc, free

from .linalg cimport long_dot

# The pass is compiled apart for one to three covariates, so that its short inner loops unroll. The types only tell
# the copies apart.
ctypedef fused Covariates:
    char
    short
    int
    double


cdef struct Pass:
    Py_ssize_t n, slots, layers, first, width  # z has width columns, after an intercept if first is 1
    const double* x
    const double* y
    const double* size
    const double* weight
    const Py_ssize_t* cell
    const Py_ssize_t* slot
    const Py_ssize_t* slot_group
    double* records  # by slot: the origin, then for each layer the sums and the mass
    double* squares  # (groups, layers, width, width), the lower triangles
    double* d
    double* mass
    double* mean


cdef inline void gather_layers(Pass run, Py_ssize_t layers, Covariates copy) noexcept nogil:
    cdef Py_ssize_t width = run.width
    cdef double[4] few
    cdef double* d = few
    if Covariates is char:
        width = 2
    elif Covariates is short:
        width = 3
    elif Covariates is int:
        width = 4
    else:
        d = run.d
    cdef Py_ssize_t i, j, k, s, layer, n = run.n, record = width + layers * (width + 1)
    cdef double t, w
    cdef double* origin
    cdef double* sums
    cdef double* square
    for i in range(n):
        w = run.size[i]
        if not w > 0:
            continue
        s = run.slot[run.cell[i]]
        origin = run.records + s * record
        sums, square = origin + width, run.squares + run.slot_group[s] * layers * width * width
        # Sums are taken about the cell's first unit: they do not cancel, and a constant leaves exact zeros. The origin
        # starts at zero, and is set without a branch, which could not be predicted.
        t = sums[width] == 0
        for j in range(width):
            d[j] = run.x[j * n + i] if j < width - 1 else run.y[i]
            origin[j] += t * d[j]
            d[j] -= origin[j]
        for layer in range(layers):
            if layer:
                w *= run.weight[i]
            sums[width] += w
            for j in range(width):
                t = w * d[j]
                sums[j] += t
                for k in range(j + 1):
                    square[j * width + k] += t * d[k]
            sums += width + 1
            square += width * width

    # Move each cell's sums, and its part in the squares, to the mean d. The third layer keeps the second's.
    for s in range(run.slots):
        origin = run.records + s * record
        sums, square = origin + width, run.squares + run.slot_group[s] * layers * width * width
        for layer in range(layers):
            w = run.mass[layer * run.slots + s] = sums[width]
            for j in range(width if layer < 2 else 0):
                d[j] = sums[j] / w if w > 0 else 0
            for j in range(width):
                t = sums[j] - w * d[j]
                for k in range(j + 1):
                    square[j * width + k] -= t * d[k] + d[j] * sums[k]
                k = layer * (width + run.first) + run.first + j
                run.mean[k * run.slots + s] = origin[j] + d[j] if layer < 2 else t
            sums += width + 1
            square += width * width


cdef void gather(const Pass* run, Covariates copy) noexcept nogil:
    if run.layers == 1:
        gather_layers(run[0], 1, copy)
    else:
        gather_layers(run[0], 3, copy)


cdef double mean_of(const double* values, const double* mass, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    cdef double top = 0, bottom = 0
    for i in range(m):
        top += mass[i] * (values[i] - values[0])
        bottom += mass[i]
    return values[0] + top / bottom


def summarise(
    const double[:, ::1] x, const double[::1] y, const double[::1] size, const double[::1] weight,
    const Py_ssize_t[::1] cell, const Py_ssize_t[::1] slot, const Py_ssize_t[::1] slot_group,
    const Py_ssize_t[:, ::1] bounds, bint intercept,
    double[:, ::1] mass, double[:, :, ::1] mean, double[:, :, :, ::1] within, double[:, ::1] centre,
):
    """Sum z = (x, y) by sampled cell, each in its slot, with the weights E, wE and w^2 E: one layer for each.

    Without weight there is only the first layer. mass (layers, slots) is the sum of the weights. mean (layers, p + 1,
    slots) is the mean of z, but in the third layer the sum of w^2 E (z - the second's mean). within (layers, groups +
    1, p + 1, p + 1) holds the products of those deviations by group, and last over all groups. centre (groups + 1,
    p + 1) is the first layer's mean over the slots in bounds if x[0] is an intercept, which it leaves alone. within
    and centre arrive as zeros. Units of size zero are not read. Returns 0, or -1 if memory ran out.
    """
    cdef Pass run
    cdef Py_ssize_t j, k, g, layer, p = x.shape[0], first = intercept, width = p + 1 - first
    cdef Py_ssize_t layers = mass.shape[0], slots = mass.shape[1], groups = centre.shape[0] - 1
    cdef Py_ssize_t records = slots * (width + layers * (width + 1))
    cdef double t
    if not slots:
        return 0
    run.records = <double*>calloc(records + (groups * layers * width + 1) * width, sizeof(double))
    if run.records == NULL:
        return -1
    run.n, run.slots, run.layers, run.width, run.first = x.shape[1], slots, layers, width, first
    run.x, run.y, run.size, run.weight = &x[0, 0] + first * run.n, &y[0], &size[0], &weight[0] if layers > 1 else NULL
    run.cell, run.slot, run.slot_group = &cell[0], &slot[0], &slot_group[0]
    run.d, run.squares = run.records + records, run.records + records + width
    run.mass, run.mean = &mass[0, 0], &mean[0, 0, 0]
    with nogil:
        if width == 2:
            gather(&run, <char>0)
        elif width == 3:
            gather(&run, <short>0)
        elif width == 4:
            gather(&run, <int>0)
        else:
            gather(&run, <double>0)
        for layer in range(layers):
            for j in range(slots if intercept else 0):
                mean[layer, 0, j] = layer < 2
            for g in range(groups):
                for j in range(first, p + 1):
                    for k in range(first, j + 1):
                        t = run.squares[((g * layers + layer) * width + j - first) * width + k - first]
                        within[layer, g, k, j] = within[layer, g, j, k] = t
                        within[layer, groups, k, j] = within[layer, groups, j, k] = within[layer, groups, j, k] + t
        for g in range(groups + 1 if intercept else 0):
            k = bounds[g, 0]
            for j in range(1, p + 1 if k < bounds[g, 1] else 0):
                centre[g, j] = mean_of(&mean[0, j, k], &mass[0, k], bounds[g, 1] - k)
    free(run.records)
    return 0


def draw_cells(
    const Py_ssize_t[::1] sampled, const double[::1] spread, const double[::1] slope, const double[::1] mean,
    const double[::1] noise, const double[::1] synthetic, double[:, ::1] y, double[:, ::1] truth,
):
    """Turn standard normals into the means y (replicates, slots) and the true totals (replicates, cells).

    y is mean + a deviation of this spread; truth is synthetic + slope times that deviation + noise of its own.
    """
    cdef Py_ssize_t replicate, i
    cdef double deviation
    with nogil:
        for replicate in range(y.shape[0]):
            for i in range(truth.shape[1]):
                truth[replicate, i] = synthetic[i] + noise[i] * truth[replicate, i]
            for i in range(y.shape[1]):
                deviation = spread[i] * y[replicate, i]
                y[replicate, i] = mean[i] + deviation
                truth[replicate, sampled[i]] += slope[i] * deviation


def project(
    const double[:, ::1] noise, const double[:, ::1] loading, const Py_ssize_t[:, ::1] bounds,
    double[:, :, ::1] sums, double[:, ::1] squares,
):
    """Add noise (replicates, slots) times loading (k, slots), and its square, over the slots of each group."""
    cdef Py_ssize_t replicate, g, j, first, m
    with nogil:
        for replicate in range(noise.shape[0]):
            for g in range(squares.shape[1]):
                first, m = bounds[g, 0], bounds[g, 1] - bounds[g, 0]
                if m:
                    squares[replicate, g] += long_dot(&noise[replicate, first], &noise[replicate, first], m)
                    for j in range(loading.shape[0]):
                        sums[replicate, g, j] += long_dot(&noise[replicate, first], &loading[j, first], m)
