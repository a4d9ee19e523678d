"""States that saturate: a gene that fixes at 1, or a population that reaches its capacity.

A double cannot hold such a state's distance from its equilibrium once that is below the last digit.
If the equilibrium later turns unstable, it is that distance which decides when the state leaves.
No tolerance helps, and short steps hide the loss from lulls.pyx and growth.pyx. So the rounding
error is carried along by the state's own linearised rate, to see whether it ever matters.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, exp, fabs, isfinite, isnan

from pyide._core.history cimport larger, smaller
from pyide._core.tape cimport Fault

cdef double HARMFUL = 1e-4  # of a state, or of its motion: an error that is worth a warning
# The change in a step, over the state, above which the rounding of that change is harmless.
cdef double LAST_DIGITS = 10 * DBL_EPSILON / HARMFUL
cdef double DISPLACEMENT = 1e-7  # of a state, for a difference quotient of its rate
cdef double LEAST_ERROR = 1e-300  # an error that has decayed further is still being followed


@cython.final
cdef class Saturation:
    def __init__(self, Problem problem, Tolerances tolerances):
        self.problem, self.tolerances = problem, tolerances
        self.rests = <Rest*> problem.arena.take(problem.layout.states * sizeof(Rest))
        self.time = self.lost_at = NAN

    cdef void follow(self) noexcept nogil:
        """Take in the state, after a step or a restart. The resting states take turns to be
        measured, so that a step costs one more evaluation at most."""
        cdef const double* values = self.problem.state
        cdef double h = self.problem.t - self.time, value
        cdef int blocks = self.problem.layout.blocks, due = -1, state
        cdef Rest* rest
        self.time = self.problem.t
        for state in range(self.problem.layout.states if isnan(self.lost_at) else 0):
            rest, value = &self.rests[state], values[state * blocks]
            if rest.error == 0 and h > 0 and fabs(value - rest.value) > LAST_DIGITS * fabs(value):
                rest.value, rest.moving, rest.excused = value, True, False  # the usual case
                continue
            if h > 0:
                self.note_step(rest, state * blocks, h)
            elif value != rest.value:
                rest.moving, rest.excused, rest.error = False, False, 0  # an event has set it
            rest.value = value
            if rest.error and (due < 0 or rest.measured_at < self.rests[due].measured_at):
                due = state
        if due >= 0 and h > 0:
            self.measure(due)

    cdef inline void note_step(self, Rest* rest, int component, double h) noexcept nogil:
        cdef double value = self.problem.state[component], change = fabs(value - rest.value)
        cdef double rounding = DBL_EPSILON / 2 * fabs(value)
        cdef bint was_moving = rest.moving
        rest.moving = change > LAST_DIGITS * fabs(value)
        if rest.moving and not HARMFUL * change < rest.error * smaller(h * fabs(rest.growth), 1):
            rest.excused, rest.error = False, 0  # a true disturbance has outweighed the error
        elif not rest.excused:
            if rest.error == 0:
                rest.growth, rest.measured_at = NAN, self.time
            if not was_moving:  # a step loses no more than it should have added
                rounding = smaller(fabs(h * self.problem.slope[component]), rounding)
            rest.error += rounding

    cdef void measure(self, int state) noexcept nogil:
        """Let a state's error grow or decay, up to now."""
        cdef Rest* rest = &self.rests[state]
        cdef int component = state * self.problem.layout.blocks
        cdef Fault fault = self.problem.machine.fault
        cdef double shift = -DISPLACEMENT * rest.value, growth
        growth = self.tolerances.rate_if(component, rest.value + shift)
        growth = (growth - self.problem.slope[component]) / shift
        self.problem.machine.fault = fault
        if not isfinite(growth) or (isnan(rest.growth) and growth > 0):
            rest.excused, rest.error = True, 0
            return
        if not isnan(rest.growth):
            rest.error *= exp((rest.growth + growth) / 2 * (self.time - rest.measured_at))
            rest.error = larger(rest.error, LEAST_ERROR)
        rest.growth, rest.measured_at = growth, self.time
        if rest.error > HARMFUL * fabs(rest.value) and growth > 0:
            self.lost_at = self.time
