"""Explicit Runge-Kutta steps with dense output, for any tableau."""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from pyide._core.dynamics cimport Problem
from pyide._core.formula cimport Formula, combine
from pyide._core.history cimport (
    TERMS, coefficients, first_derivative, larger, polynomial, provisional, set_taylor,
)
from pyide._core.stepper cimport ESTIMATED, UNCONVERGED, UNDEFINED, Outcome, Stepper
from pyide._core.tape cimport STATE, Machine, run_plainly, sum_is_finite
from pyide._core.vectors cimport (
    Row, cloned, defect, evaluate_run, expand, inlined, largest_product,
)

cdef double MOVING = 100  # tolerances in a step, from which a change is more than the errors
cdef double BRISK = 0.15  # a pace at which Radau's steps would be too few times longer to pay
cdef double CONVERGED = 0.02  # of the tolerance: the iteration's errors all have one sign


cdef inline double square(double x) noexcept nogil:
    return x * x


cdef inline inlined take_stages_of(Explicit self, int first, int last, double h,
                                   int size) noexcept nogil:
    """Hairer, Norsett and Wanner, Solving ODEs I, equation II.1.8. The stages that lead to
    the solution also give the error.

    The ends of the step, one inner stage and the probes are samples enough for the inspector.
    """
    cdef Machine* machine = self.problem.machine
    cdef const Row* rows = self.formula.a
    cdef const double* nodes = self.formula.c
    cdef const double* start = self.problem.state
    cdef double* slopes = self.slopes
    cdef double* stage
    cdef double t
    cdef int rates = self.problem.dynamics.functions.rates, solution = self.formula.stages, i
    cdef bint plain = self.plain
    for i in range(first, last):
        stage = self.stage
        if i == solution:
            stage = self.state
        elif i == solution - 1:
            stage = self.last_stage
        combine(stage, start, h, &rows[i], slopes, size)
        t = self.problem.t + nodes[i] * h
        if plain and i != solution and i != solution >> 1:
            self.problem.evaluations += 1
            machine.frame[0], machine.arrays[<int> STATE] = t, stage
            run_plainly(machine, rates, slopes + <size_t> i * size)
        else:
            self.problem.rates(t, stage, slopes + <size_t> i * size)
    if first <= solution:
        estimate_error(self, h, size)


cdef inline inlined estimate_error(Explicit self, double h, int size) noexcept nogil:
    """With a second, cruder estimate the two are blended as in DOP853."""
    cdef double[2] norms = [0, 0]
    cdef int k
    self.problem.set_weights(self.state, self.weights)
    for k in range(self.formula.estimates):
        combine(self.work, self.zeros, h, &self.formula.errors[k], self.slopes, size)
        norms[k] = largest_product(self.work, self.weights, size)
    self.error = norms[0]
    if norms[0] != 0 and norms[1] != 0:
        self.error /= sqrt(1 + 0.01 * square(norms[1] / norms[0]))


cdef cloned take_stages(Explicit self, int first, int last, double h) noexcept nogil:
    """Each small size has code of its own, with no tests of the size inside."""
    if self.size == 1:
        take_stages_of(self, first, last, h, 1)
    elif self.size == 2:
        take_stages_of(self, first, last, h, 2)
    elif self.size == 3:
        take_stages_of(self, first, last, h, 3)
    elif self.size == 4:
        take_stages_of(self, first, last, h, 4)
    else:
        take_stages_of(self, first, last, h, self.size)


