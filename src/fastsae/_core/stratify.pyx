"""Size strata and their allocation: the smallest sample for a variance, or the smallest variance for a sample.

The population is its K distinct sizes in order. Row j of `moments` holds the count, the sum and the sum of squares
of the first j of them, so a stratum is a pair of rows. `cuts` runs from 0 to K, and the last stratum is taken whole.

With a price p on variance, n + p V is a sum over strata, so dynamic programming finds its best cuts. The price is
bisected until the target is met, and the cuts are then polished under the best allocation in whole units.
"""

from libc.math cimport INFINITY, ceil, exp, floor, log, sqrt

cdef enum:
    MOST_STRATA = 32
    MOST_PLACES = 96  # candidates for one cut
    REACH = 3  # steps tried on either side of a cut when it is refined


cdef struct Problem:
    const double* moments
    Py_ssize_t sizes, strata
    double least  # units to sample in a stratum that has so many


cdef inline double units(const Problem* p, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
    return p.moments[3 * high] - p.moments[3 * low]


cdef inline double spread(const Problem* p, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
    """N S, so that the variance of the stratum's estimated total is its square times (1/n - 1/N)."""
    if high - low < 2:
        return 0
    cdef double count = units(p, low, high), total = p.moments[3 * high + 1] - p.moments[3 * low + 1]
    cdef double squares = p.moments[3 * high + 2] - p.moments[3 * low + 2] - total * total / count
    return count * sqrt(max(squares, 0.0) / (count - 1))


cdef inline double neyman(const Problem* p, double count, double width, double root) noexcept nogil:
    """The sample size, in fractions of a unit, that minimises n + root^2 V."""
    return min(max(width * root, p.least), count)


cdef inline double cost(const Problem* p, Py_ssize_t low, Py_ssize_t high, double root) noexcept nogil:
    cdef double count = units(p, low, high), width = spread(p, low, high), n = neyman(p, count, width, root)
    return n + (width * root) * (width * root) * (1 / n - 1 / count)


cdef double best_path(
    const Problem* p, const Py_ssize_t* places, Py_ssize_t stride, Py_ssize_t count, double root, Py_ssize_t* cuts
) noexcept nogil:
    """Choose inner cut h + 1 among `count` ascending places, which start at places[h * stride]."""
    cdef double[2][MOST_PLACES] best
    cdef Py_ssize_t[MOST_STRATA][MOST_PLACES] before
    cdef Py_ssize_t h, i, j, low, high, last = p.strata - 2, chosen = 0
    cdef double value, total = INFINITY
    for h in range(last + 1):
        for j in range(count):
            high = places[h * stride + j]
            best[h & 1][j] = INFINITY
            if not 0 < high < p.sizes:
                continue
            if h == 0:
                best[0][j] = cost(p, 0, high, root)
                continue
            for i in range(count):
                low = places[(h - 1) * stride + i]
                if low >= high:
                    break
                if best[(h - 1) & 1][i] < best[h & 1][j]:
                    value = best[(h - 1) & 1][i] + cost(p, low, high, root)
                    if value < best[h & 1][j]:
                        best[h & 1][j], before[h][j] = value, i
    for j in range(count):
        if best[last & 1][j] < total:
            value = best[last & 1][j] + units(p, places[last * stride + j], p.sizes)
            if value < total:
                total, chosen = value, j
    for h in range(last, -1, -1):
        cuts[h + 1] = places[h * stride + chosen]
        if h:
            chosen = before[h][chosen]
    return total


cdef void priced_cuts(
    const Problem* p, const Py_ssize_t* grid, Py_ssize_t count, double root, Py_ssize_t* cuts
) noexcept nogil:
    """The best cuts on the grid, then the best near those, in ever smaller steps."""
    cdef Py_ssize_t[MOST_STRATA][2 * REACH + 1] near
    cdef Py_ssize_t h, j, step = p.sizes // count
    cdef double last, value = best_path(p, grid, 0, count, root, cuts)
    while step:
        for h in range(p.strata - 1):
            for j in range(2 * REACH + 1):
                near[h][j] = cuts[h + 1] + (j - REACH) * step
        last, value = value, best_path(p, &near[0][0], 2 * REACH + 1, 2 * REACH + 1, root, cuts)
        if value >= last:
            step //= 2


cdef void relaxed(const Problem* p, const Py_ssize_t* cuts, double root, double* n, double* variance) noexcept nogil:
    """The sample size and the variance at a price, before rounding."""
    cdef Py_ssize_t h
    cdef double count, width, taken
    n[0], variance[0] = units(p, cuts[p.strata - 1], p.sizes), 0
    for h in range(p.strata - 1):
        count, width = units(p, cuts[h], cuts[h + 1]), spread(p, cuts[h], cuts[h + 1])
        taken = neyman(p, count, width, root)
        n[0] += taken
        variance[0] += width * width * (1 / taken - 1 / count)


cdef double allocate(const Problem* p, const Py_ssize_t* cuts, double n, double* taken) noexcept nogil:
    """Share n whole units so that the variance is least, and return it: infinity if n is too few."""
    cdef double[MOST_STRATA] count
    cdef double[MOST_STRATA] width
    cdef Py_ssize_t h, up, down, some = p.strata - 1
    cdef double gain, loss, left, widths = 0, variance = 0
    taken[some] = units(p, cuts[some], p.sizes)
    left = n - taken[some]
    for h in range(some):
        count[h], width[h] = units(p, cuts[h], cuts[h + 1]), spread(p, cuts[h], cuts[h + 1])
        widths += width[h]
    gain = left / widths if widths > 0 else 0
    for h in range(some):
        taken[h] = floor(neyman(p, count[h], width[h], gain))
        left -= taken[h]
    # The variance is convex in each n, so an allocation that no move of one unit improves is the best.
    while True:
        up, down, gain, loss = -1, -1, -1, INFINITY
        for h in range(some):
            if taken[h] < count[h] and width[h] * width[h] / (taken[h] * (taken[h] + 1)) > gain:
                up, gain = h, width[h] * width[h] / (taken[h] * (taken[h] + 1))
            if taken[h] > p.least and width[h] * width[h] / (taken[h] * (taken[h] - 1)) < loss:
                down, loss = h, width[h] * width[h] / (taken[h] * (taken[h] - 1))
        if left < 0 and down < 0:
            return INFINITY
        if left < 0 or (left == 0 and gain > loss):
            taken[down] -= 1
            left += 1
        elif left > 0 and up >= 0:
            taken[up] += 1
            left -= 1
        else:
            break
    for h in range(some):
        variance += width[h] * width[h] * (1 / taken[h] - 1 / count[h])
    return variance


cdef double polish(const Problem* p, Py_ssize_t* cuts, double n, double* taken) noexcept nogil:
    """Move runs of neighbouring cuts while that lowers the variance of a sample of n."""
    cdef Py_ssize_t h, first, last, sign, step
    cdef double value, best = allocate(p, cuts, n, taken)
    cdef bint moved = True
    while moved:
        moved = False
        for first in range(1, p.strata):
            for last in range(first, min(first + 3, p.strata)):
                for sign in range(-1, 2, 2):
                    step = 1
                    while cuts[first - 1] < cuts[first] + sign * step and cuts[last] + sign * step < cuts[last + 1]:
                        for h in range(first, last + 1):
                            cuts[h] += sign * step
                        value = allocate(p, cuts, n, taken)
                        if value < best:
                            best, moved = value, True
                        else:
                            for h in range(first, last + 1):
                                cuts[h] -= sign * step
                            step += 1 + step // 3
    return allocate(p, cuts, n, taken)


def search(
    const double[:, ::1] moments, const Py_ssize_t[::1] grid, double least, double variance, double n,
    Py_ssize_t[::1] cuts, double[::1] taken,
):
    """Fill in the cuts and each stratum's sample size, for a sample of n or, if n is 0, for at most `variance`.

    Sizes are scaled to at most 1. There are 2 to 32 strata and at least as many sizes. `grid` holds up to 96 inner
    cuts to start from, enough for all strata. Returns the variance, which is infinite if n is too few.
    """
    cdef Problem p = Problem(&moments[0, 0], moments.shape[0] - 1, taken.shape[0], least)
    cdef Py_ssize_t h, side
    cdef Py_ssize_t[MOST_STRATA + 1] trial
    cdef double[MOST_STRATA] shares
    cdef double[2] ends
    cdef double size, value, middle, fewest = INFINITY, best = INFINITY
    with nogil:
        trial[0], trial[p.strata] = 0, p.sizes
        ends[0], ends[1] = -2 * log(units(&p, 0, p.sizes)) - 5, 45
        while ends[1] - ends[0] > 1e-3:
            middle = (ends[0] + ends[1]) / 2
            priced_cuts(&p, &grid[0], grid.shape[0], exp(middle), trial)
            relaxed(&p, trial, exp(middle), &size, &value)
            ends[1 if (size > n if n else value <= variance) else 0] = middle
        # The cuts may jump at the price that meets the target, so those on both sides of it are tried.
        for side in range(2):
            priced_cuts(&p, &grid[0], grid.shape[0], exp(ends[side]), trial)
            relaxed(&p, trial, exp(ends[side]), &size, &value)
            size = n if n else ceil(size)
            value = polish(&p, trial, size, shares)
            while not n and value <= variance:
                size -= 1
                value = polish(&p, trial, size, shares)
            while not n and value > variance:
                size += 1
                value = polish(&p, trial, size, shares)
            if size < fewest or (size == fewest and value < best):
                fewest, best = size, value
                for h in range(p.strata):
                    cuts[h + 1], taken[h] = trial[h + 1], shares[h]
    return best
