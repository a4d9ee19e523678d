"""The modes of the switches: which they are, and which are about to flip."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan
from libc.string cimport memcpy

from pyide._core.history cimport breakpoint_at, larger, motion_of, resolution, smaller
from pyide._core.sensitivities cimport solve_motion
from pyide._core.splines cimport knot_order
from pyide._core.tape cimport FLOOR, KINK, KNOT, LAG, SIGN
from pyide._core.thresholds cimport axis_of, classify_on_the_dot, threshold

cdef enum:
    LEEWAY = 20  # tolerances that the solution may be off by, before each step adds one more


cdef int order_at(const Machine* machine, const Switch* switch, double upper_mode) noexcept nogil:
    """The order of the breakpoint that a switch makes at the threshold below this mode."""
    if switch.kind == LAG:
        return switch.smoothing + breakpoint_at(machine.past, <int> upper_mode).order
    if switch.kind == KNOT:
        return switch.smoothing + knot_order(axis_of(machine, switch.detail), upper_mode)
    return switch.smoothing


@cython.final
cdef class Switches:
    def __init__(self, Problem problem):
        cdef int k
        self.problem = problem
        self.table, self.count = problem.dynamics.switches, problem.dynamics.switch_count
        self.levels = <Level*> problem.arena.take(2 * self.count * sizeof(Level))
        self.trial_levels = self.levels + self.count
        self.arrivals = problem.arena.integers(self.count)
        self.formers = <Former*> problem.arena.take(self.count * sizeof(Former))
        self.located = problem.arena.doubles(3 * problem.layout.size if self.count else 0)
        self.polished = self.located + (problem.layout.size if self.count else 0)
        self.trial_state = self.polished + (problem.layout.size if self.count else 0)
        self.slack = problem.arena.doubles(self.count * (2 + problem.layout.jet))
        self.seen, self.jets = self.slack + self.count, self.slack + 2 * self.count
        for k in range(self.count):
            problem.modes[k] = self.seen[k] = NAN
        if problem.layout.blocks > 1 and self.count:
            self.tangent_motions = problem.arena.doubles((self.count + 1) * problem.layout.blocks)
            self.kept_slope = problem.arena.doubles(problem.layout.size)
            self.end_restart()

    cdef void end_restart(self) noexcept nogil:
        cdef int k
        self.displaced = self.grazed = self.by_value = False
        self.restarted = self.problem.t
        for k in range(self.count if self.tangent_motions != NULL else 0):
            self.tangent_motions[k * self.problem.layout.blocks] = NAN

    cdef double bound(self, int k, int side) noexcept nogil:
        """The threshold below the current mode (side 0), or above it (side 1)."""
        cdef const Switch* switch = &self.table[k]
        return threshold(
            self.problem.machine, switch.kind, switch.detail, self.problem.modes[k] + side
        )

    cdef double rate(self, int k) noexcept nogil:
        return self.jets[k * self.problem.layout.jet + self.problem.layout.blocks]

    cdef const double* jet(self, int k) noexcept nogil:
        return self.jets + k * self.problem.layout.jet

    cdef double nearness(self, int k) noexcept nogil:
        """How far g may be from a threshold and still stand on it."""
        cdef double rate = fabs(self.rate(k)), near = rounding(&self.levels[k]) + self.slack[k]
        if isfinite(rate):
            near += rate * resolution(self.problem.past, self.problem.t)
        return near

    cdef void note_root(self) noexcept nogil:
        """The state has just been read from a step's polynomial, at a root."""
        if self.count:
            memcpy(self.located, self.problem.state, self.problem.layout.size * sizeof(double))
            self.displaced = True

    cdef void catch_up(self, int root, int direction) noexcept nogil:
        """At a restart: whatever the steps changed, they changed continuously."""
        cdef int k
        if self.displaced:
            memcpy(self.polished, self.problem.state, self.problem.layout.size * sizeof(double))
        self.measure()
        for k in range(self.count):
            if self.seen[k] == self.seen[k]:
                self.seen[k] = self.levels[k].g
            self.slack[k] = 0
        if root >= 0 and direction:
            self.slack[root] = fabs(self.levels[root].g - self.bound(root, direction > 0))
        self.measure_jets()
        self.held = root if root >= 0 and direction * self.rate(root) < 0 else -1

    cdef void measure(self) noexcept nogil:
        cdef const double* state = self.problem.state
        cdef int i
        if self.displaced:
            for i in range(self.problem.layout.size):  # unless an event has assigned it
                self.trial_state[i] = self.located[i] if state[i] == self.polished[i] else state[i]
            state = self.trial_state
        self.problem.evaluate(self.problem.dynamics.functions.levels, self.problem.t, state,
                              <double*> self.levels)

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
                if self.arrivals[k] == STAYED:
                    self.formers[k] = Former(self.seen[k], modes[k])
                self.arrivals[k] = max(self.arrivals[k], ENTERED if isnan(self.seen[k]) else LEAPT)
                self.seen[k], self.slack[k] = g, 0
                if switch.kind == LAG:
                    g += near
                elif switch.kind == FLOOR:
                    g += rounding(level) if rounding(level) < 0.5 else 0
                elif switch.kind == KNOT:
                    g += rounding(level)
                elif fabs(g) <= rounding(level):
                    g = 0
                mode = classify_on_the_dot(self.problem.machine, switch.kind, switch.detail, g)
                if mode != modes[k] and not (isnan(mode) and isnan(modes[k])):
                    modes[k] = mode
                    changed = any_changed = True
        return any_changed

    cdef int pending(self, int k) noexcept nogil:
        """1 or -1 if the switch stands at a threshold and is moving over it, else 0."""
        cdef const Level* level = &self.levels[k]
        cdef double rate = self.rate(k), near = self.nearness(k)
        if level.size < 0 or k == self.held:
            return 0
        if rate == 0 and not (self.by_value and self.table[k].kind in (SIGN, KINK)):
            return 0
        if isnan(rate) or rate == 0:  # the branch has ended, so the value must decide
            return (level.g > self.bound(k, 1)) - (level.g < self.bound(k, 0))
        if rate > 0:
            return level.g >= self.bound(k, 1) - near and self.bound(k, 1) < INFINITY
        return -(level.g <= self.bound(k, 0) + near and self.bound(k, 0) > -INFINITY)

    cdef int order_of_flip(self, int k, int direction) noexcept nogil:
        cdef double upper_mode = self.problem.modes[k] + (direction > 0)
        return order_at(self.problem.machine, &self.table[k], upper_mode)

    cdef void motion_of_flip(self, int k, int direction, double* motion) noexcept nogil:
        cdef const double* source = NULL
        cdef int blocks = self.problem.layout.blocks
        if self.tangent_motions != NULL and not isnan(self.tangent_motions[k * blocks]):
            memcpy(motion, self.tangent_motions + k * blocks, blocks * sizeof(double))
            return
        if self.table[k].kind == LAG:
            source = motion_of(
                breakpoint_at(self.problem.past, <int> self.problem.modes[k] + (direction > 0))
            )
        motion[0] = self.problem.t
        solve_motion(&self.problem.layout, self.jet(k), source, motion)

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
        """How far back the model reads now, or would if every branch and event were taken."""
        cdef int function = self.problem.dynamics.functions.earliest_read, k
        cdef double earliest = self.problem.t, longest
        if function >= 0:
            self.problem.evaluate(function, self.problem.t, self.problem.state, &earliest)
        longest = self.problem.t - earliest
        self.measure()
        for k in range(self.count):
            if self.table[k].kind == LAG and self.levels[k].size >= 0:
                longest = larger(self.problem.t - self.levels[k].g, longest)
        return longest

    cdef void note_lag(self, double lag) noexcept nogil:
        self.longest = larger(lag, self.longest)

    cdef double try_level(self, int k, double t, const double* state) noexcept nogil:
        """The g of one switch. All are left in `trial_levels`."""
        self.problem.evaluate(self.problem.dynamics.functions.levels, t, state,
                              <double*> self.trial_levels)
        return self.trial_levels[k].g

    cdef double tolerance(self, int k) noexcept nogil:
        """How far g moves when each state moves by its tolerance, with signs such that any two
        differ in some trial."""
        cdef int blocks = self.problem.layout.blocks, states = self.problem.layout.states, i
        cdef int bit = 0
        cdef const double* state = self.problem.state
        cdef double t = self.problem.t, g = self.try_level(k, t, state), shift = 0, move
        while bit < states:
            for i in range(states):
                move = self.problem.tolerance(i * blocks)
                self.trial_state[i * blocks] = state[i * blocks] + (-move if i & bit else move)
            shift = larger(fabs(self.try_level(k, t, self.trial_state) - g), shift)
            bit = max(2 * bit, 1)
        return shift

    cdef double leeway(self, int k) noexcept nogil:
        """How far the solution's own error may carry a vanishing lag into the future.

        The error of a past value is known only by the size that the lags have had.
        """
        if not self.table[k].uncertain:
            return 0
        return (LEEWAY + self.steps) * (self.tolerance(k) + self.problem.rtol * self.longest)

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
            if level.g > t + near:
                near += self.leeway(k)
            if level.g > t + (-near if self.table[k].timed and level.slope > 1 else near):
                return k
        return -1
