"""The loops that run on vector instructions."""

from libc.math cimport fabs

from pyide._core.history cimport larger, polynomial

cdef enum:
    LANES = LONG  # doubles that stay in registers while a row is summed


cdef cloned _combine(unaliased out, const double* base, double h, const Row* row,
                     const double* slopes, int size) noexcept nogil:
    cdef double[LANES] sums
    cdef const double* slope
    cdef double weight
    cdef int i = 0, j, k
    while i < size:
        i = min(i, size - LANES)  # the last group overlaps the one before
        for k in range(LANES):
            sums[k] = 0
        for j in range(row.count):
            slope, weight = slopes + <size_t> row.stages[j] * size + i, row.weights[j]
            for k in range(LANES):
                sums[k] += weight * slope[k]
        slope = base + i
        for k in range(LANES):
            (out + i)[k] = slope[k] + h * sums[k]
        i += LANES


cdef cloned _evaluate(unaliased out, const double* c, size_t stride, double theta,
                      int count) noexcept nogil:
    cdef size_t i
    for i in range(<size_t> count):
        out[i] = polynomial(c + i, stride, theta)


cdef cloned _square_columns(unaliased sums, const double* vector, const double* weights, int rows,
                            int width) noexcept nogil:
    cdef size_t k
    cdef int _row
    for k in range(<size_t> width):
        sums[k] = 0
    for _row in range(rows):
        for k in range(<size_t> width):
            sums[k] += (vector[k] * weights[k]) * (vector[k] * weights[k])
        vector, weights = vector + width, weights + width


cdef cloned _weigh(unaliased weights, const double* atol, double rtol, const double* a,
                   const double* b, int size) noexcept nogil:
    cdef size_t i
    for i in range(<size_t> size):
        weights[i] = 1 / (atol[i] + rtol * larger(fabs(a[i]), fabs(b[i])))


cdef inline void add_multiple(unaliased out, double value, const double* source,
                              size_t width) noexcept nogil:
    cdef size_t p = 0, k
    while p + 4 <= width:
        for k in range(4):
            out[p + k] += value * source[p + k]
        p += 4
    while p < width:
        out[p] += value * source[p]
        p += 1


cdef cloned _multiply_sparse(double* out, int stride, const Entry* entries, const double* values,
                             int count, const double** sources, int width) noexcept nogil:
    cdef int k
    for k in range(count):
        if values[k] != 0:  # the source of a branch that is not taken holds nothing
            add_multiple(out + <size_t> entries[k].state * stride, values[k],
                         sources[entries[k].source], width)


cdef cloned _take_moments(unaliased sums, const double* table, const double* values, int stride,
                          int count) noexcept nogil:
    cdef double[MOMENTS] totals
    cdef double mass = 0, value
    cdef int j, m
    for m in range(MOMENTS):
        totals[m] = 0
    for j in range(count):
        value = values[j * stride]
        for m in range(MOMENTS):
            totals[m] += table[m] * value
        mass += table[MOMENTS - 1] * fabs(value)
        table += MOMENTS
    for m in range(MOMENTS):
        sums[m] = totals[m]
    sums[MOMENTS - 1] = mass


cdef void combine_long(double* out, const double* base, double h, const Row* row,
                       const double* slopes, int size) noexcept nogil:
    _combine(out, base, h, row, slopes, size)


cdef void evaluate_long(double* out, const double* c, size_t stride, double theta,
                        int count) noexcept nogil:
    _evaluate(out, c, stride, theta, count)


cdef void square_columns(double* sums, const double* vector, const double* weights, int rows,
                         int width) noexcept nogil:
    _square_columns(sums, vector, weights, rows, width)


cdef void weigh(double* weights, const double* atol, double rtol, const double* a, const double* b,
                int size) noexcept nogil:
    _weigh(weights, atol, rtol, a, b, size)


cdef void multiply_sparse(double* out, int stride, const Entry* entries, const double* values,
                          int count, const double** sources, int width) noexcept nogil:
    _multiply_sparse(out, stride, entries, values, count, sources, width)


cdef void take_moments(double* sums, const double* table, const double* values, int stride,
                       int count) noexcept nogil:
    _take_moments(sums, table, values, stride, count)
