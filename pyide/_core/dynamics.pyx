"""A compiled model, and one problem posed with it."""

cimport cython
from libc.math cimport fabs

from pyide._core.history cimport larger, provisional, set_taylor
from pyide._core.operands cimport note_operands
from pyide._core.tape cimport CURVATURE, MODES, SLOPE, STATE, run
from pyide._core.vectors cimport largest_product, weigh

# The errors of a fit's terms cancel as the terms do, and their sum is controlled by itself.
cdef double TERM_WEIGHT = 0.01
cdef double JACOBIAN_RTOL = 1e-5  # of its integrals, which need only be rough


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
    """The errors of the sensitivities may be `slack` times their tolerances."""

    def __init__(self, Dynamics dynamics, parameters, tuple inputs, double start, double end,
                 double rtol, double slack):
        cdef int size = dynamics.layout.size, states = dynamics.layout.states
        cdef int blocks = dynamics.layout.blocks
        self.arena = Arena()
        self.dynamics, self.layout, self.parameters = dynamics, dynamics.layout, parameters
        self.start, self.end, self.t, self.rtol, self.slack = start, end, start, rtol, slack
        self.atol = self.arena.doubles(3 * size + states + dynamics.switch_count)
        self.state, self.slope = self.atol + size, self.atol + 2 * size
        self.curvature = self.slope + size if self.layout.second_order else NULL
        self.modes = self.slope + size + states
        if dynamics.fit_count:
            self.heights = self.arena.doubles(2 * blocks * dynamics.fit_count)
        if dynamics.product is not None:
            self.factors = self.arena.doubles(dynamics.product.work_size())
        self.history = History(size, self.layout.blocks, start)
        self.past = &self.history.past
        self.evaluator = Evaluator(dynamics.program, parameters, inputs, self.history, rtol, 0)
        self.machine = &self.evaluator.machine
        self.machine.arrays[<int> SLOPE] = self.slope
        self.machine.arrays[<int> CURVATURE] = self.curvature
        self.machine.arrays[<int> MODES] = self.modes

    def tolerances(self):
        """The widest absolute tolerance that each component has had, as doubles."""
        return (<const char*> self.machine.tolerances)[:self.layout.size * sizeof(double)]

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

    cdef Evaluator evaluator_of_jacobian(self, Program program):
        """One serves Newton's iteration and the count of growing modes."""
        cdef Machine* machine
        if self.linearised is None:
            self.linearised = Evaluator(
                program, self.parameters, self.evaluator.inputs, self.history, JACOBIAN_RTOL, 0
            )
            self.direction = self.arena.doubles(self.layout.size)
            machine = &self.linearised.machine
            machine.owner = self.machine.owner  # so that an interruption reaches the solve
            machine.arrays[<int> SLOPE], machine.arrays[<int> MODES] = self.direction, self.modes
            machine.tolerances = self.machine.tolerances
        return self.linearised

    cdef void evaluate(self, int function, double t, const double* state,
                       double* out) noexcept nogil:
        self.machine.frame[0] = t
        self.machine.arrays[<int> STATE] = state
        run(self.machine, function, out)

    cdef void rates(self, double t, const double* state, double* out) noexcept nogil:
        """The right side, as a sample that shows how well the step resolves it."""
        self.evaluations += 1
        self.evaluate(self.dynamics.functions.rates, t, state,
                      out if self.factors == NULL else self.factors)
        if self.factors != NULL:
            self.dynamics.product.apply(self.machine, state, self.factors, out)
        note_operands(self.machine, self.dynamics.functions.rates)

    cdef void refresh(self) noexcept nogil:
        """Bring the slope and the provisional step into line with the state and the modes."""
        set_taylor(self.past, self.t, 1, self.state, self.slope, NULL)
        self.rates(self.t, self.state, self.slope)
        set_taylor(self.past, self.t, 1, self.state, self.slope, NULL)
        if self.curvature != NULL:
            self.evaluate(self.dynamics.functions.curvature, self.t, self.state, self.curvature)
            set_taylor(self.past, self.t, 1, self.state, self.slope, self.curvature)
            if self.machine.shortest_lag <= 0:  # a lag of zero has just read the curvature
                self.rates(self.t, self.state, self.slope)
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
        if self.spreads is not None and self.spreads.narrow_count and other != self.state:
            self.spreads.tighten(weights, self.atol, self.state, other,
                                 provisional(self.past).width)
        for i in range(self.layout.states if self.slack != 1 else 0):
            for k in range(i * self.layout.blocks + 1, (i + 1) * self.layout.blocks):
                weights[k] /= self.slack
        for k in range(self.dynamics.fit_count):
            fit = &self.dynamics.fits[k]
            for i in range(fit.first * self.layout.blocks, fit.total * self.layout.blocks):
                weights[i] *= TERM_WEIGHT

    cdef double tolerance(self, int component) noexcept nogil:
        """That of a component now."""
        cdef double size = fabs(self.state[component])
        if self.spreads is not None:
            size = self.spreads.size_of(component, size)
        return self.atol[component] + self.rtol * size

    cdef double norm(self, const double* vector, const double* weights) noexcept nogil:
        """The worst component, so that no number of idle ones dilutes it. NaN is the worst."""
        return largest_product(vector, weights, self.layout.size)
