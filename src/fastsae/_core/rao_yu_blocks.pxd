# The algebra of one domain's T x T blocks in the Rao-Yu model, done for several at once, one a lane of a pack.
#
# V = Psi + G and W = V^-1, with G = area_variance * J + time_variance * K. J is all ones, and K is the covariance of
# u[t] = rho * u[t - 1] + noise. The "parts" G_k are J, K and, for AR(1), dK/drho. A period with no sample has a zero
# row and column in W, so that every domain has the same shape. Matrices are row-major, with time down the rows.

from libc.math cimport isnan

from .vectors cimport pack

cdef extern from *:
    """
    static inline pack spread(double a) { return a - ZEROS; }
    static inline pack inner(const pack *a, Py_ssize_t a_step, const pack *b, Py_ssize_t b_step, Py_ssize_t n) {
        pack sum = {0};
        for (Py_ssize_t i = 0; i < n; i++) sum += a[i * a_step] * b[i * b_step];
        return sum;
    }
    """
    pack spread(double a) noexcept nogil
    pack inner(const pack* a, Py_ssize_t a_step, const pack* b, Py_ssize_t b_step, Py_ssize_t n) noexcept nogil


cdef struct Process:
    Py_ssize_t periods, parts
    double area_variance, time_variance, rho
    double first  # K[0, 0]
    double* g     # the lower triangle of G, by rows


cdef inline double* lanes(const pack* a) noexcept nogil:
    return <double*>a


cdef inline Py_ssize_t triangle(Py_ssize_t t) noexcept nogil:
    """Where row t of a lower triangle starts."""
    return t * (t + 1) >> 1


cdef inline void set_process(Process* m, const double* theta) noexcept nogil:
    """theta is (area variance, time variance, rho), with rho = 1 for a random walk."""
    cdef Py_ssize_t s, t
    cdef double diagonal, k
    m.area_variance, m.time_variance, m.rho = theta[0], theta[1], theta[2]
    m.first = diagonal = 1 / (1 - m.rho * m.rho) if m.parts == 3 else 1.0
    for s in range(m.periods):
        k = diagonal
        for t in range(s, m.periods):
            m.g[triangle(t) + s] = m.area_variance + m.time_variance * k
            k *= m.rho
        diagonal = m.rho * m.rho * diagonal + 1


cdef inline void load_block(
    pack* seen, pack* psi, Py_ssize_t lane, const double* y, const double* block, Py_ssize_t n, bint exact
) noexcept nogil:
    """Mark a domain's sampled periods, and copy its triangle of Psi. A variance of zero counts only if exact."""
    cdef Py_ssize_t s, t
    cdef bint here
    for t in range(n):
        here = not isnan(y[t]) and (exact or block[t * n + t] != 0)
        lanes(seen + t)[lane] = here
        for s in range(t + 1):
            lanes(psi + s)[lane] = block[t * n + s] if here and lanes(seen + s)[lane] != 0 else 0.0
        psi += t + 1


cdef inline void factorise(
    const pack* seen, const pack* psi, const double* g, Py_ssize_t n, pack* lower, pack* pivot, pack* reciprocal
) noexcept nogil:
    """Psi + G = L D L', with ones on the diagonal of the periods not seen. lower gets L, and L D transposed above."""
    cdef Py_ssize_t s, t
    cdef pack v
    for s in range(n):
        v = psi[triangle(s) + s] + seen[s] * g[triangle(s) + s] + (1.0 - seen[s])
        pivot[s] = v - inner(lower + s * n, 1, lower + s, n, s)
        reciprocal[s] = spread(1) / pivot[s]
        for t in range(s + 1, n):
            v = psi[triangle(t) + s] + seen[s] * seen[t] * g[triangle(t) + s]
            v = v - inner(lower + t * n, 1, lower + s, n, s)
            lower[s * n + t] = v
            lower[t * n + s] = v * reciprocal[s]


