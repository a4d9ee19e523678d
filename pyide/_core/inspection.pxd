# Looks inside a step that has passed its error test, for what its stages may have missed.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.intervals cimport Sampling
from pyide._core.stepper cimport Stepper
from pyide._core.tape cimport Interval
from pyide._core.tolerances cimport Tolerances


@cython.final
cdef class Inspector:
    cdef Problem problem
    cdef Tolerances tolerances
    cdef double h  # of the step's polynomial
    cdef int boxes_left
    cdef double safe_length  # after a failure: how far the next attempt should go
    cdef bint found_pole  # whether that failure was at a pole
    cdef Interval* bounds  # of the outputs of the rates function
    cdef double* amounts  # what each of them hides
    cdef double* concealed  # and what that means for each component
    cdef double* weights
    cdef double* state
    cdef double* slope
    cdef double* defect  # the mean over a box
    cdef double* response  # the error that it would cause if it lasted for the whole step
    cdef double* missed  # the error from the boxes that are done

    cdef void begin_step(self) noexcept nogil
    cdef bint passes(self, Stepper stepper, double end) noexcept nogil
    cdef Sampling sampling(self, double length) noexcept nogil
    cdef bint inspect(self, Stepper stepper, double a, double b, bint whole) noexcept nogil
    cdef bint fail(self, double a, double b) noexcept nogil
    cdef double may_hide(self, double a, double b, Sampling* sampling) noexcept nogil
    cdef void add_defect(self, double t, double weight) noexcept nogil
    cdef void add_defect_of_state(self, double t, double weight) noexcept nogil
    cdef void probe(self, Stepper stepper, double a, double b) noexcept nogil
    cdef void respond(self, Stepper stepper, double length) noexcept nogil
    cdef double error_within(self, double length) noexcept nogil
    cdef bint leaps_pole(self, Stepper stepper, double a, double b,
                         const Sampling* sampling) noexcept nogil
    cdef bint leaps_rest_point(self, Stepper stepper, double a, double b) noexcept nogil
