"""A compiled model, and one problem posed with it."""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from pyide._core.history cimport larger, set_taylor, smaller
from pyide._core.tape cimport CURVATURE, MODES, SLOPE, STATE, run
from pyide._core.vectors cimport LONG, square_columns, weigh

# The errors of a fit's terms cancel as the terms do, and their sum is controlled by itself.
cdef double TERM_WEIGHT = 0.01

cdef unsigned long long EXPONENT = 0x7FF0000000000000
cdef unsigned long long LOWEST_EXPONENT_BIT = 0x0010000000000000


cdef bint all_finite(const double* vector, int size) noexcept nogil:
    cdef unsigned long long bits, found = 0
    cdef int i
    for i in range(size):  # on the bits, since a loop of integers needs no order
        memcpy(&bits, vector + i, sizeof(double))
        found |= (bits & EXPONENT) + LOWEST_EXPONENT_BIT
    return found >> 63 == 0


cdef class Dynamics:
    """It never changes, so threads share it."""

    def __init__(self, program, states, parameters, second_order, neutral, endless,
                 start_order, highest_order, functions, product, switches, events, timetable,
                 fits, probes, curved):
        blocks = 1 + parameters + second_order * parameters * (parameters + 1) // 2
        jet = blocks + 1 + second_order * (parameters + 1)
        self.arena = Arena()
        self.program, self.functions, self.neutral = program, functions, neutral
        self.product = product
        self.layout = Layout(states, parameters, second_order, blocks, states * blocks, jet)
        self.endless, self.start_order, self.highest_order = endless, start_order, highest_order
        self.switch_count, self.event_count = len(switches), len(events)
        self.row_count, self.fit_count = len(timetable), len(fits)
        self.fits = <Fit*> self.arena.take(len(fits) * sizeof(Fit))
        for k, (first, total, error) in enumerate(fits):
            self.fits[k] = Fit(first, total, error)
        self.timetable = self.arena.copy_integers(timetable)
        self.switches = <Switch*> self.arena.take(len(switches) * sizeof(Switch))
        for k, switch in enumerate(switches):
            self.switches[k] = switch
        self.events = <Event*> self.arena.take(len(events) * sizeof(Event))
        for k, event in enumerate(events):
            self.events[k] = Event(
                event["action"], len(event["targets"]), self.arena.copy_integers(event["targets"]),
                event["stops"], event["conditional"], event["periodic"],
            )
        self.curved, self.curved_count = self.arena.copy_integers(curved), len(curved)
        self.probes = <Probes*> self.arena.take(len(probes) * sizeof(Probes))
        for k, (function, group) in enumerate(probes):
            self.probes[k] = Probes(
                function, len(group), <Switch*> self.arena.take(len(group) * sizeof(Switch))
            )
            for j, switch in enumerate(group):
                self.probes[k].switches[j] = switch


