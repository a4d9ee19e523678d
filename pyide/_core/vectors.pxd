# Loops over long vectors. Each is built for several instruction sets, one of which is chosen when
# the module loads. None reorders a sum, so all give the same bits.

from libc.math cimport fabs
from libc.string cimport memcpy

from pyide._core.history cimport polynomial

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define CLONED __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #define APART __attribute__((noinline)) void
    #define INLINED __attribute__((always_inline)) void
    #else
    #define CLONED void
    #define APART void
    #define INLINED void
    #endif
    #ifdef _MSC_VER
    #define __restrict__ __restrict
    #endif
    typedef double *__restrict__ unaliased;
    """
    ctypedef void cloned "CLONED"
    ctypedef void apart "APART"  # a rare path, which must not weigh on its caller
    ctypedef void inlined "INLINED"  # so that it is built for its caller's instruction set
    ctypedef double* unaliased

cdef enum:
    LONG = 16  # a shorter vector is better served by an inline loop
    FEW = 8
    MOMENTS = 8


cdef struct Row:
    # The weights of a tableau's row that are not zero, and their stages.
    int count
    int* stages
    double* weights


# out = base + h * (the row's sum of slopes), for a size of LONG or more.
cdef void combine_long(double* out, const double* base, double h, const Row* row,
                       const double* slopes, int size) noexcept nogil

# A step's polynomials from its slopes. Each slope enters less the first, which keeps the large
# weights of a dense output from cancelling.
cdef void expand(double* c, const double* state, double h, const Row* dense, const double* slopes,
                 int size) noexcept nogil

# out = the derivative of the polynomials at theta - h * slope
cdef void defect(double* out, const double* c, double theta, double h, const double* slope,
                 int size) noexcept nogil

# Each of `count` neighbouring polynomials at theta.
cdef void evaluate_long(double* out, const double* c, size_t stride, double theta,
                        int count) noexcept nogil


cdef inline inlined evaluate_few(unaliased out, const double* c, size_t stride, double theta,
                                 int count) noexcept nogil:
    """Fewer than FEW. Loops of a fixed length need no tests before they use vector instructions."""
    cdef int i
    if count & 4:
        for i in range(4):
            out[i] = polynomial(c + i, stride, theta)
        out, c = out + 4, c + 4
    if count & 2:
        for i in range(2):
            out[i] = polynomial(c + i, stride, theta)
        out, c = out + 2, c + 2
    if count & 1:
        out[0] = polynomial(c, stride, theta)


cdef inline void evaluate_run(double* out, const double* c, size_t stride, double theta,
                              int count) noexcept nogil:
    if count >= FEW:
        evaluate_long(out, c, stride, theta, count)
    else:
        evaluate_few(out, c, stride, theta, count)


cdef inline inlined find_largest(double* out, const double* vector, const double* weights,
                                 int size) noexcept nogil:
    """Without their signs, doubles are in the order of their bits, and NaN comes last."""
    cdef long long bits, largest = 0
    cdef double product
    cdef int i
    for i in range(size):
        product = fabs(vector[i] * weights[i])
        memcpy(&bits, &product, sizeof(double))
        largest = max(largest, bits)
    memcpy(out, &largest, sizeof(double))


cdef void find_largest_long(double* out, const double* vector, const double* weights,
                            int size) noexcept nogil


cdef inline double largest_product(const double* vector, const double* weights,
                                   int size) noexcept nogil:
    """The largest |vector * weights|, or NaN if there is one."""
    cdef double largest
    if size >= LONG:
        find_largest_long(&largest, vector, weights, size)
    else:
        find_largest(&largest, vector, weights, size)
    return largest


# weights = 1 / (atol + rtol * max(|a|, |b|))
cdef void weigh(double* weights, const double* atol, double rtol, const double* a, const double* b,
                int size) noexcept nogil

# out[i * stride + p] = the sum of values[k] * sources[columns[k]][p] over the entries k of row i,
# which end at ends[i]; for p < width, which is 4 or more.
cdef void multiply_sparse(double* out, int stride, int rows, const int* ends, const int* columns,
                          const double* values, const double** sources, int width) noexcept nogil

# sums[m] = the sum over `count` nodes of table[node][m] * value; the last of its absolute value.
cdef void take_moments(double* sums, const double* table, const double* values, int stride,
                       int count) noexcept nogil
