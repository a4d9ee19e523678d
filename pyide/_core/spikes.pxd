# Watches the sensitivities for the ways in which they lose digits that error control cannot see.

cimport cython

from pyide._core.dynamics cimport Problem


cdef struct Halt:
    double time
    double loss  # what the sensitivity would have gained, had it gone on as long again


@cython.final
cdef class Spikes:
    cdef Problem problem
    cdef double* crests  # the largest that each component has risen to, other than by a jump
    cdef double* peaks  # the largest that it has been
    cdef double* speeds  # the size of its rate over the last few steps
    cdef double* areas  # the integral of its size over time
    cdef double* forced  # the largest from which it has been forced down fast
    cdef double* work
    cdef double time
    cdef Halt* halts  # for each component

    cdef void follow(self) noexcept nogil
    cdef inline bint drops_from_peak(self, int c) noexcept nogil
    cdef void look_for_forced_falls(self, int first, int last) noexcept nogil
    cdef void watch_for_halt(self, int first) noexcept nogil
    cdef inline bint has_halted(self, int c) noexcept nogil
    cdef double first_halt(self) noexcept nogil
    cdef double spike(self, bint forced, int block, double scale) noexcept nogil
    cdef bint in_doubt(self, const double* scales) noexcept nogil
