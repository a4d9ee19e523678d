"""Relative tolerances for states whose value says nothing of their scale.

A time stamp, an absolute pressure and the phase of a fast oscillator are large only because of
where they are counted from, or of a uniform drift. The methods follow such a line exactly. What
they must resolve is the *spread*: how far the state curves away from it. So `rtol` applies to a
multiple of the spread, if that is less than the value.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite

from pyide._core.history cimport larger, smaller

cdef double SPREADS = 30  # in the scale of a state; so most states keep their value as their scale
cdef double TURNED_BACK = 0.5  # of the furthest that a rate has turned; noise does not reach that
cdef double LEAST_TOLERANCE = 1e-11  # of the value: far enough above its rounding and its noise


@cython.final
cdef class Spreads:
    def __init__(self, Arena arena, components, double rtol):
        self.count, self.rtol, self.time = len(components), rtol, NAN
        self.courses = <Course*> arena.take(self.count * sizeof(Course))
        self.narrow = arena.integers(self.count)
        for k, component in enumerate(components):
            self.courses[k].component = component

    cdef void follow(self, double t, const double* state, const double* slope) noexcept nogil:
        """Take in the state, after a step or a restart. A line is drawn anew once the rate turns
        back, since a ripple would otherwise seem to lead ever further from it."""
        cdef double h = t - self.time, value, rate
        cdef Course* course
        cdef int k
        self.time, self.narrow_count = t, 0
        for k in range(self.count):
            course = &self.courses[k]
            value, rate = state[course.component], slope[course.component]
            rate = rate if isfinite(rate) else 0
            if h > 0:
                course.tangent += h * course.slope
                course.spread = larger(fabs(value - course.tangent), course.spread)
                course.turn = larger(fabs(rate - course.slope), course.turn)
            if not h > 0 or fabs(rate - course.slope) < TURNED_BACK * course.turn:
                course.tangent, course.slope, course.turn = value, rate, 0
            if SPREADS * course.spread < fabs(value) + (2 * fabs(h * rate) if h > 0 else 0):
                self.narrow[self.narrow_count] = k
                self.narrow_count += 1

    cdef void tighten(self, double* weights, const double* atol, const double* state,
                      const double* other, double h) noexcept nogil:
        """Raise the weights of the errors on a step of length h, which ends at `other`."""
        cdef const Course* course
        cdef double spread
        cdef int k, c
        for k in range(self.narrow_count):
            course = &self.courses[self.narrow[k]]
            c = course.component
            spread = larger(fabs(other[c] - course.tangent - h * course.slope), course.spread)
            weights[c] = larger(weights[c], 1 / (
                atol[c] + self.rtol * SPREADS * spread + LEAST_TOLERANCE * fabs(state[c])
            ))

    cdef double size_of(self, int component, double value) noexcept nogil:
        """What `rtol` applies to, for a component with this value."""
        cdef int first = 0, last = self.count - 1, middle
        while first < last:
            middle = (first + last) // 2
            if self.courses[middle].component < component:
                first = middle + 1
            else:
                last = middle
        if self.count == 0 or self.courses[first].component != component:
            return fabs(value)
        return smaller(fabs(value), (
            SPREADS * self.courses[first].spread + LEAST_TOLERANCE / self.rtol * fabs(value)
        ))

    cdef bint give_up(self) noexcept nogil:
        """No step succeeds. Go back to the values as scales, and say whether that is a change."""
        cdef int k, count = self.narrow_count
        for k in range(count):
            self.courses[self.narrow[k]].spread = INFINITY
        self.narrow_count = 0
        return count > 0
