# The coefficients of an explicit Runge-Kutta method, and the sum that forms a stage.

from pyide._core.memory cimport Arena
from pyide._core.vectors cimport LONG, Row, combine_long, inlined


cdef class Formula:
    cdef Arena arena
    cdef int stages, total, order, degree, estimates, probes
    cdef double[2] probe_points, probe_factors
    cdef double exponent
    cdef double* c
    cdef Row* a
    cdef Row[2] errors
    cdef Row dense  # with TERMS weights for each stage, one for each power of theta

    cdef Row row(self, weights) except *


cdef inline inlined combine_few(double* out, const double* base, double h, const Row* row,
                                const double* slopes, size_t stride, int count) noexcept nogil:
    """`count` is a constant, at most 4, so that the sums stay in registers."""
    cdef double[4] sums
    cdef const double* slope
    cdef int j, k
    for k in range(count):
        sums[k] = 0
    for j in range(row.count):
        slope = slopes + row.stages[j] * stride
        for k in range(count):
            sums[k] += row.weights[j] * slope[k]
    for k in range(count):
        sums[k] = base[k] + h * sums[k]
    for k in range(count):
        out[k] = sums[k]


cdef inline inlined combine(double* out, const double* base, double h, const Row* row,
                            const double* slopes, int size) noexcept nogil:
    """out = base + h * (the row's sum of slopes)"""
    cdef int i = 0
    if size >= LONG:
        combine_long(out, base, h, row, slopes, size)
        return
    while i + 4 <= size:
        combine_few(out + i, base + i, h, row, slopes + i, size, 4)
        i += 4
    if size - i == 1:
        combine_few(out + i, base + i, h, row, slopes + i, size, 1)
    elif size - i == 2:
        combine_few(out + i, base + i, h, row, slopes + i, size, 2)
    elif size - i == 3:
        combine_few(out + i, base + i, h, row, slopes + i, size, 3)
