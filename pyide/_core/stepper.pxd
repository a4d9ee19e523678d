# What the driver asks of a method. A stepper never changes the problem's state or slope.

from pyide._core.dynamics cimport Problem


cdef enum Outcome:
    ESTIMATED  # `error` holds the estimate, in units of the tolerance
    UNDEFINED  # the right side was not finite
    UNCONVERGED  # the iteration within the step failed


cdef enum Guess:
    FROM_SLOPE
    FROM_LAST_STEP


cdef class Stepper:
    cdef Problem problem
    cdef int order  # of the method
    cdef int degree  # of its polynomials
    cdef double exponent  # the error estimate grows as h^(1/exponent)
    cdef bint adaptive
    cdef bint implicit
    cdef bint looks_back  # whether its stages lie in the past, so that each breakpoint is a start

    # The result of `attempt`. If its error is at most 1, the provisional step is its polynomial.
    cdef double error
    cdef double* state
    cdef double* slope
    cdef double stiffness  # the step times the largest eigenvalue, roughly
    cdef double fastest  # the same, whatever holds the step back; infinite if nothing moves
    cdef double pace  # the step times the rate at which the solution itself turns

    cdef Guess guess  # where the next first guess of the polynomial comes from

    cdef void restart(self, int order) noexcept nogil
    cdef double shape(self, double h) noexcept nogil
    cdef Outcome attempt(self, double h) noexcept nogil
    cdef void polish(self, double t, double* state) noexcept nogil
    cdef bint respond(self, double* defect, double h) noexcept nogil
    cdef void accepted(self) noexcept nogil
    cdef void predict(self, double h) noexcept nogil
