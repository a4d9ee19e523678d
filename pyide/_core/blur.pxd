# Crossings of a threshold that the solution's own error may have made, as when a state that only
# tends to a threshold wavers about it.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.roots cimport Root
from pyide._core.switches cimport Switches


@cython.final
cdef class Blur:
    cdef Problem problem
    cdef Switches switches
    cdef readonly double first  # the time of the first such crossing that changed much; or NaN
    cdef int last  # the switch of the last one, whatever it changed; or -1
    cdef double length  # of the step on which one has just been found; else 0
    cdef double* state  # before its restart
    cdef double* slope
    cdef double* weights

    cdef void examine(self, Root root, double end) noexcept nogil
    cdef void before_restart(self) noexcept nogil
    cdef void after_restart(self, bint stopped) noexcept nogil