@cython.final
cdef class Problem:
    """`atol` has a number for each state, and `scales` one for each block. The errors of the
    sensitivities may be `slack` times their tolerances."""

    def __init__(self, Dynamics dynamics, parameters, tuple inputs, double start, double end,
                 double rtol, atol, scales, double slack):
        cdef int size = dynamics.layout.size, states = dynamics.layout.states, block, i
        cdef int blocks = dynamics.layout.blocks
        cdef double scale, least = 1
        self.arena = Arena()
        self.dynamics, self.layout, self.parameters = dynamics, dynamics.layout, parameters
        self.start, self.end, self.t, self.rtol, self.slack = start, end, start, rtol, slack
        self.atol = self.arena.doubles(3 * size + states + dynamics.switch_count + blocks + LONG)
        self.state, self.slope = self.atol + size, self.atol + 2 * size
        self.curvature = self.slope + size if self.layout.second_order else NULL
        self.modes = self.slope + size + states
        self.sums = self.modes + dynamics.switch_count
        if dynamics.fit_count:
            self.heights = self.arena.doubles(2 * blocks * dynamics.fit_count)
        if dynamics.product is not None:
            self.factors = self.arena.doubles(dynamics.product.work_size())
        for i in range(states):
            self.atol[i * blocks] = atol[i]
            least = smaller(least, self.atol[i * blocks])
        for block in range(1, blocks):
            scale = scales[block]
            for i in range(states):
                self.atol[i * blocks + block] = self.atol[i * blocks] * scale
        self.history = History(size, self.layout.blocks, start)
        self.past = &self.history.past
        self.evaluator = Evaluator(dynamics.program, parameters, inputs, self.history, rtol, least)
        self.machine = &self.evaluator.machine
        self.machine.arrays[<int> SLOPE] = self.slope
        self.machine.arrays[<int> CURVATURE] = self.curvature
        self.machine.arrays[<int> MODES] = self.modes

    def vectors(self):
        """The state and its slope, to explain a failure."""
        size = self.layout.size
        return [self.state[i] for i in range(size)], [self.slope[i] for i in range(size)]

    def slope_ahead(self, double h):
        """The right sides after an Euler step of length h, to find the one that fails."""
        cdef int size = self.layout.size, i
        cdef double* state = self.arena.doubles(size)
        cdef double* slope = self.arena.doubles(size)
        for i in range(size):
            state[i] = self.state[i] + h * self.slope[i]
        self.rates(self.t + h, state, slope)
        return [slope[i] for i in range(size)]

    cdef void evaluate(self, int function, double t, const double* state,
                       double* out) noexcept nogil:
        self.machine.frame[0] = t
        self.machine.arrays[<int> STATE] = state
        run(self.machine, function, out)

    cdef void rates(self, double t, const double* state, double* out) noexcept nogil:
        self.evaluations += 1
        if self.factors == NULL:
            self.evaluate(self.dynamics.functions.rates, t, state, out)
        else:
            self.evaluate(self.dynamics.functions.rates, t, state, self.factors)
            self.dynamics.product.apply(self.machine, state, self.factors, out)

    cdef void refresh(self) noexcept nogil:
        """Bring the slope and the provisional step into line with the state and the modes."""
        set_taylor(self.past, self.t, 1, self.state, self.slope, NULL)
        self.rates(self.t, self.state, self.slope)
        set_taylor(self.past, self.t, 1, self.state, self.slope, NULL)
        if self.curvature != NULL:
            self.evaluate(self.dynamics.functions.curvature, self.t, self.state, self.curvature)
            set_taylor(self.past, self.t, 1, self.state, self.slope, self.curvature)

    cdef bint fits_hold(self) noexcept nogil:
        """After a step: whether the errors of the fitted kernels are still within tolerance.

        No absolute tolerance helps, for the equations may multiply the integral by anything.
        """
        cdef double* height = self.heights
        cdef const Fit* fit
        cdef double now, allowed
        cdef int k, i
        for k in range(self.dynamics.fit_count):
            fit = &self.dynamics.fits[k]
            for i in range(fit.total * self.layout.blocks, (fit.total + 1) * self.layout.blocks):
                now = fabs(self.state[i])
                allowed = 0.1 * self.rtol * larger(now, height[1])
                height[0], height[1] = larger(height[0], now), now
                if fit.error * height[0] > allowed:
                    return False
                height += 2
        return True

    cdef void set_weights(self, const double* other, double* weights) noexcept nogil:
        """The reciprocal of each component's tolerance, on a step from the state to `other`."""
        cdef const Fit* fit
        cdef int k, i
        weigh(weights, self.atol, self.rtol, self.state, other, self.layout.size)
        for k in range(self.dynamics.fit_count):
            fit = &self.dynamics.fits[k]
            for i in range(fit.first * self.layout.blocks, fit.total * self.layout.blocks):
                weights[i] *= TERM_WEIGHT

    cdef double norm(self, const double* vector, const double* weights) noexcept nogil:
        """The root mean square of the worst block, so that sensitivities dilute nothing."""
        cdef int states = self.layout.states, blocks = self.layout.blocks, done = 0, k
        cdef double worst = 0
        if blocks > 1:
            square_columns(self.sums, vector, weights, states, blocks)
            for k in range(blocks):
                if self.sums[k] != self.sums[k]:
                    return self.sums[k]
                worst = larger(worst, self.sums[k] / (self.slack * self.slack if k else 1))
        else:
            if states >= 2 * LONG:
                square_columns(self.sums, vector, weights, states // LONG, LONG)
                done = states - states % LONG
                for k in range(LONG):
                    worst += self.sums[k]
            for k in range(done, states):
                worst += (vector[k] * weights[k]) * (vector[k] * weights[k])
        return sqrt(worst / states) if states else 0
