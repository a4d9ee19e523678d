"""Finds the ties that make derivatives one-sided, and breaks them towards one side."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, isfinite, isnan
from libc.string cimport memcpy

from pyide._core.dynamics cimport Probes, Switch
from pyide._core.history cimport (
    Past, breakpoint_at, evaluate_step, larger, motion_of, resolution, same_motion, set_taylor,
    smaller, step_at,
)
from pyide._core.sensitivities cimport follow
from pyide._core.switches cimport ENTERED, STAYED, order_at, rounding
from pyide._core.tape cimport KINK, LAG, SIGN
from pyide._core.thresholds cimport classify

cdef enum:
    NO_JUMP = 1000

cdef enum Landing:  # what a switch has done in the present instant
    UNMOVED = 0
    LANDED = 1  # it has leapt, or started
    LANDED_LOOSE = 2  # and a parameter would move the place where it did

cdef double LEAST = 1e-300  # to step over a threshold of 0 from a g that has no rounding error
cdef double SAME_MOTION = 1e-9  # the relative difference that `same_motion` allows too
cdef double CANCELLED = 1e-6  # of the terms of a difference, below which it counts as zero
cdef double FADED = 1e-10  # of the terms of a g, over a parameter: a derivative that is mere error
cdef double LEAST_CHANGE = 1e-5  # of a parameter; a derivative that holds for less is of no use
cdef double SHORTEST_REST = 100  # resolutions of time; in less, any g would seem to rest
cdef double ONSET = 0.01  # of a step: so soon after its start, the lowest power of time prevails


cdef inline int block_of_rank(int rank, int leader) noexcept nogil:
    """The blocks in the order of how much their parameters change. Both count from 1."""
    return leader if rank == 1 else rank - (rank <= leader)


cdef bint comes_first(const double* a, const double* b, int blocks, Side side,
                      int leader) noexcept nogil:
    """Whether the first of two breakpoints that coincide is the earlier on this side."""
    cdef int rank, k
    for rank in range(1, blocks):
        k = block_of_rank(rank, leader)
        if not same_motion(a + k - 1, b + k - 1, 2):
            return (a[k] < b[k]) != (side == BELOW)
    return False


cdef inline bint is_curved_cut(const Switch* switch) noexcept nogil:
    """Whether this is a comparison under an integral whose crossings have to be searched for."""
    return switch.kind == SIGN and switch.uncertain and switch.smoothing > 1


cdef bint left_at_a_tangent(Ties ties, Problem problem, int k) noexcept nogil:
    """Whether the last step took a comparison off its threshold with no speed, although a parameter
    would give it one. Then g would first go the other way, on one side of that parameter."""
    cdef const Past* past = problem.past
    cdef int blocks = problem.layout.blocks, block, j
    cdef double* sooner = ties.along
    cdef const double* later = ties.switches.jet(k)
    cdef const Switch* switch = &ties.switches.table[k]
    cdef double g = ties.rests[k], time
    # An integral feels how long the excursion lasts, just as a rate does.
    if not (is_curved_cut(switch) or switch.kind == SIGN and switch.smoothing <= ties.derived):
        return False
    if past.steps.count < 2 or step_at(past, past.steps.count - 2).start != ties.restarted:
        return False
    for j in range(1, 3):
        memcpy(sooner, later, blocks * sizeof(double))
        time = ties.restarted + j * ONSET * (problem.t - ties.restarted)
        evaluate_step(past, step_at(past, past.steps.count - 2), time, 1, ties.before)
        problem.evaluate(problem.dynamics.functions.jets, time, ties.before, ties.switches.jets)
    # In twice the time a line goes twice as far, and a parabola four times.
    if not fabs(later[0] - g) > 3 * (fabs(sooner[0] - g) + rounding(&ties.switches.levels[k])):
        return False
    for block in range(1, 1 + problem.layout.parameters):
        if fabs(later[block] - 2 * sooner[block]) < 0.25 * fabs(sooner[block]):
            return True
    return False


@cython.final
cdef class Ties:
    def __init__(self, Problem problem, Switches switches, magnitudes):
        cdef int blocks = problem.layout.blocks, widest = 0, k
        self.problem, self.switches, self.leader = problem, switches, 1
        self.magnitudes = problem.arena.doubles(blocks)
        for k in range(blocks):
            self.magnitudes[k] = magnitudes[k]
        self.derived = (problem.layout.parameters > 0) + problem.layout.second_order
        self.origin = problem.arena.doubles(3 * blocks)
        self.along, self.roughest_motion = self.origin + blocks, self.origin + 2 * blocks
        if blocks == 1:
            return
        for k in range(problem.dynamics.event_count + 1):
            widest = max(widest, problem.dynamics.probes[k].count)
        self.probed = problem.arena.doubles(widest * (1 + problem.layout.jet))
        self.rests = problem.arena.doubles(switches.count * (1 + blocks))
        self.landed = problem.arena.integers(switches.count)
        self.peaks = self.rests + switches.count
        self.before = problem.arena.doubles(problem.layout.size)
        for k in range(switches.count):
            self.rests[k] = NAN

    cdef int parting(self, const double* jet, const double* motion,
                     const double* source) noexcept nogil:
        """1 or -1 if, at a moving time, g lies over or under its threshold on the side ABOVE; else
        0. `source` is the motion of the threshold."""
        cdef double carried, gap
        cdef int rank, p
        for rank in range(1, 1 + self.problem.layout.parameters):
            p = block_of_rank(rank, self.leader)
            carried = jet[self.problem.layout.blocks] * motion[p] if motion[p] != 0 else 0
            gap = jet[p] + carried - source[p]
            if fabs(gap) > SAME_MOTION * (fabs(jet[p]) + fabs(carried) + fabs(source[p])):
                return 1 if gap > 0 else -1
        return 0

    cdef Side side_of_lag(self, int k, const double* motion) noexcept nogil:
        """For a lag of zero, the only side that exists: that on which it is positive."""
        cdef double t = self.problem.t
        if self.switches.table[k].kind != LAG:
            return EXACT
        if self.switches.levels[k].g < t - resolution(self.problem.past, t):
            return EXACT
        return <Side> -self.parting(self.switches.jet(k), motion, motion)

    cdef bint place(self, const double* motion, Side side, Phase phase,
                    bint* parted) noexcept nogil:
        """Choose the mode of each switch that the last change left on a threshold, and say whether
        any mode changed. `parted` is set if the side had a say.

        Where it has none, a switch that came into use is passing by, and takes the mode that it
        would have in this phase had it always been in use. One that leapt there, or starts there,
        has the mode of the threshold itself, and one that leapt by a rounding error keeps its own.
        """
        cdef double* modes = self.problem.modes
        cdef const double* source = self.origin
        cdef const Switch* switch
        cdef double g, near, rate, mode, highest, usual
        cdef bint changed = False, is_sign
        cdef int k, arrival, lean
        cdef Side own
        for k in range(self.switches.count):
            arrival, self.switches.arrivals[k] = self.switches.arrivals[k], STAYED
            if arrival == STAYED or self.switches.levels[k].size < 0:
                continue
            if self.derived and (arrival != ENTERED or phase == STARTING):
                self.landed[k] = LANDED
                if self.parting(self.switches.jet(k), motion, self.origin):
                    self.landed[k] = LANDED_LOOSE
            switch, g = &self.switches.table[k], self.switches.levels[k].g
            rate = self.switches.rate(k)
            if rate == 0 or not isfinite(rate + g):
                continue
            near = self.switches.nearness(k) + LEAST
            mode = classify(self.problem.machine, switch.kind, switch.detail, g - near)
            highest = classify(self.problem.machine, switch.kind, switch.detail, g + near)
            if not 0 < highest - mode <= self.problem.past.breakpoints.count + 1:
                continue  # on no threshold, or on so many that rounding hides them
            is_sign = switch.kind == SIGN or switch.kind == KINK
            if arrival == ENTERED and phase != STARTING:
                usual = 0 if is_sign and phase == REACHING else highest if rate > 0 else mode
            elif switch.kind == LAG:
                usual = modes[k]
            elif fabs(g - self.switches.formers[k].g) <= near:
                usual = self.switches.formers[k].mode
            else:
                usual = 0 if is_sign else highest
            own = self.side_of_lag(k, motion)
            while mode < highest:
                source = self.origin
                if switch.kind == LAG:
                    source = motion_of(breakpoint_at(self.problem.past, <int> mode + 1))
                lean = (own or side) * self.parting(self.switches.jet(k), motion, source)
                if side == EXACT or lean == 0:
                    lean = 1 if usual > mode else -1
                else:
                    parted[0] = True
                if lean < 0:
                    break
                mode += 1
            changed |= mode != modes[k]
            modes[k] = mode
        return changed

    cdef bint leaves_a_cut_in_doubt(self, const double* motion) noexcept nogil:
        """After an instant that began with this motion: whether a condition under an integral has
        landed or rested on its threshold, off which a parameter would move it. On one side it then
        has a crossing just after the instant, and on the other none. No slope shows that."""
        cdef const Switch* switch
        cdef double g
        cdef bint found = False
        cdef int k
        for k in range(self.switches.count if self.derived else 0):
            switch, g = &self.switches.table[k], self.switches.levels[k].g
            # A later change in the same instant may have made the sensitivities of g jump.
            if g == self.rests[k] or self.landed[k] == LANDED:
                if self.parting(self.switches.jet(k), motion, self.origin):
                    self.landed[k] = LANDED_LOOSE
            if self.landed[k] == LANDED_LOOSE and is_curved_cut(switch):
                found |= fabs(g) <= self.switches.nearness(k) and self.switches.rate(k) != 0
            self.landed[k] = UNMOVED
        return found

    cdef bint probe(self, int group, const double* motion) noexcept nogil:
        """Whether a switch that is read by its value, at this moving time alone, is at a tie."""
        cdef const Probes* probes = &self.problem.dynamics.probes[group]
        cdef int blocks = self.problem.layout.blocks, k, block
        cdef const Switch* switch
        cdef const double* jet
        cdef const double* source
        cdef double near, mode, highest, size
        if probes.count == 0:
            return False
        self.problem.evaluate(probes.function, self.problem.t, self.problem.state, self.probed)
        for k in range(probes.count):
            switch, size = &probes.switches[k], self.probed[k]
            jet = self.probed + probes.count + k * self.problem.layout.jet
            near = 4 * DBL_EPSILON * size + LEAST
            near += fabs(jet[blocks]) * resolution(self.problem.past, self.problem.t)
            if size < 0 or not isfinite(near):
                continue
            mode = classify(self.problem.machine, switch.kind, switch.detail, jet[0] - near)
            highest = classify(self.problem.machine, switch.kind, switch.detail, jet[0] + near)
            if not 0 < highest - mode <= self.problem.past.breakpoints.count + 1:
                continue
            follow(&self.problem.layout, jet, motion, self.along)
            while mode < highest:
                mode += 1
                if order_at(self.problem.machine, switch, mode) > self.derived + 1:
                    continue
                source = self.origin
                if switch.kind == LAG:
                    source = motion_of(breakpoint_at(self.problem.past, <int> mode))
                for block in range(1, blocks):
                    if fabs(self.along[block] - source[block]) > SAME_MOTION * (
                        fabs(jet[block]) + fabs(source[block])
                    ):
                        return True
        return False

    cdef void note_peaks(self) noexcept nogil:
        cdef int blocks = self.problem.layout.blocks, k, block
        cdef double* peak
        for k in range(self.switches.count if blocks > 1 else 0):
            peak = self.peaks + k * blocks
            for block in range(1, blocks):
                peak[block] = larger(fabs(self.switches.jet(k)[block]), peak[block])

    cdef void note_rests(self) noexcept nogil:
        """After a restart: find the switches that stand on a threshold, and may stay there."""
        cdef double g, near
        cdef int k
        self.resting, self.restarted = False, self.problem.t
        for k in range(self.switches.count if self.derived else 0):
            g, near = self.switches.levels[k].g, self.switches.nearness(k)
            if self.switches.levels[k].size < 0 or not (
                g == self.rests[k] or g - self.switches.bound(k, 0) <= near
                or self.switches.bound(k, 1) - g <= near
            ):
                self.rests[k] = NAN
            elif not (self.switches.table[k].timed and self.switches.levels[k].slope != 0):
                self.rests[k], self.resting = g, True

    cdef bint has_faded(self, int k, int block) noexcept nogil:
        """A state that only tends to a threshold reaches it by its errors. By then its derivatives
        have decayed to their own errors, so no parameter would move it off."""
        cdef double scale = larger(self.magnitudes[block], 1)  # a small value may be just an offset
        return self.magnitudes[block] > 0 and (
            fabs(self.switches.jet(k)[block]) * scale < FADED * self.switches.levels[k].size
        )

    cdef bint is_unmoved(self, int k) noexcept nogil:
        cdef int block
        for block in range(1, self.problem.layout.blocks):
            if not self.has_faded(k, block) and self.switches.jet(k)[block] != 0:
                return False
        return self.switches.levels[k].size > 0

    cdef bint has_rested(self) noexcept nogil:
        """After a step: whether a g has stayed on its threshold, though the parameters move it,
        or has left it at a tangent."""
        cdef double t = self.problem.t, g, drift
        cdef int k
        if t - self.restarted < SHORTEST_REST * resolution(self.problem.past, t):
            return False
        set_taylor(self.problem.past, t, 1, self.problem.state, self.problem.slope, NULL)
        self.switches.measure()
        self.resting = False
        for k in range(self.switches.count):
            g = self.switches.levels[k].g
            if fabs(g - self.rests[k]) <= rounding(&self.switches.levels[k]):
                self.resting = True
            elif not isnan(self.rests[k]) and left_at_a_tangent(self, self.problem, k):
                return True
            else:
                self.rests[k] = NAN
        if not self.resting:
            return False
        self.switches.measure_jets()
        for k in range(self.switches.count):
            drift = fabs(self.switches.rate(k)) * (t - self.restarted)  # if it left and came back
            if not isnan(self.rests[k]) and not drift > CANCELLED * self.switches.levels[k].size:
                if self.is_pulled_off(k, 0):
                    return True
        return False

    cdef bint has_settled(self, int k, double duration) noexcept nogil:
        """Whether a g that took so long to come beside a threshold now rests there, as an amount
        does when a smooth dose brings it just up to a limit."""
        if self.switches.table[k].kind == LAG:
            return False
        set_taylor(self.problem.past, self.problem.t, 1, self.problem.state, self.problem.slope,
                   NULL)
        self.switches.measure()
        self.switches.measure_jets()
        cdef double g = self.switches.levels[k].g
        cdef double gap = smaller(fabs(g - self.switches.bound(k, 0)),
                                  fabs(self.switches.bound(k, 1) - g))
        return self.is_pulled_off(k, gap + fabs(self.switches.rate(k)) * duration)

    cdef bint is_pulled_off(self, int k, double distance) noexcept nogil:
        """Whether the least change of a parameter would move a g that rests this near a threshold
        to either side of it."""
        cdef int blocks = self.problem.layout.blocks, block
        cdef const Switch* switch = &self.switches.table[k]
        cdef const double* source = self.origin
        cdef double g = self.switches.levels[k].g, mode = self.problem.modes[k], pull
        mode += self.switches.bound(k, 1) - g < g - self.switches.bound(k, 0)
        # Under an integral a kink is smoothed while it passes, but not while it stays.
        if switch.kind != KINK and order_at(self.problem.machine, switch, mode) > self.derived + 1:
            return False
        if switch.kind == LAG:
            source = motion_of(breakpoint_at(self.problem.past, <int> mode))
        for block in range(1, blocks):
            pull = fabs(self.switches.jet(k)[block] - source[block])
            if pull > CANCELLED * (self.peaks[k * blocks + block] + fabs(source[block])) and (
                distance <= LEAST_CHANGE * self.magnitudes[block] * pull
            ) and (switch.kind == LAG or not self.has_faded(k, block)):
                return True
        return False

    cdef void begin_instant(self, int order, const double* motion) noexcept nogil:
        """`order` is that of a jump which has come before any change: the start's."""
        if self.derived and self.problem.dynamics.curved_count:
            self.roughest = max(order - self.problem.dynamics.neutral, 0)
            memcpy(self.roughest_motion, motion, self.problem.layout.blocks * sizeof(double))
            memcpy(self.before, self.problem.state, self.problem.layout.size * sizeof(double))

    cdef bint order_is_remembered(self, const double* motion,
                                  const double* old_slope) noexcept nogil:
        """After a change: whether a later read could tell if it came before or after another.

        Between two jumps that part, the past holds values that depend on their order. A linear
        read sees only the size of each jump; any other sees those values.
        """
        cdef int blocks = self.problem.layout.blocks, order = NO_JUMP, k, i
        cdef double old, new
        cdef bint told
        for k in range(self.problem.dynamics.curved_count if self.derived else 0):
            i = self.problem.dynamics.curved[k] * blocks
            old, new = old_slope[i], self.problem.slope[i]
            if self.problem.state[i] != self.before[i]:
                order = 0
            elif fabs(new - old) > CANCELLED * (fabs(new) + fabs(old)):
                order = min(order, 1 - self.problem.dynamics.neutral)
            self.before[i] = self.problem.state[i]
        if order == NO_JUMP:
            return False
        told = order + self.roughest < self.derived
        told = told and not same_motion(motion, self.roughest_motion, blocks)
        if order < self.roughest:
            self.roughest = order
            memcpy(self.roughest_motion, motion, blocks * sizeof(double))
        return told
