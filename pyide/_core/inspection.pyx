"""What a step may hide: a pulse between its stages, a stretch of the past, or a pole.

The error estimate of a step can be trusted where its stages resolve the right side, which the
ranges of the operands show at almost no cost. Otherwise the step is bisected into *boxes*, until
interval arithmetic shows of each that it is resolved or can hide nothing that matters. The
intervals only choose where to look. The verdict comes from the true defect of the step's
polynomial in each box, so a bound that is too wide costs evaluations, but never a step.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isnan, sqrt

from pyide._core.enclosure cimport enclose_in_time
from pyide._core.history cimport (
    Step, coefficients, evaluate_step, first_derivative, larger, polynomial, provisional,
    resolution, smaller,
)
from pyide._core.intervals cimport (
    STEP_REACH, distance_from, polynomial_range, sample_inputs, sampling_with,
)
from pyide._core.operands cimport clear_operands, note_operands, samples_resolve
from pyide._core.tape cimport Machine, note_blind_spot, poll

cdef enum:
    BOXES = 2000  # in one step; one that needs more is shortened

cdef double ERROR_LIMIT = 3  # tolerances; the probes of an ordinary step stay below it
cdef double POLE_LIMIT = 100  # the same for the defect at a point, were it to last the whole step
cdef double HIDDEN_SHARE = 0.02  # of the tolerance, that one box may hide
# The tolerance of a component that has never moved is a mere guess, which only its moving can test.
cdef double UNMOVED_WEIGHT = 1e100
cdef double SAMPLED_SHARE = 0.8  # of a step: a shorter part may lie between the stepper's samples
cdef double APPROACH = 0.9  # of the way to a rest point, that the next attempt goes
cdef double SHORTEST_BOX = 1e-15  # of the step


@cython.final
cdef class Inspector:
    def __init__(self, Problem problem, Tolerances tolerances):
        cdef size_t size = problem.layout.size
        cdef size_t outputs = problem.machine.functions[problem.dynamics.functions.rates].outputs
        self.problem, self.tolerances = problem, tolerances
        self.bounds = <Interval*> problem.arena.take(outputs * sizeof(Interval))
        self.weights = problem.arena.doubles(7 * size + outputs)
        self.state, self.slope = self.weights + size, self.weights + 2 * size
        self.defect, self.response = self.weights + 3 * size, self.weights + 4 * size
        self.missed, self.amounts = self.weights + 5 * size, self.weights + 7 * size
        self.concealed = self.amounts if problem.factors == NULL else self.weights + 6 * size

    cdef void begin_step(self) noexcept nogil:
        """The last evaluation, at the start of the step or a little before, is its first sample."""
        clear_operands(self.problem.machine, self.problem.dynamics.functions.rates)
        note_operands(self.problem.machine, self.problem.dynamics.functions.rates)

    cdef Sampling sampling(self, double length) noexcept nogil:
        cdef Sampling sampling = sampling_with(STEP_REACH)
        sample_inputs(&sampling, length / (self.problem.end - self.problem.start))
        return sampling

    cdef bint passes(self, Stepper stepper, double end) noexcept nogil:
        """Whether the stepper's last attempt holds as far as `end`."""
        cdef Machine* machine = self.problem.machine
        cdef double t = self.problem.t
        cdef Sampling sampling = self.sampling(end - t)
        cdef long long evaluations = self.problem.evaluations
        cdef bint passed
        cdef int i
        if end <= t or samples_resolve(machine, self.problem.dynamics.functions.rates, &sampling):
            return True
        self.h, self.boxes_left = provisional(self.problem.past).width, BOXES
        self.found_pole = False
        self.problem.set_weights(stepper.state, self.weights)
        for i in range(self.problem.layout.size):
            self.missed[i] = 0
            if stepper.state[i] == 0 and self.tolerances.has_no_size(i):
                self.weights[i] = UNMOVED_WEIGHT
        passed = self.inspect(stepper, t, end, end - t > SAMPLED_SHARE * self.h)
        if self.problem.evaluations > evaluations:  # for begin_step
            self.add_defect(end if passed else t, 0)
        return passed

    cdef bint inspect(self, Stepper stepper, double a, double b, bint whole) noexcept nogil:
        """The `whole` step needs no probes, since the stepper has made its own."""
        cdef Sampling sampling = self.sampling(b - a)
        cdef double middle = (a + b) / 2, hidden
        cdef int i
        self.boxes_left -= 1
        if self.boxes_left < 0 or (self.boxes_left % 64 == 0 and poll(self.problem.machine)):
            return self.fail(a, b)
        if not whole:
            self.probe(stepper, a, b)
            if not self.error_within(b - a) <= ERROR_LIMIT:
                return self.fail(a, b)
        hidden = self.may_hide(a, b, &sampling)
        if sampling.flat_input >= 0:
            note_blind_spot(self.problem.machine, sampling.flat_input, a, b)
        if self.boxes_left == BOXES - 1 and hidden != 0 and self.leaps_rest_point(stepper, a, b):
            return False
        if not hidden <= HIDDEN_SHARE:
            if b - a > larger(resolution(self.problem.past, b), SHORTEST_BOX * self.h):
                return self.inspect(stepper, a, middle, False) and self.inspect(
                    stepper, middle, b, False
                )
            if not hidden < INFINITY and self.leaps_pole(stepper, a, b, &sampling):
                self.found_pole = True
                return self.fail(a, b)
        elif not whole:
            for i in range(self.problem.layout.size):
                self.missed[i] += self.response[i] * ((b - a) / self.h)
            if self.problem.norm(self.missed, self.weights) > ERROR_LIMIT:
                return self.fail(a, b)
        return True

    cdef bint fail(self, double a, double b) noexcept nogil:
        """The next attempt ends where the trouble begins, or takes a part of it."""
        cdef double before = a - self.problem.t
        self.safe_length = before if before > (b - a) / 4 else (b - self.problem.t) / 2
        return False

    cdef double may_hide(self, double a, double b, Sampling* sampling) noexcept nogil:
        """A bound, in tolerances, on the error from what samples of a box would miss."""
        cdef Machine* machine = self.problem.machine
        cdef int rates = self.problem.dynamics.functions.rates, k
        enclose_in_time(machine, rates, a, b, sampling, self.bounds)
        for k in range(machine.functions[rates].outputs):
            self.amounts[k] = (b - a) * self.bounds[k].hidden
        if self.problem.factors != NULL:
            self.problem.dynamics.product.spread(
                self.problem.factors, self.amounts, self.concealed, False
            )
        return self.problem.norm(self.concealed, self.weights)

    cdef void add_defect(self, double t, double weight) noexcept nogil:
        cdef const Step* step = provisional(self.problem.past)
        evaluate_step(self.problem.past, step, t, 1, self.state)
        self.add_defect_of_state(t, weight)

    cdef void add_defect_of_state(self, double t, double weight) noexcept nogil:
        cdef const Step* step = provisional(self.problem.past)
        cdef double theta = (t - step.start) / step.width
        cdef int size = self.problem.layout.size, i
        self.problem.rates(t, self.state, self.slope)
        for i in range(size):
            self.defect[i] += weight * (
                self.slope[i] - first_derivative(coefficients(step) + i, size, theta) / step.width
            )

    cdef void probe(self, Stepper stepper, double a, double b) noexcept nogil:
        """Find the mean defect in a box by Gauss' rule of three points, and the response to it."""
        cdef double middle = (a + b) / 2, offset = sqrt(0.15) * (b - a)
        cdef int i
        clear_operands(self.problem.machine, self.problem.dynamics.functions.rates)
        for i in range(self.problem.layout.size):
            self.defect[i] = 0
        self.add_defect(middle - offset, 5 / 18.0)
        self.add_defect(middle, 8 / 18.0)
        self.add_defect(middle + offset, 5 / 18.0)
        self.respond(stepper, b - a)

    cdef void respond(self, Stepper stepper, double length) noexcept nogil:
        """A very short box may have a probe on the very point where a quotient is 0/0."""
        cdef int i
        for i in range(self.problem.layout.size):
            if isnan(self.defect[i]) and length < sqrt(SHORTEST_BOX) * self.h:
                self.defect[i] = 0
            self.response[i] = self.defect[i]
        stepper.respond(self.response, self.h)

    cdef double error_within(self, double length) noexcept nogil:
        """The error that the defect builds up in its box, unless stiffness holds it below that."""
        cdef int i
        for i in range(self.problem.layout.size):
            self.slope[i] = smaller(length * fabs(self.defect[i]), fabs(self.response[i]))
        return self.problem.norm(self.slope, self.weights)

    cdef bint leaps_pole(self, Stepper stepper, double a, double b,
                         const Sampling* sampling) noexcept nogil:
        """In a box as short as rounding allows, a divisor still changes sign. The true solution
        does not cross a pole, however narrow it is; but it does cross the zero of sin(x)/x.

        If K is too small for the box to part the zeros of S and K + S, the quotient S/(K + S) shows
        its nature only at S = 0 exactly, where it is 0 and not 0/0.
        """
        cdef const Step* step = provisional(self.problem.past)
        cdef int size = self.problem.layout.size, i
        cdef bint through_zero = False
        if not sampling.crosses_pole:
            evaluate_step(self.problem.past, step, (a + b) / 2, 1, self.state)
            for i in range(size):
                self.defect[i] = 0
                if self.state[i] != 0 and distance_from(polynomial_range(
                    coefficients(step) + i, size, 0,
                    (a - step.start) / step.width, (b - step.start) / step.width,
                ), 0) == 0:
                    self.state[i], through_zero = 0, True
            if not through_zero:
                return False
            self.add_defect_of_state((a + b) / 2, 1)
            self.respond(stepper, 0)
        return self.problem.norm(self.response, self.weights) > POLE_LIMIT

    cdef bint leaps_rest_point(self, Stepper stepper, double a, double b) noexcept nogil:
        """A state cannot pass zero if its rate vanishes there, as S^2/(K^2 + S^2) does, however
        narrow that dip is."""
        cdef const Step* step = provisional(self.problem.past)
        cdef int size = self.problem.layout.size, state, i
        cdef double first, last, t
        for state in range(self.problem.layout.states):
            i = state * self.problem.layout.blocks
            if not (self.concealed[i] > 0 and fabs(stepper.state[i]) * self.weights[i] > 1):
                continue
            first = polynomial(coefficients(step) + i, size, (a - step.start) / step.width)
            last = polynomial(coefficients(step) + i, size, (b - step.start) / step.width)
            if first / last < 0 and 2 * self.concealed[i] > fabs(last - first):
                t = a + (b - a) * first / (first - last)
                evaluate_step(self.problem.past, step, t, 1, self.state)
                self.state[i] = 0
                self.problem.rates(t, self.state, self.slope)
                if self.slope[i] == 0:
                    self.safe_length = APPROACH * (t - a)
                    return True
        return False
