"""Absolute tolerances that assume no unit.

A tolerance that is not stated is a small share of its component's *size*: the largest that the
component has been. One that starts at zero has no size yet, so a size is guessed. The guess costs
nothing but time if it is too small. If it proves far too large, or if a state grows back from below
its tolerance, the solve is repeated: see simulate/sizes.py.

No tolerance, stated or not, is below the rounding error of its component's rate.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, log
from libc.string cimport memcpy

from pyide._core.history cimport larger, smaller
from pyide._core.reevaluation cimport evaluate_with_errors
from pyide._core.spreads cimport Spreads
from pyide._core.tape cimport STATE, Errors, Fault, Machine

cdef enum:
    # Attempts between measurements of the noise, while it sets no tolerance and while it does.
    QUIET_INTERVAL = 100
    NOISY_INTERVAL = 4
    STEPS_A_WEIGHING = 2  # of what the errors of sunk states do, which takes two evaluations
    SURE_RISES = 3  # from the bottom of a trough, with no fall between: more than errors would make

# A state keeps its relative accuracy down to this share of its size.
cdef double FOLLOWED_DOWN_TO = 1e-6
FOLLOWED_SHARE = FOLLOWED_DOWN_TO  # the same, for Python
cdef double LEAST_SHARE = 1e-16  # of a size: below it lies the rounding of the size itself
cdef double LEAST_TOLERANCE = 1e-290
cdef double GUESS_MARGIN = 1e4  # a guess that is this much too large still leaves rtol/100
cdef double FIRST_STEP_SHARE = 1e3  # the first step need not resolve the very onset from zero

cdef double SUNK = 100  # times rtol: the relative error from which a state counts as sunk
cdef double RISE = 30  # a regrowing state is timed over two rises by this factor
# Exponential growth takes as long for the second rise as for the first. A forced onset, which
# grows as a power of time, takes longer by this factor or more, up to the 13th power.
cdef double STEADY_WITHIN = 1.3
cdef double FORCED = 3  # times rtol; a rate in proportion to the states would have a bound of 10

# Error estimates magnify noise, and the next steps may be longer.
cdef double NOISE_MARGIN = 300
cdef double TIMING_MARGIN = 300
cdef double CANCELLATION = 1e4  # roundings of a component, from which its noise is allowed for
# A stiff state's own rounding, times its fast rate, is noise in its sensitivity at any step size.
cdef double SENSITIVITY_CANCELLATION = 100

cdef double ONSET_MARGIN = 3  # times the change in the shortest step: a tolerance that it will meet
cdef double DEBT_LIMIT = 10  # tolerances at a component's size, that singular points may cost


@cython.final
cdef class Tolerances:
    """`stated` has an atol for each state, which is 0 if it is to follow the state's size, and
    negative if it is to begin at minus that and then follow.

    For each block, `factors` turn the tolerance of a state into that of its sensitivity, and
    `scales` are the same, or 0 if a parameter is 0 and so gives no scale. `guesses` are the sizes
    from an earlier solve, or None. `depth` lowers the tolerances that follow.
    """

    def __init__(self, Problem problem, stated, factors, scales, guesses, double depth,
                 bint repeatable):
        cdef int size = problem.layout.size, blocks = problem.layout.blocks, block, i, c
        cdef double atol, factor
        self.problem, self.countdown, self.repeatable = problem, QUIET_INTERVAL, repeatable
        self.share = depth * larger(FOLLOWED_DOWN_TO * problem.rtol, LEAST_SHARE)
        self.sunk_share = self.share / (SUNK * problem.rtol)
        self.stated = problem.arena.doubles(7 * size + blocks)
        self.guesses, self.peaks = self.stated + size, self.stated + 2 * size
        self.noise_floors, self.debts = self.stated + 3 * size, self.stated + 4 * size
        self.onset_floors, self.scales = self.stated + 5 * size, self.stated + 6 * size
        self.loudest, self.debt_time = self.scales + blocks, NAN
        self.work = problem.arena.doubles(
            4 * size + 6 * problem.machine.functions[problem.dynamics.functions.rates].outputs
            + problem.layout.blocks + problem.layout.states
        )
        for block in range(blocks):
            factor, self.scales[block] = factors[block], scales[block]
            for i in range(problem.layout.states):
                atol, c = stated[i], i * blocks + block
                self.stated[c] = larger(atol * factor, LEAST_TOLERANCE) if atol > 0 else 0
                self.guesses[c] = -atol * factor / (self.share / depth) if atol < 0 else -factor
                self.following |= atol <= 0
                self.by_default |= atol == 0
        if self.by_default:
            problem.spreads = Spreads(problem.arena, [
                i * blocks for i in range(problem.layout.states) if stated[i] == 0
            ], problem.rtol)
        if guesses is not None:
            self.guessed = True
            for c in range(size):
                self.guesses[c] = guesses[c]
        if self.following:
            self.troughs = <Trough*> problem.arena.take(size * sizeof(Trough))
            for i in range(problem.layout.states):
                self.troughs[i * blocks].watched = self.stated[i * blocks] == 0
            for c in range(problem.dynamics.fit_count):  # `fits_hold` answers for their terms
                for i in range(problem.dynamics.fits[c].first, problem.dynamics.fits[c].total):
                    self.troughs[i * blocks].watched = False

    @property
    def in_doubt(self):
        """Whether a guess was far too large, or a state has sunk or regrown."""
        cdef int c
        for c in range(self.problem.layout.size if self.following else 0):
            if self.was_overestimated(c) and self.noise_floors[c] < self.share * self.guesses[c]:
                return True
            if self.troughs[c].regrowth != NO_REGROWTH or self.troughs[c].has_fallen:
                return True
        return False

    def followed(self):
        """As doubles: the tolerance that each component's size or noise gives. One that is stated
        counts as 0."""
        cdef int c
        for c in range(self.problem.layout.size):
            self.work[c] = 0 if self.stated[c] else self.share * self.size_of(c)
            self.work[c] = larger(self.work[c], self.noise_floors[c])
        return (<const char*> self.work)[:self.problem.layout.size * sizeof(double)]

    def loudest_noise(self, int states):
        """Among the first states: the greatest noise floor over the state's size, and the state."""
        cdef int blocks = self.problem.layout.blocks
        return max([
            (self.loudest[i * blocks] / self.size_of(i * blocks), i)
            for i in range(states) if self.loudest[i * blocks] and self.needed_size(i * blocks)
        ], default=(0, 0))

    def guesses_made(self):
        return [self.guesses[c] for c in range(self.problem.layout.size)]

    def better_guesses(self):
        """The sizes that this solve found, where a guess was far too large; else the guesses."""
        return [
            self.needed_size(c) if self.was_overestimated(c) else self.guesses[c]
            for c in range(self.problem.layout.size)
        ]

    def sunk_states(self):
        """Those that have sunk from a greater size; and if any has, those that never left zero."""
        cdef int blocks = self.problem.layout.blocks
        cdef int states = self.problem.layout.states
        fallen = [i for i in range(states) if self.troughs[i * blocks].has_fallen]
        resting = [i for i in range(states) if self.peaks[i * blocks] == 0]
        return frozenset(fallen and fallen + resting)

    def regrowths(self):
        """Pairs of a state and how it, or a sensitivity of it, has regrown."""
        return [
            (c // self.problem.layout.blocks, self.troughs[c].regrowth)
            for c in range(self.problem.layout.size) if self.troughs[c].regrowth != NO_REGROWTH
        ]

    cdef void begin(self) noexcept nogil:
        """A state that starts at zero borrows the least size among the others. If all do, any
        guess will serve, since it is checked."""
        cdef int blocks = self.problem.layout.blocks, size = self.problem.layout.size, c
        cdef double* initial = self.work
        cdef double least = INFINITY, own
        if self.following and not self.guessed:
            self.problem.evaluate(
                self.problem.dynamics.functions.initial, self.problem.t, NULL, initial
            )
            for c in range(self.problem.layout.states):
                if fabs(initial[c * blocks]) > 0:
                    least = smaller(fabs(initial[c * blocks]), least)
            for c in range(size):
                own = fabs(initial[c - c % blocks])
                if self.guesses[c] < 0:
                    self.guesses[c] *= -(own if 0 < own < INFINITY else least
                                         if least < INFINITY else 1)
        self.set_floors(self.share)

    cdef void follow(self) noexcept nogil:
        """Take in the state, after a step or a restart."""
        cdef int blocks = self.problem.layout.blocks, c, i
        cdef bint at_start = self.problem.t == self.problem.start
        cdef bint fallen = False
        cdef bint afresh = at_start or self.eased or self.largest_debt or blocks > 1
        if not self.following and not self.largest_debt and not self.noisy:
            return
        self.has_been_noisy |= self.noisy
        for i in range(self.problem.layout.states if self.noisy else 0):
            c = i * blocks
            self.loudest[c] = larger(self.noise_floors[c], self.loudest[c])
        for c in range(self.problem.layout.size):
            if fabs(self.problem.state[c]) > self.peaks[c]:
                self.peaks[c] = fabs(self.problem.state[c])
                if self.onset_floors[c] < self.problem.rtol * self.peaks[c]:
                    self.onset_floors[c] = 0
                if not afresh:
                    self.set_floor(c, self.share, self.peaks[c])
        if afresh:
            self.set_floors(self.share * (FIRST_STEP_SHARE if at_start else 1))
        self.eased = at_start
        for i in range(self.problem.layout.states if self.following else 0):
            # A sensitivity sinks along with its state, unless that stays at zero.
            if self.troughs[i * blocks].watched:
                for c in range(i * blocks, i * blocks + (1 if self.peaks[i * blocks] else blocks)):
                    self.watch_trough(c)
                    fallen |= self.is_in_trough(c)
        if fallen and self.problem.t > self.followed_at:
            self.weigh_troughs(self.problem.t - self.followed_at)
        self.followed_at = self.problem.t

    cdef bint has_been_loud(self) noexcept nogil:
        """Whether `loudest_noise` is worth asking for."""
        cdef int c
        for c in range(self.problem.layout.size if self.has_been_noisy else 0):
            if self.loudest[c] > self.problem.rtol * self.size_of(c):
                return True
        return False

    cdef double needed_size(self, int component) noexcept nogil:
        """A sensitivity that is small beside its state over its parameter needs no more."""
        cdef int block = component % self.problem.layout.blocks
        return larger(self.peaks[component], self.scales[block] * self.peaks[component - block])

    cdef double size_of(self, int component) noexcept nogil:
        return larger(self.needed_size(component), self.guesses[component])

    cdef bint was_overestimated(self, int c) noexcept nogil:
        """Whether a component has moved, but stayed far below the size that was guessed for it."""
        return self.stated[c] == 0 and 0 < GUESS_MARGIN * self.needed_size(c) < self.guesses[c]

    cdef bint has_no_size(self, int component) noexcept nogil:
        return self.stated[component] == 0 and self.needed_size(component) == 0

    cdef void set_floors(self, double share) noexcept nogil:
        cdef int blocks = self.problem.layout.blocks, block, i
        for i in range(self.problem.layout.states):
            for block in range(blocks):
                self.set_floor(i * blocks + block, share, larger(
                    self.peaks[i * blocks + block], self.scales[block] * self.peaks[i * blocks]
                ))

    cdef inline void set_floor(self, int c, double share, double size) noexcept nogil:
        cdef double* widest = self.problem.machine.tolerances
        cdef double atol = self.stated[c] or share * larger(size, self.guesses[c]) + LEAST_TOLERANCE
        self.problem.atol[c] = larger(atol, larger(self.noise_floors[c], self.onset_floors[c]))
        widest[c] = larger(widest[c], self.problem.atol[c])

    cdef void watch_trough(self, int c) noexcept nogil:
        """An error that is made in a trough is magnified if the state then multiplies itself."""
        cdef Trough* trough = &self.troughs[c]
        cdef int blocks = self.problem.layout.blocks, k
        cdef double height = fabs(self.problem.state[c]), t = self.problem.t, level, when
        cdef double sunk_below = self.sunk_share * self.size_of(c)
        if t == trough.time and trough.sunk and trough.has_fallen and c % blocks == 0:
            if 0 < height < sunk_below and height != trough.height:
                trough.regrowth = DECISIVE  # an event has given it a value that means something
        if larger(height, trough.height) < sunk_below and not (trough.sunk and trough.steps):
            trough.sunk, trough.level, trough.steps = True, sunk_below, 0
            trough.passed[0] = trough.passed[1] = NAN
        elif trough.sunk and t == trough.time and height > RISE * trough.height:
            trough.sunk = False  # an event has lifted it
        elif trough.sunk and t > trough.time:
            trough.steps += 1
            level = trough.level
            for k in range(3):
                if height >= level and (k == 2 or isnan(trough.passed[k])):
                    when = t - (t - trough.time) * smaller(
                        log(height / level) / log(height / trough.height), 1
                    )
                    if k < 2:
                        trough.passed[k] = when
                    else:
                        self.end_trough(c, when)
                level *= RISE
            if larger(height, trough.height) < trough.level / RISE:
                trough.steps = 0  # it has sunk back
        if trough.sunk and trough.before != 0 and height > 0:
            self.watch_bottom(c, larger(height, trough.height))
        trough.height, trough.time = height, t
        if not trough.sunk and height >= sunk_below:
            trough.before, trough.bottom = self.problem.state[c], INFINITY

    cdef void watch_bottom(self, int c, double height) noexcept nogil:
        """A state that has fallen may multiply itself and yet stay far below its size."""
        cdef Trough* trough = &self.troughs[c]
        trough.has_fallen = True
        if height < trough.bottom:
            trough.bottom, trough.rises = height, 0
        if height > RISE * trough.bottom and trough.regrowth != SELF_AMPLIFIED:
            trough.bottom, trough.rises = height, trough.rises + 1
            if self.amplifies_itself(c):
                trough.regrowth = SELF_AMPLIFIED
            elif trough.rises == SURE_RISES:
                trough.regrowth = STEADY

    cdef void weigh_troughs(self, double h) noexcept nogil:
        """After a step: whether the errors that sunk states may have would drive another state
        beyond its tolerance, as they do in C/(K + C) if K is far below the peak of C."""
        cdef int size = self.problem.layout.size, blocks = self.problem.layout.blocks, c = 0
        cdef double* moved = self.work
        cdef double* plain = self.work + size
        cdef double* changed = self.work + 2 * size
        cdef double lasting = 0
        cdef Fault fault = self.problem.machine.fault
        self.steps_sunk += 1
        if not self.repeatable or self.steps_sunk % STEPS_A_WEIGHING:
            return
        memcpy(moved, self.problem.state, size * sizeof(double))
        for c in range(size):
            if self.is_in_trough(c):
                moved[c] += copysign(self.problem.atol[c], moved[c])
        self.problem.rates(self.problem.t, moved, changed)
        self.problem.rates(self.problem.t, self.problem.state, plain)
        self.problem.machine.fault = fault
        for c in range(size):
            if self.is_in_trough(c):  # an error in a state that relaxes does not last the step
                lasting = larger(smaller(self.problem.atol[c] / fabs(changed[c] - plain[c]), h),
                                 lasting)
        for c in range(size):
            if c % blocks == 0 and not self.troughs[c].sunk and (
                lasting * fabs(changed[c] - plain[c]) > SUNK * self.problem.tolerance(c)
            ):
                self.blame_troughs()
                return

    cdef inline bint is_in_trough(self, int c) noexcept nogil:
        return self.troughs[c].sunk and self.troughs[c].has_fallen

    cdef bint blame_troughs(self) noexcept nogil:
        """An error has decided a condition. Say whether lower tolerances could prevent that."""
        cdef bint found = False
        cdef int c
        for c in range(self.problem.layout.size if self.following and self.repeatable else 0):
            if self.is_in_trough(c):
                self.troughs[c].regrowth, found = DECISIVE, True
        return found

    cdef bint amplifies_itself(self, int c) noexcept nogil:
        """Whether most of a state's growth is due to its own value, and not to an input."""
        cdef double value = self.problem.state[c], rate = self.rate_if(c, value)
        return (self.rate_if(c, 2 * value) - rate) / value > larger(rate / value / 2, 0)

    cdef void end_trough(self, int c, double time) noexcept nogil:
        """The state has finished its second rise at this time."""
        cdef Trough* trough = &self.troughs[c]
        cdef double value = self.problem.state[c]
        trough.sunk = False
        if trough.before / value < 0 and self.rate_if(c, 0) == 0:
            trough.regrowth = SELF_AMPLIFIED  # only an error can carry it past a rest point
        elif trough.steps > 2 and trough.regrowth != SELF_AMPLIFIED and (
            time - trough.passed[1] < STEADY_WITHIN * (trough.passed[1] - trough.passed[0])
        ):
            if self.amplifies_itself(c):
                trough.regrowth = SELF_AMPLIFIED
            elif not self.is_forced(c):
                trough.regrowth = STEADY

    cdef bint is_forced(self, int c) noexcept nogil:
        """Whether a state's rate is mostly an input, such as the tail of a pulse. Then it changes
        by far less than the states do, when all of them change by their tolerance."""
        cdef Machine* machine = self.problem.machine
        cdef int rates = self.problem.dynamics.functions.rates, blocks = self.problem.layout.blocks
        cdef int output = c if self.problem.factors == NULL else c // blocks
        cdef Errors* errors = <Errors*> (self.work + machine.functions[rates].outputs)
        cdef Fault fault = machine.fault
        machine.frame[0], machine.arrays[<int> STATE] = self.problem.t, self.problem.state
        evaluate_with_errors(machine, rates, self.work, errors)
        machine.fault = fault
        return c % blocks == 0 and (
            errors[output].tolerance < FORCED * self.problem.rtol * fabs(self.work[output])
        )

    cdef double rate_if(self, int c, double value) noexcept nogil:
        """The rate that a state would have now, if it had another value."""
        cdef int size = self.problem.layout.size
        cdef double* changed = self.work
        cdef double* slope = self.work + size
        memcpy(changed, self.problem.state, size * sizeof(double))
        changed[c] = value
        self.problem.rates(self.problem.t, changed, slope)
        return slope[c]

    cdef void after_attempt(self, Stepper stepper, double h, bint in_trouble) noexcept nogil:
        """Noise is costly to measure, so that waits until steps fail twice, or for a while."""
        self.countdown -= 1
        if self.countdown <= 0 or in_trouble:
            self.measure_noise(stepper, h)
            self.countdown = NOISY_INTERVAL if self.noisy else QUIET_INTERVAL

    cdef bint find_noise(self, Stepper stepper, double t, double h) noexcept nogil:
        """Fill `work` with what a step makes of the rounding errors in the rates at time t, of
        their errors from the rounding of time, and of the rates themselves. False if it cannot."""
        cdef Machine* machine = self.problem.machine
        cdef int size = self.problem.layout.size, rates = self.problem.dynamics.functions.rates, c
        cdef double* rounding = self.work
        cdef double* timing = self.work + size
        cdef double* slope = self.work + 2 * size
        cdef int outputs = machine.functions[rates].outputs
        cdef bint factored = self.problem.factors != NULL
        cdef double* raw = self.work + 3 * size if factored else rounding
        cdef double* raw_timing = raw + outputs
        cdef Errors* errors = <Errors*> (self.work + 3 * size + 2 * outputs)
        cdef Fault fault = machine.fault
        self.problem.evaluations += 1
        machine.frame[0], machine.arrays[<int> STATE] = t, self.problem.state
        evaluate_with_errors(machine, rates, self.problem.factors if factored else slope, errors)
        for c in range(outputs):
            raw[c], raw_timing[c] = errors[c].sample, errors[c].timing
        if factored:
            self.problem.dynamics.product.apply(
                machine, self.problem.state, self.problem.factors, slope
            )
            self.problem.dynamics.product.spread(self.problem.factors, raw, rounding, True)
            self.problem.dynamics.product.spread(self.problem.factors, raw_timing, timing, False)
        machine.fault = fault
        for c in range(2 * size):
            rounding[c] = rounding[c] if isfinite(rounding[c]) else 0
        return (
            stepper.respond(rounding, h) and stepper.respond(timing, h)
            and stepper.respond(slope, h)
        )

    cdef void measure_noise(self, Stepper stepper, double h) noexcept nogil:
        """Where a rate is a small difference of large terms, no step can hold its component to
        less than their rounding. The rounding of a large time excuses no more than rtol.

        The noise to come is that at the step's end. But with the present state that point may be
        far off the solution, where a diode's current is 1e100 times too large, and its noise too.
        """
        cdef int size = self.problem.layout.size, c
        cdef const double* rounding = self.work
        cdef const double* timing = self.work + size
        cdef const double* change = self.work + 2 * size
        cdef double floor, value, least
        cdef bint astray = False
        if not self.find_noise(stepper, self.problem.t + h, h):
            return
        for c in range(size):
            astray |= fabs(change[c]) > larger(self.size_of(c), self.stated[c] / self.problem.rtol)
        if astray:
            self.find_noise(stepper, self.problem.t, h)
        self.noisy = False
        for c in range(size):
            value, floor = (self.problem.tolerance(c) - self.problem.atol[c]) / self.problem.rtol, 0
            least = SENSITIVITY_CANCELLATION if c % self.problem.layout.blocks else CANCELLATION
            if INFINITY > fabs(rounding[c]) > least * DBL_EPSILON * value:
                floor = NOISE_MARGIN * fabs(rounding[c])
            if self.stated[c] == 0:
                floor = larger(floor, smaller(TIMING_MARGIN * fabs(timing[c]),
                                              self.problem.rtol * self.size_of(c)))
            if not floor > (self.stated[c] or self.share * self.size_of(c)) + (
                self.problem.rtol * value
            ):
                floor = 0
            self.noise_floors[c] = floor
            self.noisy |= floor > 0
        self.set_floors(self.share)

    cdef bint allow_onset(self, const double* reached) noexcept nogil:
        """Just after a breakpoint, a step as short as the rounding of time has failed. A component
        that is leaving zero may borrow its change in that step; say whether any did."""
        cdef double* errors = self.work
        cdef bint raised = False
        cdef double floor
        cdef int c
        for c in range(self.problem.layout.size):
            floor, errors[c] = ONSET_MARGIN * fabs(reached[c] - self.problem.state[c]), 0
            if 2 * self.problem.atol[c] < floor < INFINITY and floor > fabs(self.problem.state[c]):
                self.onset_floors[c] = errors[c] = floor
                raised = True
        self.borrow(errors)
        self.set_floors(self.share)
        return raised

    cdef void borrow(self, const double* errors) noexcept nogil:
        """Accept errors that the rounding of time forces at a singular point. They are often made
        in a component that is just leaving zero, so they are judged by its size at the end."""
        cdef double debt
        cdef int c
        for c in range(self.problem.layout.size):
            debt = errors[c] / (
                self.problem.atol[c] + self.problem.rtol * fabs(self.problem.state[c])
            )
            self.debts[c] += errors[c] if debt > 1 else 0
            if debt > larger(self.largest_debt, 1):
                self.largest_debt, self.debt_time = debt, self.problem.t

    cdef bint in_debt(self) noexcept nogil:
        cdef int c
        for c in range(self.problem.layout.size if self.largest_debt else 0):
            if self.debts[c] > DEBT_LIMIT * (
                self.stated[c] + self.problem.rtol * self.needed_size(c)
            ):
                return True
        return False
