# The linear algebra of a collocation step: exact Jacobians, and the matrices made from them.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.evaluator cimport Evaluator
from pyide._core.history cimport TERMS
from pyide._core.matrix cimport Matrix

cdef enum:
    MOST = 5  # stages


cdef struct Collocation:
    # The stage increments Z solve inverse Z = h F(Z), and inverse = forward D backward, where D
    # has the real eigenvalue first and then a block [[a, -b], [b, a]] for each complex pair.
    double[MOST] c
    double[MOST][MOST] inverse
    double[MOST][MOST] forward
    double[MOST][MOST] backward
    double[MOST][MOST] diagonal
    double[MOST][TERMS] basis  # the polynomial that is 1 at one node, 0 at the others and at 0
    double[MOST][MOST] powers  # the same, transposed, from the first power
    double probe  # where in the step the defect is measured
    double caution  # the factor from the filtered defect to the error of the dense output
    int stages


# Multiply the stages of each component by a matrix. `out` may be `vectors`.
cdef void mix(double* out, const double* matrix, int stages, const double* vectors,
              size_t size) noexcept nogil


@cython.final
cdef class Newton:
    cdef Problem problem
    cdef Evaluator evaluator
    cdef Collocation method
    cdef int instant_function, memory_function
    cdef tuple arrays  # keeps those below alive
    cdef const int* rows
    cdef const int* columns
    cdef const int* colours
    cdef const int* ends  # of each colour among the entries, which are sorted by it
    cdef const int* positions
    cdef int entries, colour_count, width
    cdef double* instant  # df/dy, one number an entry
    cdef double* memory  # dF_j/dZ_k through the step's own polynomial, for each j and k
    cdef double* lumped  # df/dy, and the response to a change of all stages alike
    cdef double* other  # the same at another stage, and room to compute it
    cdef double* direction
    cdef double* work
    cdef Matrix[3] parts  # for the real eigenvalue, and for each pair
    cdef Matrix whole
    cdef bint coupled  # whether `memory` is in use, so that the stages cannot be separated

    cdef int make(self, Matrix* matrix, int count, fill) except -1
    cdef void differentiate(self, int function, double t, const double* state,
                            double* out) noexcept nogil
    cdef void linearise(self, double h, const double* stages, bint coupled) noexcept nogil
    cdef bint has_faded(self, double t, const double* state, double h,
                        const double* weights) noexcept nogil
    cdef bint refilter(self, double h) noexcept nogil
    cdef bint outruns_growth(self, double h) noexcept nogil
    cdef bint factor_real(self, double h) noexcept nogil
    cdef void assemble(self, Matrix* matrix, int first, int count, double h) noexcept nogil
    cdef bint factorise(self, double h) noexcept nogil
    cdef void solve_in(self, const Matrix* matrix, int count, double* vectors,
                       size_t stride) noexcept nogil
    cdef void solve_stages(self, double* residuals) noexcept nogil
    cdef void filter(self, double* vector) noexcept nogil
    cdef double spectral_radius(self, const double* weights) noexcept nogil
