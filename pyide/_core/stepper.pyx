"""The base of the steppers."""

from libc.string cimport memcpy

from pyide._core.history cimport (
    Past, coefficients, extrapolate, provisional, set_taylor, step_at,
)


cdef class Stepper:
    cdef void restart(self, int order) noexcept nogil:
        """The solution has passed a breakpoint of this order."""
        if order <= 2:
            self.guess = FROM_SLOPE

    cdef double shape(self, double h) noexcept nogil:
        """A step no longer than h that suits the method."""
        return h

    cdef Outcome attempt(self, double h) noexcept nogil:
        return UNDEFINED

    cdef void polish(self, double t, double* state) noexcept nogil:
        """Improve a state that was read from inside the step, before the solve goes on from it."""

    cdef bint respond(self, double* defect, double h) noexcept nogil:
        """Turn a defect into the error that it would cause if it lasted for the last attempt, of
        length h. False if that attempt failed too early to tell."""
        cdef int i
        for i in range(self.problem.layout.size):
            defect[i] *= h
        return True

    cdef void accepted(self) noexcept nogil:
        self.guess = FROM_LAST_STEP

    cdef void predict(self, double h) noexcept nogil:
        """A first guess of the step's polynomial, for lags shorter than the step."""
        cdef Past* past = self.problem.past
        cdef double t = self.problem.t
        if self.guess == FROM_SLOPE:
            set_taylor(past, t, h, self.problem.state, self.problem.slope, NULL)
            return
        extrapolate(past, step_at(past, past.steps.count - 2), t, h)
        memcpy(coefficients(provisional(past)), self.problem.state, past.size * sizeof(double))
