# Chooses step sizes. It knows nothing of methods but the exponent of their error.

cimport cython

from pyide._core.dynamics cimport Problem


@cython.final
cdef class Controller:
    cdef Problem problem
    cdef double h  # the step that it would take if nothing were in the way
    cdef double longest
    cdef int steps  # if not 0, the number of equal steps, with no error control
    cdef bint anchored  # whether equal steps count from the last breakpoint, and not from the start
    cdef double last_h, last_error
    cdef bint rejected  # whether the last attempt was

    cdef void begin(self, double exponent, double stop) noexcept nogil
    cdef double target(self, double h, double stop) noexcept nogil
    cdef void accept(self, double h, double error, double exponent) noexcept nogil
    cdef void reject(self, double h, double error, double exponent) noexcept nogil
    cdef double* work
