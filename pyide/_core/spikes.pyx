"""Two ways in which sensitivities go wrong although every step meets its tolerance.

One that rises and falls back in a narrow pulse keeps an error that is a share of its crest. A fast
mode may take that error down again, but not if the fall is *forced*, as by an input or the past.
And where a state runs out under a root, as h does in h' = -k*sqrt(h), its second derivatives jump
with no switch to say so.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan

from pyide._core.history cimport larger, smaller
from pyide._core.tape cimport Fault

cdef double HARMLESS = 1e4  # a spike this tall costs a sensitivity about 100 times rtol
HARMLESS_SPIKE = HARMLESS  # the same, for Python
cdef double FORCED_WEIGHT = 100  # of a forced fall, which keeps its errors in full
# The errors of a narrow crest may also pass to a sensitivity that is small and lasting, as they do
# from the speed of a ball to its height at each bounce. One tighter solve is enough for that.
cdef double NARROW = 100  # times its mean: a crest that is narrow; and times a level that is small
cdef double LASTING = 0.1  # of its mean: one that ends lower has decayed, and its errors with it
cdef double LEAK = 20 * HARMLESS  # the spike that this counts as
cdef double FADING = 0.3  # of a speed, from one step to the next
cdef double ABRUPT = 1e-3  # of a sensitivity's mean speed: one that it cannot lose unnoticed


@cython.final
cdef class Spikes:
    def __init__(self, Problem problem):
        cdef int size = problem.layout.size
        self.problem, self.time = problem, problem.start
        self.crests = problem.arena.doubles(7 * size)
        self.peaks, self.speeds = self.crests + size, self.crests + 2 * size
        self.areas, self.forced = self.crests + 3 * size, self.crests + 4 * size
        self.work = self.crests + 5 * size
        self.halts = <Halt*> problem.arena.take(size * sizeof(Halt))

    @property
    def halted_at(self):
        return self.first_halt()

    def tallest(self, scales, bint forced):
        """`scales` are the sizes of the blocks for a state of size 1."""
        return max([self.spike(forced, block, scales[block]) for block in range(1, len(scales))])

    cdef void follow(self) noexcept nogil:
        """Take in the state, after a step or a restart. A sensitivity that has jumped and then
        relaxes by itself takes its errors down with it, so that makes no crest."""
        cdef const double* state = self.problem.state
        cdef const double* slope = self.problem.slope
        cdef double h = self.problem.t - self.time
        cdef bint stepped = h > 0
        cdef int c
        self.time = self.problem.t
        for c in range(self.problem.layout.size):
            self.areas[c] += h * fabs(state[c])
            if fabs(state[c]) > self.crests[c]:
                self.peaks[c] = larger(fabs(state[c]), self.peaks[c])
                if stepped and state[c] * slope[c] > 0:
                    self.crests[c] = fabs(state[c])
        self.look_for_forced_falls(1, 1 + self.problem.layout.parameters)
        if not self.problem.layout.second_order:
            return
        self.look_for_forced_falls(1 + self.problem.layout.parameters, self.problem.layout.blocks)
        for c in range(self.problem.layout.states if stepped else 0):
            self.watch_for_halt(c * self.problem.layout.blocks)
        for c in range(self.problem.layout.size):
            if not stepped and self.halts[c].time == self.time:
                self.halts[c].loss = 0  # it was at a switch, whose jumps are corrected
            self.speeds[c] = larger(fabs(slope[c]), FADING * self.speeds[c] * stepped)

    cdef inline bint drops_from_peak(self, int c) noexcept nogil:
        """Whether a component falls fast, from higher than any forced fall of its own so far."""
        cdef double value = self.problem.state[c], span = self.problem.end - self.problem.start
        return (
            2 * fabs(value) > larger(self.peaks[c], 4 * self.forced[c])
            and -self.problem.slope[c] / value * span > NARROW
        )

    cdef void look_for_forced_falls(self, int first, int last) noexcept nogil:
        """Among the blocks of one order. Their rates are linear in them, so what is left when
        they are zero is the forcing."""
        cdef int size = self.problem.layout.size, blocks = self.problem.layout.blocks, state, c
        cdef double* forcing = self.work + size
        cdef Fault fault = self.problem.machine.fault
        cdef bint dropping = False
        for state in range(self.problem.layout.states):
            for c in range(state * blocks + first, state * blocks + last):
                dropping |= self.drops_from_peak(c)
        if not dropping:
            return
        for c in range(size):
            self.work[c] = 0 if first <= c % blocks < last else self.problem.state[c]
        self.problem.rates(self.problem.t, self.work, forcing)
        self.problem.machine.fault = fault
        for c in range(size):
            if first <= c % blocks < last and self.drops_from_peak(c) and (
                2 * forcing[c] / self.problem.slope[c] > 1
            ):
                self.forced[c] = fabs(self.problem.state[c])

    cdef void watch_for_halt(self, int first) noexcept nogil:
        """Only the edge of a domain makes a rate exactly zero in the middle of a segment."""
        cdef double elapsed = self.problem.t - self.problem.start
        cdef int c
        if self.problem.slope[first] != 0 or self.speeds[first] == 0:
            return
        for c in range(first + 1, first + 1 + self.problem.layout.parameters):
            if self.problem.slope[c] == 0 and self.speeds[c] * elapsed > ABRUPT * self.peaks[c]:
                if not self.has_halted(c):
                    self.halts[c] = Halt(self.problem.t, self.speeds[c] * elapsed)

    cdef inline bint has_halted(self, int c) noexcept nogil:
        """What looked abrupt may prove to have been rounding, before the sensitivity had a size."""
        return self.halts[c].loss > self.problem.rtol * self.peaks[c]

    cdef double first_halt(self) noexcept nogil:
        """When a state first stopped too abruptly; or NaN."""
        cdef double time = NAN
        cdef int c
        for c in range(self.problem.layout.size):
            if self.has_halted(c) and not time < self.halts[c].time:
                time = self.halts[c].time
        return time

    cdef double spike(self, bint forced, int block, double scale) noexcept nogil:
        """The greatest crest in a block, over its last value or `scale` times its state's peak."""
        cdef double usual, last, mean, tallest = 0, narrow = 0, level = INFINITY
        cdef double elapsed = self.time - self.problem.start
        cdef double weight = FORCED_WEIGHT if forced else 1
        cdef const double* crests = self.forced if forced else self.crests
        cdef int state, c
        for state in range(self.problem.layout.states):
            c = state * self.problem.layout.blocks + block
            usual, last = scale * self.peaks[c - block], fabs(self.problem.state[c])
            mean = self.areas[c] / elapsed
            if not usual > 0:
                continue
            tallest = larger(weight * crests[c] / larger(usual, last), tallest)
            if crests[c] > larger(NARROW * mean, self.problem.rtol * usual):
                narrow = larger(crests[c] / usual, narrow)
            if last > LASTING * mean:
                level = smaller(larger(last, mean) / usual, level)
            elif last > fabs(self.problem.slope[c]) * elapsed:  # the crest has made the mean
                level = smaller(last / usual, level)
        return larger(tallest, LEAK) if narrow > NARROW * level else tallest

    cdef bint in_doubt(self, const double* scales) noexcept nogil:
        """`scales` are no larger than those that `tallest` will be given."""
        cdef int block
        for block in range(1, self.problem.layout.blocks):
            if larger(self.spike(False, block, scales[block]),
                      self.spike(True, block, scales[block])) > HARMLESS:
                return True
        return not isnan(self.first_halt())
