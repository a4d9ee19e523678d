# Finds the stretches of a solution on which its motion is hardly larger than its errors.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.stepper cimport Stepper


@cython.final
cdef class Lull:
    cdef Problem problem
    cdef double least_motion  # in errors of the step, for a state not to be still
    cdef int weight  # of the evidence that the last steps were in a lull
    cdef double began
    cdef bint has_ended  # whether the last step came out of one
    cdef double* weights
    cdef bint was_coarse  # whether any step has curved a state by little more than its error
    cdef bint was_still  # whether any step has moved a state by little more than its error

    cdef void note_step(self, Stepper stepper, bint held) noexcept nogil
    cdef bint is_still(self, Stepper stepper) noexcept nogil
