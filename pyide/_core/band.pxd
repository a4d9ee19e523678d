# LU factors of a band matrix, stored as LAPACK's dgbtrf stores them.

from pyide._core.memory cimport Arena


cdef struct Band:
    int size, width  # `width` diagonals lie on each side of the main one
    int rows  # 3 * width + 1, which leaves room for pivoting
    double* values
    int* pivots
    void* lapack  # dgbtrf, for a wide band


cdef inline double* entry(const Band* band, int width, int i, int j) noexcept nogil:
    """`width` is the band's own, passed apart so that the C compiler may know it as a constant."""
    return band.values + <size_t> j * (3 * width + 1) + (2 * width + i - j)


cdef inline double* band_entry(const Band* band, int i, int j) noexcept nogil:
    return entry(band, band.width, i, j)


cdef int make_band(Band* band, Arena arena, int size, int width) except -1
cdef void clear_band(Band* band) noexcept nogil
cdef bint factor_band(Band* band) noexcept nogil
cdef bint band_is_negative(const Band* band) noexcept nogil
cdef void substitute_band(const Band* band, double* x) noexcept nogil
