# Samples the solution as it grows, so that old steps can be dropped.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.switches cimport Switches


@cython.final
cdef class Recorder:
    cdef object arrays
    cdef const double* times
    cdef const Py_ssize_t* order
    cdef double* out
    cdef Py_ssize_t count, done, block_stride, state_stride
    cdef int states
    cdef bint forgets
    cdef int next_check  # the number of stored steps at which to look again
    cdef double longest  # lag so far

    cdef void record(self, Problem problem, bint finished) noexcept nogil
    cdef void keep_up(self, Problem problem, Switches switches) noexcept nogil
