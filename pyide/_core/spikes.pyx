"""Two ways in which sensitivities go wrong although every step meets its tolerance.

One that rises and falls back in a narrow pulse keeps an error that is a share of its crest. And
where a state runs out under a root, as h does in h' = -k*sqrt(h), its second derivatives jump with
no switch to say so.
"""

cimport cython
from libc.math cimport NAN, fabs, isnan

from pyide._core.history cimport larger

cdef double HARMLESS = 1e4  # a spike this tall costs a sensitivity about 100 times rtol
HARMLESS_SPIKE = HARMLESS  # the same, for Python
cdef double FADING = 0.3  # of a speed, from one step to the next
cdef double ABRUPT = 1e-3  # of a sensitivity's mean speed: one that it cannot lose unnoticed


@cython.final
cdef class Spikes:
    def __init__(self, Problem problem):
        cdef int size = problem.layout.size
        self.problem, self.time, self.halted_at = problem, problem.start, NAN
        self.crests = problem.arena.doubles(3 * size)
        self.peaks, self.speeds = self.crests + size, self.crests + 2 * size

    def tallest(self, scales):
        """`scales` are the sizes of the blocks for a state of size 1."""
        cdef int blocks = self.problem.layout.blocks
        return max(
            [self.spike(c, scales[c % blocks]) for c in range(self.problem.layout.size)], default=0
        )

    cdef void follow(self) noexcept nogil:
        """Take in the state, after a step or a restart. A sensitivity that has jumped and then
        relaxes takes its errors down with it, so that makes no crest."""
        cdef const double* state = self.problem.state
        cdef const double* slope = self.problem.slope
        cdef bint stepped = self.problem.t > self.time
        cdef int c
        self.time = self.problem.t
        if self.halted_at == self.time:
            self.halted_at = NAN  # it was at a switch, whose jumps are corrected
        for c in range(self.problem.layout.size):
            if fabs(state[c]) > self.crests[c]:
                self.peaks[c] = larger(fabs(state[c]), self.peaks[c])
                if stepped and state[c] * slope[c] > 0:
                    self.crests[c] = fabs(state[c])
        if not self.problem.layout.second_order:
            return
        for c in range(self.problem.layout.states if stepped else 0):
            self.watch_for_halt(c * self.problem.layout.blocks)
        for c in range(self.problem.layout.size):
            self.speeds[c] = larger(fabs(slope[c]), FADING * self.speeds[c] * stepped)

    cdef void watch_for_halt(self, int first) noexcept nogil:
        """Only the edge of a domain makes a rate exactly zero in the middle of a segment."""
        cdef double elapsed = self.problem.t - self.problem.start
        cdef int c
        if self.problem.slope[first] != 0 or self.speeds[first] == 0:
            return
        for c in range(first + 1, first + 1 + self.problem.layout.parameters):
            if self.problem.slope[c] == 0 and self.speeds[c] * elapsed > ABRUPT * self.peaks[c]:
                self.halted_at = self.problem.t if isnan(self.halted_at) else self.halted_at

    cdef double spike(self, int component, double scale) noexcept nogil:
        """The crest of a sensitivity, over its last value or `scale` times its state's peak."""
        cdef double usual = scale * self.peaks[component - component % self.problem.layout.blocks]
        if not usual > 0:
            return 0
        return self.crests[component] / larger(usual, fabs(self.problem.state[component]))

    cdef bint in_doubt(self, const double* scales) noexcept nogil:
        """`scales` are no larger than those that `tallest` will be given."""
        cdef int c
        for c in range(self.problem.layout.size):
            if self.spike(c, scales[c % self.problem.layout.blocks]) > HARMLESS:
                return True
        return not isnan(self.halted_at)
