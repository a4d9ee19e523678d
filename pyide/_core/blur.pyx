"""Notices when the solution's own error decides a condition."""

cimport cython
from libc.math cimport NAN, fabs, isnan
from libc.string cimport memcpy

from pyide._core.history cimport evaluate_step, larger, provisional
from pyide._core.switches cimport rounding
from pyide._core.tape cimport FLOOR, SIGN

cdef double STRAIGHT = 0.01  # of the change in g on a step: a smaller bulge shows a true crossing
cdef double HARMLESS = 100  # tolerances, by which a restart may change the solution on one step


@cython.final
cdef class Blur:
    def __init__(self, Problem problem, Switches switches):
        cdef int size = problem.layout.size if switches.count else 0
        self.problem, self.switches, self.first, self.last = problem, switches, NAN, -1
        self.state = problem.arena.doubles(3 * size)
        self.slope, self.weights = self.state + size, self.state + 2 * size

    cdef void examine(self, Root root, double end) noexcept nogil:
        """Look at a root of the provisional step, which ends at `end`.

        A true crossing takes g further than its tolerance, unless the step is so short that g is
        straight on it.
        """
        cdef int k = root.switch, j
        cdef double t = self.problem.t, time, bulge, tolerance
        cdef double[3] gaps
        self.length = 0
        if k < 0 or root.direction == 0 or not isnan(self.first):
            return
        cdef int kind = self.switches.table[k].kind
        if not self.switches.table[k].uncertain or kind not in (SIGN, FLOOR):
            return
        # However slowly g leaves a threshold on which it has rested, it does leave.
        if kind == SIGN and self.problem.modes[k] == 0 and k != self.last:
            return
        for j in range(3):
            time = t + j * (end - t) / 2
            evaluate_step(self.problem.past, provisional(self.problem.past), time,
                          self.problem.layout.blocks, self.state)
            gaps[j] = self.switches.try_level(k, time, self.state)
            gaps[j] -= self.switches.bound(k, root.direction > 0)
        bulge = fabs(gaps[0] - 2 * gaps[1] + gaps[2]) - 4 * rounding(&self.switches.trial_levels[k])
        if not bulge > STRAIGHT * fabs(gaps[2] - gaps[0]):
            return
        tolerance = self.switches.tolerance(k)
        if larger(fabs(gaps[0]), larger(fabs(gaps[1]), fabs(gaps[2]))) <= tolerance:
            self.length, self.last = end - t, k

    cdef void before_restart(self) noexcept nogil:
        if self.length:
            memcpy(self.state, self.problem.state, self.problem.layout.size * sizeof(double))
            memcpy(self.slope, self.problem.slope, self.problem.layout.size * sizeof(double))

    cdef void after_restart(self, bint stopped) noexcept nogil:
        """A guard such as `sqrt(x) if x > 0 else 0` changes nothing, wherever it flips."""
        cdef int i, c
        cdef double change
        if not self.length:
            return
        self.problem.set_weights(self.state, self.weights)
        for i in range(self.problem.layout.states):
            c = i * self.problem.layout.blocks
            change = fabs(self.problem.state[c] - self.state[c])
            change += self.length * fabs(self.problem.slope[c] - self.slope[c])
            if stopped or change * self.weights[c] > HARMLESS:
                self.first = self.problem.t
        self.length = 0
