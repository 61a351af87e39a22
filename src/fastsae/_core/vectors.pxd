# A vector register of WIDTH doubles, where the compiler has a way to ask for one, and otherwise a single double.
#
# A compiler may not reorder additions, so it cannot vectorise a sum unless it is told how. Packs add and multiply.

cdef extern from *:
    """
    #ifndef WIDTH
    #if defined(__GNUC__)
    #ifdef __AVX__
    #define WIDTH 4
    #else
    #define WIDTH 2
    #endif
    typedef double pack __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define WIDTH 1
    typedef double pack;
    #define prefetch(address) ((void)0)
    #endif
    static const pack ZEROS = {0};
    static inline pack pack_at(const double *values) { return *(const pack *)values; }
    static inline double pack_total(pack values) {
        double total = ((const double *)&values)[0];
        for (int lane = 1; lane < WIDTH; lane++) total += ((const double *)&values)[lane];
        return total;
    }
    #endif
    """
    ctypedef double pack
    const Py_ssize_t WIDTH
    const pack ZEROS
    pack pack_at(const double* values) noexcept nogil
    double pack_total(pack values) noexcept nogil
    void prefetch(const void* address) noexcept nogil  # a hint that it will soon be read; any address is safe


cdef enum:
    LINE = 64  # bytes in a cache line


cdef inline void* line_start(void* memory) noexcept nogil:
    """The first start of a cache line from here on. Packs laid out from there never straddle two."""
    return <void*>((<size_t>memory + LINE - 1) & ~<size_t>(LINE - 1))
