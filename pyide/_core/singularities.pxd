# Carries the solution over the last instant before, or the first after, a point at which a rate is
# infinite but integrable, as that of a Weibull input is.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.tails cimport Tail


@cython.final
cdef class SingularStep:
    cdef Problem problem
    cdef Tail* tails  # the change of each component
    cdef double* errors  # of those changes
    cdef double* samples
    cdef double* state
    cdef double* weights

    cdef double leave(self, double stop) noexcept nogil
    cdef bint reach(self, double end) noexcept nogil
    cdef double run_out(self, double reach) noexcept nogil
    cdef double try_leaving(self, double length, bint readable) noexcept nogil
    cdef void allow_overshoot(self) noexcept nogil
    cdef void fit(self, double point, double end, bint curved) noexcept nogil
    cdef double error_norm(self) noexcept nogil
    cdef void write(self, double end) noexcept nogil