@cython.final
cdef class Explicit(Stepper):
    cdef Formula formula
    cdef int size
    cdef double* slopes  # one row a stage
    cdef double* stage
    cdef double* last_stage
    cdef double* weights
    cdef double* work
    cdef double* zeros
    cdef double* previous  # the polynomial of the iteration before
    cdef double contraction  # of the iteration, when last measured
    cdef int iterations
    cdef bint plain  # whether stages may run the tape alone, and with no care for what overflows
    cdef bint overlapping  # whether the last step read its own polynomial
    cdef bint first_is_implicit  # whether the slope at its start did

    def __init__(self, Problem problem, Formula formula, bint adaptive):
        cdef size_t size = problem.layout.size
        self.problem, self.formula, self.size, self.adaptive = problem, formula, size, adaptive
        self.order, self.exponent, self.contraction = formula.order, formula.exponent, 1
        self.degree = formula.degree
        self.plain = not problem.machine.careful and problem.factors == NULL
        self.state = problem.arena.doubles((6 + TERMS + formula.total) * size)
        self.stage, self.last_stage = self.state + size, self.state + 2 * size
        self.weights, self.work = self.state + 3 * size, self.state + 4 * size
        self.zeros, self.previous = self.state + 5 * size, self.state + 6 * size
        self.slopes = self.previous + TERMS * size
        self.slope = self.slopes + formula.stages * size

    cdef double shape(self, double h) noexcept nogil:
        """A step a little longer than the shortest lag is not worth its iterations."""
        cdef double lag = self.problem.machine.shortest_lag
        return lag if self.adaptive and lag < h < 2.2 * lag else h

    cdef Outcome check_defect(self, double h) noexcept nogil:
        """Put the polynomial into the equation. An embedded estimate alone may pass through zero,
        and says nothing of the dense output, which is what lags, integrals and users read."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef double theta
        cdef int size = self.size, k
        for k in range(self.formula.probes):
            theta = self.formula.probe_points[k]
            evaluate_run(self.stage, c, size, theta, size)
            self.problem.rates(self.problem.t + theta * h, self.stage, self.work)
            defect(self.last_stage, c, theta, h, self.work, size)
            self.error = larger(
                self.error,
                self.formula.probe_factors[k] * self.problem.norm(self.last_stage, self.weights),
            )
            if not isfinite(self.error):
                return UNDEFINED
        return ESTIMATED

    cdef double change(self) noexcept nogil:
        """How far the last iteration moved the polynomial and, if it is read, its slope."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef double* d = self.previous
        cdef int size = self.size, i
        for i in range(TERMS * size):
            d[i] -= c[i]
        for i in range(size):
            self.work[i] = larger(
                fabs(polynomial(d + i, size, 0.5)), fabs(polynomial(d + i, size, 1))
            )
            if self.problem.dynamics.neutral:
                self.work[i] += (fabs(d[size + i]) + fabs(first_derivative(d + i, size, 1))) / 8
        return self.problem.norm(self.work, self.weights)

    cdef void measure_stiffness(self, double h) noexcept nogil:
        """The last two stages share their time (Hairer and Wanner, Solving ODEs II, IV.2)."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef const double* other = self.slope - self.size
        cdef double rise = 0, run = 0, high = 0, low = 0, all_rise = 0, all_run = 0, weight
        cdef int size = self.size, state, i
        for state in range(self.problem.layout.states):
            i = state * self.problem.layout.blocks
            weight = self.weights[i]
            rise += square(weight * (self.slope[i] - other[i]))
            run += square(weight * (self.state[i] - self.last_stage[i]))
            low += square(weight * c[size + i]) + square(weight * c[2 * size + i])
            high += square(2 * weight * c[2 * size + i]) + square(3 * weight * c[3 * size + i])
        self.pace = sqrt(high / low) if low > 0 else 0
        if self.problem.layout.blocks > 1 and self.pace <= BRISK:
            # A fast mode may be stirred in the sensitivities alone, if its state is at rest.
            for i in range(size):
                all_rise += square(self.weights[i] * (self.slope[i] - other[i]))
                all_run += square(self.weights[i] * (self.state[i] - self.last_stage[i]))
            if all_run > square(MOVING) * run:
                rise, run = all_rise, all_run
        self.stiffness = h * sqrt(rise / run) if run > 0 else 0
        if self.iterations > 2:  # memory that is stiff shows in a slow iteration
            self.stiffness = larger(self.stiffness, 8 * self.contraction)
        self.fastest = self.stiffness if run > 0 or low > 0 else INFINITY
        if self.iterations <= 2 and self.pace > BRISK and low > square(MOVING):
            self.stiffness = 0  # the solution moves, and would hold any method to short steps

    cdef Outcome attempt(self, double h) noexcept nogil:
        cdef Machine* machine = self.problem.machine
        cdef Outcome outcome
        cdef int k
        if self.overlapping or h > machine.shortest_lag:
            self.predict(h)
        elif machine.reads:
            set_taylor(self.problem.past, self.problem.t, h, self.problem.state,
                       self.problem.slope, NULL)
        provisional(self.problem.past).width = h
        machine.lean_width = 0.2 * h if 0.2 * h > machine.shortest_lag and self.adaptive else 0
        for k in range(machine.reads if machine.lean_width else 0):
            machine.cursors[k].leans = -1
        self.first_is_implicit = self.problem.dynamics.neutral and machine.shortest_lag <= 0
        machine.shortest_lag = INFINITY
        memcpy(self.slopes, self.problem.slope, self.size * sizeof(double))
        outcome = self.iterate(h)
        if outcome == UNDEFINED and self.plain:
            self.plain = False
            self.predict(h)
            outcome = self.iterate(h)
        if outcome == ESTIMATED and self.adaptive and self.error <= 1:
            self.measure_stiffness(h)
            outcome = self.check_defect(h)
        machine.lean_width = 0
        return outcome

    cdef Outcome iterate(self, double h) noexcept nogil:
        """A step that reads its own polynomial is repeated until that settles (section 2.5.1 of
        ZivariPiran 2009). Any other is taken once."""
        cdef double* c = coefficients(provisional(self.problem.past))
        cdef int solution = self.formula.stages, iteration
        cdef int limit = 12 if self.adaptive and not self.problem.dynamics.neutral else 60
        cdef double change, last_change = INFINITY, rate
        for iteration in range(limit):
            self.iterations = iteration + 1
            self.problem.machine.touched = False
            take_stages(self, 0 if iteration and self.first_is_implicit else 1, solution + 1, h)
            self.overlapping = self.problem.machine.touched
            if not (isfinite(self.error) and sum_is_finite(self.state, self.size)
                    and sum_is_finite(self.slope, self.size)):
                return UNDEFINED
            if not self.adaptive:
                self.error = 0
            if self.error > (larger(100, 0.1 / self.problem.rtol) if self.overlapping else 1):
                return ESTIMATED
            take_stages(self, solution + 1, self.formula.total, h)
            if self.overlapping:
                memcpy(self.previous, c, TERMS * self.size * sizeof(double))
            expand(c, self.problem.state, h, &self.formula.dense, self.slopes, self.size)
            if not sum_is_finite(c + 2 * self.size, self.size):
                return UNDEFINED
            if not self.overlapping:
                return ESTIMATED

            change = self.change()
            if iteration:
                self.contraction = change / last_change if change else 0
            else:
                self.contraction = 2 * self.contraction + 1e-4  # doubt grows until it is measured
            rate = self.contraction
            if change <= 0.1 * CONVERGED or (rate < 1 and change * rate <= CONVERGED * (1 - rate)):
                return ESTIMATED
            if iteration and self.error > 2 + change * rate:
                return ESTIMATED
            if iteration >= 2 and rate > 0.9:
                if not self.adaptive and change < 1000:
                    return ESTIMATED  # at the rounding floor
                if self.adaptive or rate > 10:
                    break
            last_change = change
        self.contraction = 1
        return UNCONVERGED
