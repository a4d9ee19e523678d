# The modes that stay frozen during a step, and when the timed ones must flip.

from pyide._core.dynamics cimport Problem, Switch


cdef struct Level:
    double size  # of the terms of g, for its rounding error; negative in a branch not taken
    double g
    double slope, intercept  # of a timed switch


cdef class Switches:
    cdef Problem problem
    cdef const Switch* table
    cdef int count
    cdef int held  # one that a step saw cross although its rate says otherwise; or -1
    cdef Level* levels
    cdef double* jets
    cdef double* slack  # how far a located root left g from its threshold
    cdef double* seen  # g when the mode was last checked; NaN if it was not in use

    cdef double bound(self, int k, int side) noexcept nogil
    cdef double rate(self, int k) noexcept nogil
    cdef void measure(self) noexcept nogil
    cdef void measure_jets(self) noexcept nogil
    cdef bint settle(self) noexcept nogil
    cdef int pending(self, int k) noexcept nogil
    cdef int order_of_flip(self, int k, int direction) noexcept nogil
    cdef void motion_of_flip(self, int k, int direction, double* motion) noexcept nogil
    cdef double next_flip(self) noexcept nogil
    cdef double longest_lag(self) noexcept nogil
    cdef int ahead_of_time(self) noexcept nogil
