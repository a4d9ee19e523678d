# The coefficients of an explicit Runge-Kutta method, and the sum that forms a stage.

from pyide._core.history cimport TERMS
from pyide._core.memory cimport Arena
from pyide._core.vectors cimport LONG, Row, combine_long


cdef class Formula:
    cdef Arena arena
    cdef int stages, total, order, estimates, probes
    cdef double[2] probe_points, probe_factors
    cdef double exponent
    cdef double* c
    cdef Row* a
    cdef Row[2] errors
    cdef Row[TERMS] dense
    cdef int* is_dense  # whether each stage has a weight in the dense output
    cdef Row first  # takes the first stage alone
    cdef Row[2] probe_slopes  # takes a polynomial's coefficients to its slope at each probe

    cdef Row row(self, weights) except *


cdef inline void combine(double* out, const double* base, double h, const Row* row,
                         const double* slopes, int size) noexcept nogil:
    """out = base + h * (the row's sum of slopes), four components at a time."""
    cdef double s0, s1, s2, s3, weight
    cdef const double* slope
    cdef int i = 0, j
    if size >= LONG:
        combine_long(out, base, h, row, slopes, size)
        return
    while i + 4 <= size:
        s0 = s1 = s2 = s3 = 0
        for j in range(row.count):
            slope, weight = slopes + <size_t> row.stages[j] * size + i, row.weights[j]
            s0 += weight * slope[0]
            s1 += weight * slope[1]
            s2 += weight * slope[2]
            s3 += weight * slope[3]
        out[i], out[i + 1] = base[i] + h * s0, base[i + 1] + h * s1
        out[i + 2], out[i + 3] = base[i + 2] + h * s2, base[i + 3] + h * s3
        i += 4
    if i + 2 <= size:
        s0 = s1 = 0
        for j in range(row.count):
            slope, weight = slopes + <size_t> row.stages[j] * size + i, row.weights[j]
            s0 += weight * slope[0]
            s1 += weight * slope[1]
        out[i], out[i + 1] = base[i] + h * s0, base[i + 1] + h * s1
        i += 2
    if i < size:
        s0 = 0
        for j in range(row.count):
            s0 += row.weights[j] * slopes[<size_t> row.stages[j] * size + i]
        out[i] = base[i] + h * s0
