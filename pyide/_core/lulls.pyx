"""Lulls: where a solution lies within a few tolerances of an equilibrium, or of a slow branch.

Its distance from there is then known only roughly. That does no harm unless a growing mode ends the
lull, for the distance decides when it leaves, and to which side. The driver checks for such a mode,
and simulate/confirmation.py then confirms the solution with a tighter one.
"""

cimport cython
from libc.math cimport fabs, pow

from pyide._core.history cimport coefficients, larger, polynomial, provisional

cdef enum:
    SURE = 3  # steps that a growing mode holds back; one or two may be held near any fold

cdef double KEPT_DIGITS = 2 / 3.0  # the share of those in rtol, to which a motion must be known
cdef double CURVED = 0.2  # of the linear term: a step that bends less was merely short


@cython.final
cdef class Lull:
    def __init__(self, Problem problem):
        self.problem, self.least_motion = problem, pow(problem.rtol, -KEPT_DIGITS)
        self.weights = problem.arena.doubles(problem.layout.size)

    cdef void note_step(self, Stepper stepper, bint held) noexcept nogil:
        """Look at the provisional step. It is `held` if it was kept short for a growing mode, which
        the error estimate therefore did not see."""
        if self.weight == 0:
            self.began = self.problem.t
        if self.is_still(stepper):
            self.weight, self.was_still = SURE, True
        elif held:
            self.weight += 1
        else:
            self.has_ended, self.weight = self.weight >= SURE, 0

    cdef bint is_still(self, Stepper stepper) noexcept nogil:
        """Whether the state that the step resolves worst has moved by few times its error."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef size_t size = self.problem.layout.size, worst = 0, i
        cdef const double* highest = c + stepper.degree * size
        cdef double roughness = 0, rise, bend, least
        cdef int state
        self.problem.set_weights(stepper.state, self.weights)
        for state in range(self.problem.layout.states):
            i = state * self.problem.layout.blocks
            if fabs(highest[i]) * self.weights[i] > roughness:
                worst, roughness = i, fabs(highest[i]) * self.weights[i]
        if roughness == 0 or self.problem.rtol * fabs(c[worst]) <= self.problem.atol[worst]:
            return False  # a state near zero is in a trough, which tolerances.pyx watches
        c += worst
        rise = polynomial(c, size, 1) - c[0]
        bend, least = fabs(rise - c[size]), self.least_motion * stepper.error / self.weights[worst]
        self.was_coarse |= bend < least
        return larger(fabs(rise), fabs(c[size])) < least and bend > CURVED * fabs(c[size])
