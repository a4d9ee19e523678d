# Follows the rounding error of each state that has come to rest in its last digits.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.tolerances cimport Tolerances


cdef struct Rest:
    double value  # of the state, when it was last seen
    bint moving  # whether its last step changed more than its last digits
    bint excused  # whether it is held at rest by something other than its own rate
    double error  # what rounding has cost it; 0 if that is not being followed
    double growth  # the derivative of its rate by itself; NaN until that is measured
    double measured_at


@cython.final
cdef class Saturation:
    cdef Problem problem
    cdef Tolerances tolerances
    cdef Rest* rests  # one for each state
    cdef double time  # when the states were last seen
    cdef double lost_at  # when rounding first came to decide a state's course; or NaN

    cdef void follow(self) noexcept nogil
    cdef inline void note_step(self, Rest* rest, int component, double h) noexcept nogil
    cdef void measure(self, int state) noexcept nogil
