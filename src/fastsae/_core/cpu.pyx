"""What the processor can do."""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    #include <cpuid.h>
    static void cpu_id(unsigned *r, unsigned leaf) { __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]); }
    static unsigned saved_state(void) { unsigned a, d; __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0)); return a; }
    #elif defined(_M_X64)
    #include <intrin.h>
    static void cpu_id(unsigned *r, unsigned leaf) { __cpuidex((int *)r, (int)leaf, 0); }
    static unsigned saved_state(void) { return (unsigned)_xgetbv(0); }
    #else
    static void cpu_id(unsigned *r, unsigned leaf) { r[0] = r[1] = r[2] = r[3] = 0; }
    static unsigned saved_state(void) { return 0; }
    #endif
    """
    void cpu_id(unsigned* registers, unsigned leaf)
    unsigned saved_state()


def has_avx2():
    """Whether the processor has AVX2 and FMA, and the operating system saves their registers."""
    cdef unsigned[4] r
    cdef unsigned needed = 1 << 12 | 1 << 27 | 1 << 28  # FMA, XGETBV and AVX
    cpu_id(r, 0)
    if r[0] < 7:
        return False
    cpu_id(r, 1)
    if r[2] & needed != needed or saved_state() & 6 != 6:
        return False
    cpu_id(r, 7)
    return r[1] & 1 << 5 != 0
