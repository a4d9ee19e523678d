# Counts the modes that grow, by the argument principle.

cimport cython

from pyide._core.characteristic cimport Characteristic

cdef enum:
    UNKNOWN = -1  # in place of a count that would take too long


cdef struct Contour:
    # It starts on the real axis at least + reach, follows a quarter of an ellipse to
    # least + i*frequency, and then goes up to infinity, or down to the real axis.
    double least  # the slowest growth that counts
    double reach, frequency


@cython.final
cdef class Winding:
    cdef Characteristic matrix
    cdef double complex* pivots
    cdef double complex* next_pivots
    cdef double* phases  # of each lag
    cdef double* next_phases
    cdef double complex rate  # where `pivots` holds
    cdef int half_turns  # of all pivots so far, clockwise
    cdef double samples_left
    cdef double tilt  # of the contour, to the right
    cdef bint neared  # whether a root lay near the last contour

    cdef double dominant_from(self, double radius) noexcept nogil
    cdef bint steepen(self) noexcept nogil
    cdef bint is_blunt(self) noexcept nogil
    cdef void begin(self, const Contour* contour) noexcept nogil
    cdef bint move(self, double complex rate, double stride, bint exact) noexcept nogil
    cdef bint sample(self, double complex rate, double stride) noexcept nogil
    cdef bint follow_ellipse(self, const Contour* contour, bint exact) noexcept nogil
    cdef bint follow_line(self, const Contour* contour, double end, bint exact) noexcept nogil
    cdef int count_outside(self, const Contour* contour, double top) noexcept nogil
    cdef int count_inside(self, const Contour* contour) noexcept nogil
