# The scale on which a state varies, where that is far below its value.

cimport cython

from pyide._core.memory cimport Arena


cdef struct Course:
    int component
    double tangent, slope  # a line that touches its course: the value now, and the slope
    double turn  # the furthest that the state's rate has been from that slope
    double spread  # the furthest that the state has been from such a line


@cython.final
cdef class Spreads:
    cdef Course* courses
    cdef int count
    cdef int* narrow  # the courses whose spread may set their tolerance
    cdef int narrow_count
    cdef double time, rtol

    cdef void follow(self, double t, const double* state, const double* slope) noexcept nogil
    cdef void tighten(self, double* weights, const double* atol, const double* state,
                      const double* other, double h) noexcept nogil
    cdef double size_of(self, int component, double value) noexcept nogil
    cdef bint give_up(self) noexcept nogil
