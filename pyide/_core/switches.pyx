"""The modes of the switches: which they are, and which are about to flip."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan

from pyide._core.evaluator cimport future_leeway
from pyide._core.history cimport breakpoint_at, larger, motion_of, resolution, smaller
from pyide._core.sensitivities cimport solve_motion
from pyide._core.splines cimport knot_order
from pyide._core.tape cimport KNOT, LAG
from pyide._core.thresholds cimport axis_of, classify, threshold


cdef inline double rounding(const Level* level) noexcept nogil:
    return 4 * DBL_EPSILON * level.size if isfinite(level.size) else 0


cdef class Switches:
    def __init__(self, Problem problem):
        cdef int k
        self.problem = problem
        self.table, self.count = problem.dynamics.switches, problem.dynamics.switch_count
        self.levels = <Level*> problem.arena.take(self.count * sizeof(Level))
        self.slack = problem.arena.doubles(self.count * (2 + problem.layout.jet))
        self.seen, self.jets = self.slack + self.count, self.slack + 2 * self.count
        for k in range(self.count):
            problem.modes[k] = self.seen[k] = NAN

    cdef double bound(self, int k, int side) noexcept nogil:
        """The threshold below the current mode (side 0), or above it (side 1)."""
        cdef const Switch* switch = &self.table[k]
        return threshold(
            self.problem.machine, switch.kind, switch.detail, self.problem.modes[k] + side
        )

    cdef double rate(self, int k) noexcept nogil:
        return self.jets[k * self.problem.layout.jet + self.problem.layout.blocks]

    cdef void measure(self) noexcept nogil:
        self.problem.evaluate(self.problem.dynamics.functions.levels, self.problem.t,
                              self.problem.state, <double*> self.levels)

    cdef void measure_jets(self) noexcept nogil:
        self.problem.evaluate(self.problem.dynamics.functions.jets, self.problem.t,
                              self.problem.state, self.jets)

    cdef bint settle(self) noexcept nogil:
        """Give a new mode, by value, to each switch that came into use or whose g has leapt.

        One switch may hold another, so this repeats. Returns whether any mode changed.
        """
        cdef double* modes = self.problem.modes
        cdef double near = resolution(self.problem.past, self.problem.t), mode, g
        cdef const Level* level
        cdef const Switch* switch
        cdef bint changed = True, any_changed = False
        cdef int k, passes = 0
        while changed and passes <= self.count:
            changed, passes = False, passes + 1
            self.measure()
            for k in range(self.count):
                level, switch, g = &self.levels[k], &self.table[k], self.levels[k].g
                if level.size < 0:
                    self.seen[k] = NAN
                    continue
                if fabs(g - self.seen[k]) <= rounding(level) + self.slack[k]:
                    if not (switch.kind == LAG and switch.timed and level.slope == 0):
                        continue
                mode = classify(self.problem.machine, switch.kind, switch.detail,
                                g + near if switch.kind == LAG else g)
                self.seen[k], self.slack[k] = g, 0
                if mode != modes[k] and not (isnan(mode) and isnan(modes[k])):
                    modes[k] = mode
                    changed = any_changed = True
        return any_changed

    cdef int pending(self, int k) noexcept nogil:
        """1 or -1 if the switch stands at a threshold and is moving over it, else 0."""
        cdef const Level* level = &self.levels[k]
        cdef double rate = self.rate(k)
        cdef double near = rounding(level) + self.slack[k]
        if level.size < 0 or rate == 0 or k == self.held:
            return 0
        if isnan(rate):  # the branch has ended, so the value must decide
            return (level.g > self.bound(k, 1)) - (level.g < self.bound(k, 0))
        if isfinite(rate):
            near += fabs(rate) * resolution(self.problem.past, self.problem.t)
        if rate > 0:
            return level.g >= self.bound(k, 1) - near and self.bound(k, 1) < INFINITY
        return -(level.g <= self.bound(k, 0) + near and self.bound(k, 0) > -INFINITY)

    cdef int order_of_flip(self, int k, int direction) noexcept nogil:
        cdef const Switch* switch = &self.table[k]
        cdef double upper_mode = self.problem.modes[k] + (direction > 0)
        if switch.kind == LAG:
            return switch.smoothing + breakpoint_at(self.problem.past, <int> upper_mode).order
        if switch.kind == KNOT:
            return switch.smoothing + knot_order(
                axis_of(self.problem.machine, switch.detail), upper_mode
            )
        return switch.smoothing

    cdef void motion_of_flip(self, int k, int direction, double* motion) noexcept nogil:
        cdef const double* source = NULL
        if self.table[k].kind == LAG:
            source = motion_of(
                breakpoint_at(self.problem.past, <int> self.problem.modes[k] + (direction > 0))
            )
        motion[0] = self.problem.t
        solve_motion(&self.problem.layout, self.jets + k * self.problem.layout.jet, source, motion)

    cdef double next_flip(self) noexcept nogil:
        """When the first timed switch flips, or a timed lag runs out."""
        cdef double first = INFINITY, time
        cdef const Level* level
        cdef int k
        for k in range(self.count):
            level = &self.levels[k]
            if self.table[k].timed and level.size >= 0 and level.slope != 0:
                time = (self.bound(k, level.slope > 0) - level.intercept) / level.slope
                if self.table[k].kind == LAG and level.slope > 1:
                    time = smaller(level.intercept / (1 - level.slope), time)
                if time < first:
                    first = larger(time, self.problem.t)
        return first

    cdef double longest_lag(self) noexcept nogil:
        """How far back the equations read now."""
        cdef double longest = 0
        cdef int k
        self.measure()
        for k in range(self.count):
            if self.table[k].kind == LAG and self.levels[k].size >= 0:
                longest = larger(self.problem.t - self.levels[k].g, longest)
        return longest

    cdef int ahead_of_time(self) noexcept nogil:
        """A lag that reads the future, or is about to; else -1."""
        cdef double t = self.problem.t, near
        cdef const Level* level
        cdef int k
        for k in range(self.count):
            level = &self.levels[k]
            if self.table[k].kind != LAG or level.size < 0:
                continue
            near = rounding(level) + resolution(self.problem.past, t)
            if self.table[k].uncertain:
                near += future_leeway(
                    self.problem.rtol, self.problem.machine.atol, t - self.problem.start
                )
            if level.g > t + (-near if self.table[k].timed and level.slope > 1 else near):
                return k
        return -1
