# Keeps steps short enough to follow the disturbances that grow.

cimport cython

from pyide._core.characteristic cimport Characteristic
from pyide._core.dynamics cimport Problem
from pyide._core.stepper cimport Stepper
from pyide._core.winding cimport Contour, Winding


# Whether the stepper's last step may have damped a mode that grows.
cdef bint may_hide_growth(Stepper stepper) noexcept nogil

# How many such steps of an explicit method it takes before the modes are worth examining.
cdef long long steps_unwatched(int states) noexcept nogil


@cython.final
cdef class Growth:
    cdef Problem problem
    cdef Characteristic matrix
    cdef Winding winding
    cdef double longest  # the step that follows every growing mode; infinite if any does
    cdef readonly double untold_at  # when the modes could first not be counted; or NaN
    cdef double stranded_at  # when a state first lay rounded onto an unstable rest; or NaN

    cdef double* state
    cdef double span
    cdef bint strict  # whether growth is to be followed as accurately as turning
    cdef double reach, turn  # the greatest real and imaginary step times rate that are followed
    cdef double top  # the frequency above which the current matrix has no root
    cdef double examined_at, examined_step
    cdef double jumped_at  # when the solution or its slope last jumped
    cdef double doubted_since  # when stability was last sure; infinite if it is now
    cdef double due_at  # the latest time for the next examination
    cdef double safe_until  # as far as extrapolated coefficients are plainly stable
    cdef double once_too_long  # the shortest step that was rejected for missing a mode
    cdef double wait  # steps until the next examination is due
    cdef double thrift  # how many times dearer than usual the last one was; at least 1
    cdef bint plain  # whether the last one needed no count
    cdef bint oscillated  # whether the modes that first set a limit came in pairs
    cdef bint limited  # whether any have
    cdef bint alert  # whether a mode was near to growing then
    cdef int resting  # states, at the last one

    cdef bint is_followed(self, Stepper stepper, double h) noexcept nogil
    cdef bint is_due(self, double t, double h, bint implicit) noexcept nogil
    cdef int count_growing(self, double duration) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef void update_limit(self, double t, double h) noexcept nogil
    cdef bint is_plainly_stable(self, double t, double h) noexcept nogil
    cdef bint postpone_lags(self, double t, double h) noexcept nogil
    cdef int leave_out_resting(self, bint settled) noexcept nogil
    cdef bint has_settled(self, int state) noexcept nogil
    cdef Contour contour(self, double h, double folds) noexcept nogil
    cdef int count_missed(self, double h, double folds) noexcept nogil
    cdef bint misses_growth(self, double t, double h) noexcept nogil
    cdef double examine(self, double t, double h) noexcept nogil
    cdef double step_for_lags(self, double shortest) noexcept nogil
