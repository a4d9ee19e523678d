"""Two ways in which sensitivities go wrong although every step meets its tolerance.

One that rises and falls back in a narrow pulse keeps an error that is a share of its crest. And
where a state runs out under a root, as h does in h' = -k*sqrt(h), its second derivatives jump with
no switch to say so.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan

from pyide._core.history cimport larger, smaller

cdef double HARMLESS = 1e4  # a spike this tall costs a sensitivity about 100 times rtol
HARMLESS_SPIKE = HARMLESS  # the same, for Python
# The errors of a narrow crest may also pass to a sensitivity that is small and lasting, as they do
# from the speed of a ball to its height at each bounce. One tighter solve is enough for that.
cdef double NARROW = 100  # times its mean: a crest that is narrow; and times a level that is small
cdef double LASTING = 0.1  # of its mean: one that ends lower has decayed, and its errors with it
cdef double LEAK = 10 * HARMLESS  # the spike that this counts as
cdef double FADING = 0.3  # of a speed, from one step to the next
cdef double ABRUPT = 1e-3  # of a sensitivity's mean speed: one that it cannot lose unnoticed


@cython.final
cdef class Spikes:
    def __init__(self, Problem problem):
        cdef int size = problem.layout.size
        self.problem, self.time, self.halted_at = problem, problem.start, NAN
        self.crests = problem.arena.doubles(4 * size)
        self.peaks, self.speeds = self.crests + size, self.crests + 2 * size
        self.areas = self.crests + 3 * size

    def tallest(self, scales):
        """`scales` are the sizes of the blocks for a state of size 1."""
        return max([self.spike(block, scales[block]) for block in range(1, len(scales))])

    cdef void follow(self) noexcept nogil:
        """Take in the state, after a step or a restart. A sensitivity that has jumped and then
        relaxes takes its errors down with it, so that makes no crest."""
        cdef const double* state = self.problem.state
        cdef const double* slope = self.problem.slope
        cdef double h = self.problem.t - self.time
        cdef bint stepped = h > 0
        cdef int c
        self.time = self.problem.t
        if self.halted_at == self.time:
            self.halted_at = NAN  # it was at a switch, whose jumps are corrected
        for c in range(self.problem.layout.size):
            self.areas[c] += h * fabs(state[c])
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

    cdef double spike(self, int block, double scale) noexcept nogil:
        """The greatest crest in a block, over its last value or `scale` times its state's peak."""
        cdef double usual, last, mean, tallest = 0, narrow = 0, level = INFINITY
        cdef int state, c
        for state in range(self.problem.layout.states):
            c = state * self.problem.layout.blocks + block
            usual, last = scale * self.peaks[c - block], fabs(self.problem.state[c])
            mean = self.areas[c] / (self.time - self.problem.start)
            if not usual > 0:
                continue
            tallest = larger(self.crests[c] / larger(usual, last), tallest)
            if self.crests[c] > larger(NARROW * mean, self.problem.rtol * usual):
                narrow = larger(self.crests[c] / usual, narrow)
            if last > LASTING * mean:
                level = smaller(larger(last, mean) / usual, level)
        return larger(tallest, LEAK) if narrow > NARROW * level else tallest

    cdef bint in_doubt(self, const double* scales) noexcept nogil:
        """`scales` are no larger than those that `tallest` will be given."""
        cdef int block
        for block in range(1, self.problem.layout.blocks):
            if self.spike(block, scales[block]) > HARMLESS:
                return True
        return not isnan(self.halted_at)