cdef inline void invert_two(const pack* seen, const pack* psi, const double* g, pack* w, pack* det) noexcept nogil:
    """W and |V| for two periods, in closed form."""
    cdef pack a = psi[0] + seen[0] * g[0] + (1.0 - seen[0])
    cdef pack b = psi[1] + seen[0] * seen[1] * g[1]
    cdef pack c = psi[2] + seen[1] * g[2] + (1.0 - seen[1])
    det[0] = a * c - b * b
    cdef pack reciprocal = spread(1) / det[0]
    w[0] = seen[0] * c * reciprocal
    w[1] = -b * reciprocal
    w[2] = w[1]
    w[3] = seen[1] * a * reciprocal


cdef inline void invert(
    const pack* seen, const pack* psi, const double* g, Py_ssize_t n, pack* w, pack* pivot, pack* work
) noexcept nogil:
    """W, and n numbers whose product is |V|. work holds n (n + 1) packs."""
    cdef Py_ssize_t s, t
    cdef pack* reciprocal = work + n * n
    if n == 2:
        invert_two(seen, psi, g, w, pivot)
        pivot[1] = spread(1)
        return
    factorise(seen, psi, g, n, work, pivot, reciprocal)
    # W L = L'^-1 D^-1 is upper triangular, which gives each column of W from those after it.
    for s in range(n - 1, -1, -1):
        for t in range(s + 1, n):
            w[s * n + t] = -inner(w + t * n + s + 1, 1, work + (s + 1) * n + s, n, n - 1 - s)
            w[t * n + s] = w[s * n + t]
        w[s * n + s] = seen[s] * reciprocal[s] - inner(w + s * n + s + 1, 1, work + (s + 1) * n + s, n, n - 1 - s)


cdef inline void multiply(const pack* w, const pack* a, pack* out, Py_ssize_t n, Py_ssize_t columns) noexcept nogil:
    """W a, three columns at a time, which then share each load of W."""
    cdef Py_ssize_t j, s, t, whole = columns - columns % 3
    cdef pack first, second, third
    for t in range(n):
        for j in range(0, whole, 3):
            first = spread(0)
            second = first
            third = first
            for s in range(n):
                first += w[t * n + s] * a[s * columns + j]
                second += w[t * n + s] * a[s * columns + j + 1]
                third += w[t * n + s] * a[s * columns + j + 2]
            out[t * columns + j] = first
            out[t * columns + j + 1] = second
            out[t * columns + j + 2] = third
        for j in range(whole, columns):
            out[t * columns + j] = inner(w + t * n, 1, a + j, columns, n)


cdef inline void recur(const Process* m, const pack* a, pack* out, Py_ssize_t n, Py_ssize_t columns) noexcept nogil:
    """K a in O(T) a column: the process run backwards, then forwards. out may be a."""
    cdef Py_ssize_t i, last = (n - 1) * columns
    cdef pack rho = spread(m.rho)
    for i in range(last, last + columns):
        out[i] = a[i]
    for i in range(last - 1, -1, -1):
        out[i] = a[i] + rho * out[i + columns]
    for i in range(columns):
        out[i] = out[i] * m.first
    for i in range(last):
        out[i + columns] += rho * out[i]


cdef inline void apply_parts(
    const Process* m, const pack* a, pack* out, Py_ssize_t n, Py_ssize_t columns
) noexcept nogil:
    """G_k a for each part, one after the other."""
    cdef Py_ssize_t i, j, size = n * columns
    cdef pack* k = out + size
    cdef pack* slope = k + size
    cdef pack total
    for j in range(columns):
        total = a[j]
        for i in range(1, n):
            total += a[i * columns + j]
        for i in range(n):
            out[i * columns + j] = total
    recur(m, a, k, n, columns)
    if n > 2 and m.parts == 3:
        # dK/drho = K N K, where -N is the derivative of the tridiagonal inverse of K.
        for i in range(columns):
            slope[i] = k[i + columns]
            slope[size - 1 - i] = k[size - 1 - i - columns]
        for i in range(columns, size - columns):
            slope[i] = k[i - columns] + k[i + columns] - (2 * m.rho) * k[i]
        recur(m, slope, slope, n, columns)
