"""Single passes over a column of numbers: to check one that is given, and to derive those of a result."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


def screen(const double[::1] values):
    """Whether all values are surely finite, surely not negative, and surely positive.

    It goes by their bits, which vectorises, so -0.0 is not sure and NaN may pass for positive.
    """
    cdef Py_ssize_t i
    cdef uint64_t bits = 0, beyond = 0, negative = 0, zero = 0
    with nogil:
        for i in range(values.shape[0]):
            memcpy(&bits, &values[i], 8)
            beyond |= (bits & 0x7FF0000000000000ULL) + 0x0010000000000000ULL  # the highest exponent carries over
            negative |= bits
            zero |= bits - 1
    return not beyond >> 63, not negative >> 63, not (negative | zero) >> 63


def describe_errors(const double[::1] estimate, const double[::1] error, double z, double[:, ::1] out):
    """Write the rows of out: the CV, which is zero where the squared error is, and estimate -/+ z times its root."""
    cdef Py_ssize_t i
    cdef double value, root, cv
    with nogil:
        for i in range(estimate.shape[0]):
            value, root = estimate[i], sqrt(error[i])
            cv = root / fabs(value)
            out[0, i], out[1, i], out[2, i] = 0.0 if root == 0 else cv, value - z * root, value + z * root
