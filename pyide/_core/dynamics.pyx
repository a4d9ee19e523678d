"""A compiled model, and one problem posed with it."""

from libc.math cimport fabs, sqrt

from pyide._core.history cimport larger, set_taylor, smaller
from pyide._core.tape cimport CURVATURE, MODES, SLOPE, STATE, run


cdef bint all_finite(const double* vector, int size) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(size):
        total += 0 * vector[i]
    return total == 0


cdef class Dynamics:
    """It never changes, so threads share it."""

    def __init__(self, program, states, parameters, second_order, neutral, endless,
                 start_order, highest_order, functions, switches, events, timetable):
        blocks = 1 + parameters + second_order * parameters * (parameters + 1) // 2
        jet = blocks + 1 + second_order * (parameters + 1)
        self.arena = Arena()
        self.program, self.functions, self.neutral = program, functions, neutral
        self.layout = Layout(states, parameters, second_order, blocks, states * blocks, jet)
        self.endless, self.start_order, self.highest_order = endless, start_order, highest_order
        self.switch_count, self.event_count = len(switches), len(events)
        self.row_count = len(timetable)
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


cdef class Problem:
    """`atol` has a number for each state, and `scales` one for each block."""

    def __init__(self, Dynamics dynamics, parameters, tuple inputs, double start, double end,
                 double rtol, atol, scales):
        cdef int size = dynamics.layout.size, states = dynamics.layout.states, block, i
        cdef double scale, least = 1
        self.arena = Arena()
        self.dynamics, self.layout, self.parameters = dynamics, dynamics.layout, parameters
        self.start, self.end, self.t, self.rtol = start, end, start, rtol
        self.atol = self.arena.doubles(3 * size + states + dynamics.switch_count)
        self.state, self.slope = self.atol + size, self.atol + 2 * size
        self.curvature = self.slope + size if self.layout.second_order else NULL
        self.modes = self.slope + size + states
        for i in range(states):
            self.atol[i] = atol[i]
            least = smaller(least, self.atol[i])
        for block in range(1, self.layout.blocks):
            scale = scales[block]
            for i in range(states):
                self.atol[block * states + i] = self.atol[i] * scale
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

    cdef void evaluate(self, int function, double t, const double* state,
                       double* out) noexcept nogil:
        self.machine.frame[0] = t
        self.machine.arrays[<int> STATE] = state
        run(self.machine, function, out)

    cdef void rates(self, double t, const double* state, double* out) noexcept nogil:
        self.evaluations += 1
        self.evaluate(self.dynamics.functions.rates, t, state, out)

    cdef void refresh(self) noexcept nogil:
        """Bring the slope and the provisional step into line with the state and the modes."""
        set_taylor(self.past, self.t, 1, self.state, self.slope, NULL)
        self.rates(self.t, self.state, self.slope)
        set_taylor(self.past, self.t, 1, self.state, self.slope, NULL)
        if self.curvature != NULL:
            self.evaluate(self.dynamics.functions.curvature, self.t, self.state, self.curvature)
            set_taylor(self.past, self.t, 1, self.state, self.slope, self.curvature)

    cdef void set_weights(self, const double* other, double* weights) noexcept nogil:
        """The reciprocal of each component's tolerance, on a step from the state to `other`."""
        cdef const double* state = self.state
        cdef const double* atol = self.atol
        cdef double rtol = self.rtol
        cdef int i
        for i in range(self.layout.size):
            weights[i] = 1 / (atol[i] + rtol * larger(fabs(state[i]), fabs(other[i])))

    cdef double norm(self, const double* vector, const double* weights) noexcept nogil:
        """The root mean square of the worst block, so that sensitivities dilute nothing."""
        cdef int states = self.layout.states, block, i
        cdef double worst = 0, total
        for block in range(self.layout.blocks):
            total = 0
            for i in range(block * states, (block + 1) * states):
                total += (vector[i] * weights[i]) * (vector[i] * weights[i])
            if total != total:
                return total
            worst = larger(worst, total)
        return sqrt(worst / states) if states else 0
