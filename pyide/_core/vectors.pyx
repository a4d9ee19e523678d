"""The loops that run on vector instructions."""

from libc.math cimport fabs
from libc.string cimport memcpy

from pyide._core.history cimport TERMS, first_derivative, larger, polynomial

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


cdef inline inlined expand_few(unaliased c, double h, const Row* dense, const double* slopes,
                               size_t stride, int count) noexcept nogil:
    cdef double[TERMS][4] sums
    cdef double[4] differences
    cdef int j, k, power
    for power in range(1, TERMS):
        for k in range(count):
            sums[power][k] = 0
    for j in range(dense.count):
        for k in range(count):
            differences[k] = slopes[dense.stages[j] * stride + k] - slopes[k]
        for power in range(1, TERMS):
            for k in range(count):
                sums[power][k] += (dense.weights + j * TERMS)[power] * differences[k]
    for k in range(count):
        c[stride + k] = h * slopes[k] + h * sums[1][k]
    for power in range(2, TERMS):
        for k in range(count):
            c[power * stride + k] = h * sums[power][k]


cdef cloned _expand(unaliased c, const double* state, double h, const Row* dense,
                    const double* slopes, size_t size) noexcept nogil:
    cdef size_t i = 0
    memcpy(c, state, size * sizeof(double))
    while i + 4 <= size:
        expand_few(c + i, h, dense, slopes + i, size, 4)
        i += 4
    if size & 2:
        expand_few(c + i, h, dense, slopes + i, size, 2)
    if size & 1:
        expand_few(c + size - 1, h, dense, slopes + size - 1, size, 1)


cdef cloned _defect(unaliased out, const double* c, double theta, double h, const double* slope,
                    size_t size) noexcept nogil:
    cdef size_t i = 0, k
    while i + 4 <= size:
        for k in range(4):
            out[i + k] = first_derivative(c + i + k, size, theta) - h * slope[i + k]
        i += 4
    for k in range(size % 4):
        out[i + k] = first_derivative(c + i + k, size, theta) - h * slope[i + k]


cdef cloned _evaluate(unaliased out, const double* c, size_t stride, double theta,
                      int count) noexcept nogil:
    cdef size_t i
    for i in range(<size_t> count):
        out[i] = polynomial(c + i, stride, theta)


cdef cloned _find_largest(double* out, const double* vector, const double* weights,
                          int size) noexcept nogil:
    find_largest(out, vector, weights, size)


cdef cloned _weigh(unaliased weights, const double* atol, double rtol, const double* a,
                   const double* b, int size) noexcept nogil:
    cdef size_t i
    for i in range(<size_t> size):
        weights[i] = 1 / (atol[i] + rtol * larger(fabs(a[i]), fabs(b[i])))


cdef inline inlined multiply_row(unaliased out, int first, int end, const int* columns,
                                 const double* values, const double** sources, size_t offset,
                                 int count) noexcept nogil:
    cdef double[LANES] sums
    cdef const double* source
    cdef int k, p
    for p in range(count):
        sums[p] = 0
    for k in range(first, end):
        if values[k] != 0:  # the source of a branch that is not taken holds nothing
            source = sources[columns[k]] + offset
            for p in range(count):
                sums[p] += values[k] * source[p]
    for p in range(count):
        out[offset + p] = sums[p]


cdef cloned _multiply_sparse(double* out, int stride, int rows, const int* ends, const int* columns,
                             const double* values, const double** sources,
                             int width) noexcept nogil:
    cdef int first = 0, i, p
    for i in range(rows):
        p = 0
        while p + LANES <= width:
            multiply_row(out, first, ends[i], columns, values, sources, p, LANES)
            p += LANES
        while p < width:  # the last group overlaps the one before
            multiply_row(out, first, ends[i], columns, values, sources, min(p, width - 4), 4)
            p += 4
        out, first = out + stride, ends[i]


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


cdef void expand(double* c, const double* state, double h, const Row* dense, const double* slopes,
                 int size) noexcept nogil:
    _expand(c, state, h, dense, slopes, size)


cdef void defect(double* out, const double* c, double theta, double h, const double* slope,
                 int size) noexcept nogil:
    _defect(out, c, theta, h, slope, size)


cdef void evaluate_long(double* out, const double* c, size_t stride, double theta,
                        int count) noexcept nogil:
    _evaluate(out, c, stride, theta, count)


cdef void find_largest_long(double* out, const double* vector, const double* weights,
                            int size) noexcept nogil:
    _find_largest(out, vector, weights, size)


cdef void weigh(double* weights, const double* atol, double rtol, const double* a, const double* b,
                int size) noexcept nogil:
    _weigh(weights, atol, rtol, a, b, size)


cdef void multiply_sparse(double* out, int stride, int rows, const int* ends, const int* columns,
                          const double* values, const double** sources, int width) noexcept nogil:
    _multiply_sparse(out, stride, rows, ends, columns, values, sources, width)


cdef void take_moments(double* sums, const double* table, const double* values, int stride,
                       int count) noexcept nogil:
    _take_moments(sums, table, values, stride, count)
