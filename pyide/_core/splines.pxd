# Inputs: piecewise polynomials in one or two arguments, or Python callables.
#
# The mode of an argument is the number of its piece. It is -1 or `pieces` outside the knots of a
# bounded spline, and counts on without end for a periodic one.

from cpython.object cimport PyObject


cpdef enum Outside:
    BOUNDED
    EXTRAPOLATED
    PERIODIC


cpdef enum:
    # The order of a jump whose place belongs to the piece below. Its knot lies one double higher.
    RAISED = -1


cdef struct Axis:
    int pieces
    int terms
    Outside outside
    const double* knots
    const double* centres  # each piece is a polynomial in the distance from its centre
    const int* orders  # of the lowest derivative that jumps at each knot


cdef struct Spline:
    Axis[2] axes
    const double* coefficients  # [piece of x][piece of y][power of x][power of y]
    PyObject* function  # or NULL


cdef double knot_below(const Axis* axis, double mode) noexcept nogil
cdef int knot_order(const Axis* axis, double mode) noexcept nogil
cdef double find_piece(const Axis* axis, double x) noexcept nogil
cdef double find_piece_at_knot(const Axis* axis, double x) noexcept nogil
cdef bint is_outside(const Axis* axis, double x, double mode) noexcept nogil
cdef double evaluate_spline(const Spline* spline, const double* x, const double* modes,
                            const int* orders) noexcept nogil


cdef class Input:
    cdef Spline spline
    cdef readonly tuple parts
