# The scale on which a state varies, where that is far below its value.

cimport cython

from pyide._core.memory cimport Arena


cdef struct Course:
    int component
    double tangent, slope  # the line from the last inflection or restart: its value now, its slope
    double rate  # of the state itself, now
    double turning  # the last change of that rate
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
