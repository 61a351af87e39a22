# Small dense algebra, inlined into the kernels. Matrices are row-major and p x p.

from libc.math cimport sqrt

from .vectors cimport WIDTH, ZEROS, pack, pack_at, pack_total


cdef inline bint cholesky(double* a, Py_ssize_t p) noexcept nogil:
    """Overwrite the lower triangle of a with L, a = LL'. False if a column is (nearly) spanned by earlier ones."""
    cdef Py_ssize_t i, j, k
    cdef double s
    for j in range(p):
        s = a[j * p + j]
        for k in range(j):
            s -= a[j * p + k] * a[j * p + k]
        # The test is relative to the column's own norm, so the unit of measurement plays no part.
        if not s > 1e-11 * a[j * p + j]:
            return False
        a[j * p + j] = sqrt(s)
        for i in range(j + 1, p):
            s = a[i * p + j]
            for k in range(j):
                s -= a[i * p + k] * a[j * p + k]
            a[i * p + j] = s / a[j * p + j]
    return True


cdef inline void cholesky_solve(const double* factor, double* b, Py_ssize_t p) noexcept nogil:
    """Overwrite b with the solution of LL'x = b."""
    cdef Py_ssize_t i, k
    for i in range(p):
        for k in range(i):
            b[i] -= factor[i * p + k] * b[k]
        b[i] /= factor[i * p + i]
    for i in range(p - 1, -1, -1):
        for k in range(i + 1, p):
            b[i] -= factor[k * p + i] * b[k]
        b[i] /= factor[i * p + i]


cdef inline void cholesky_inverse(const double* factor, double* inverse, Py_ssize_t p) noexcept nogil:
    """Write the whole of (LL')^-1."""
    cdef Py_ssize_t i, j
    for i in range(p):
        for j in range(p):
            inverse[i * p + j] = i == j
        cholesky_solve(factor, inverse + i * p, p)


cdef inline void add_scaled(double* sums, double factor, const double* values, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(p):
        sums[j] += factor * values[j]


cdef inline double dot(const double* a, const double* b, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t i
    cdef double s = 0
    for i in range(p):
        s += a[i] * b[i]
    return s


cdef inline double long_dot(const double* u, const double* v, Py_ssize_t m) noexcept nogil:
    """In two packs of partial sums, which do not wait for each other."""
    cdef Py_ssize_t i, done = m - m % (2 * WIDTH)
    cdef pack even = ZEROS, odd = ZEROS
    for i in range(m // (2 * WIDTH)):
        even += pack_at(u + 2 * i * WIDTH) * pack_at(v + 2 * i * WIDTH)
        odd += pack_at(u + (2 * i + 1) * WIDTH) * pack_at(v + (2 * i + 1) * WIDTH)
    return pack_total(even + odd) + dot(u + done, v + done, m - done)


cdef inline double long_sum(const double* values, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t i
    cdef pack even = ZEROS, odd = ZEROS
    cdef double rest = 0
    for i in range(m // (2 * WIDTH)):
        even += pack_at(values + 2 * i * WIDTH)
        odd += pack_at(values + (2 * i + 1) * WIDTH)
    for i in range(m - m % (2 * WIDTH), m):
        rest += values[i]
    return pack_total(even + odd) + rest


cdef inline double bilinear(const double* u, const double* a, const double* v, Py_ssize_t p) noexcept nogil:
    """u'Av."""
    cdef Py_ssize_t i
    cdef double s = 0
    for i in range(p):
        s += u[i] * dot(a + i * p, v, p)
    return s
