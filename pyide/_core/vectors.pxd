# Loops over long vectors. Each is built for several instruction sets, one of which is chosen when
# the module loads. None reorders a sum, so all give the same bits.

from pyide._core.history cimport polynomial

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define CLONED __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #else
    #define CLONED void
    #endif
    #ifdef _MSC_VER
    #define __restrict__ __restrict
    #endif
    typedef double *__restrict__ unaliased;
    """
    ctypedef void cloned "CLONED"
    ctypedef double* unaliased

cdef enum:
    LONG = 16  # a shorter vector is better served by an inline loop
    MOMENTS = 8


cdef struct Row:
    # The weights of a tableau's row that are not zero, and their stages.
    int count
    int* stages
    double* weights


cdef struct Entry:
    # Of a sparse Jacobian: it multiplies the sensitivities of a source into those of a state.
    int state, source


# out = base + h * (the row's sum of slopes), for a size of LONG or more.
cdef void combine_long(double* out, const double* base, double h, const Row* row,
                       const double* slopes, int size) noexcept nogil

# Each of `count` neighbouring polynomials at theta.
cdef void evaluate_long(double* out, const double* c, size_t stride, double theta,
                        int count) noexcept nogil


cdef inline void evaluate_run(double* out, const double* c, size_t stride, double theta,
                              int count) noexcept nogil:
    cdef int i
    if count >= LONG // 2:
        evaluate_long(out, c, stride, theta, count)
    else:
        for i in range(count):
            out[i] = polynomial(c + i, stride, theta)


# sums[k] = the sum of (vector * weights)^2 over column k of `rows` rows of `width`.
cdef void square_columns(double* sums, const double* vector, const double* weights, int rows,
                         int width) noexcept nogil

# weights = 1 / (atol + rtol * max(|a|, |b|))
cdef void weigh(double* weights, const double* atol, double rtol, const double* a, const double* b,
                int size) noexcept nogil

# out[state * stride + p] += values[k] * sources[source][p], for each entry k and p < width.
cdef void multiply_sparse(double* out, int stride, const Entry* entries, const double* values,
                          int count, const double** sources, int width) noexcept nogil

# sums[m] = the sum over `count` nodes of table[node][m] * value; the last of its absolute value.
cdef void take_moments(double* sums, const double* table, const double* values, int stride,
                       int count) noexcept nogil
