"""Radau IIA collocation steps, for stiff problems."""

cimport cython
from libc.math cimport INFINITY, isfinite, pow
from libc.string cimport memcpy

from pyide._core.dynamics cimport Problem
from pyide._core.history cimport (
    TERMS, Step, coefficients, first_derivative, larger, provisional,
)
from pyide._core.newton cimport Collocation, Newton, mix
from pyide._core.stepper cimport (
    ESTIMATED, FROM_SLOPE, UNCONVERGED, UNDEFINED, Outcome, Stepper,
)
from pyide._core.tape cimport all_finite
from pyide._core.vectors cimport defect, evaluate_run

cdef double CONVERGED = 0.003  # of the tolerance: the iteration's errors add up, step on step
cdef double SOLVED = 0.1  # of the tolerance: the residual that a stage may keep
cdef double SLOW = 0.03  # a contraction worse than this asks for a new Jacobian


@cython.final
cdef class Radau(Stepper):
    cdef Newton newton
    cdef const Collocation* method
    cdef size_t size
    cdef double* increments  # Z: each stage less the state
    cdef double* stages
    cdef double* slopes
    cdef double* residuals
    cdef double* weights
    cdef double* work
    cdef double factored  # the step for which the matrices hold; 0 if for none
    cdef double radius
    cdef bint stale  # whether the next attempt needs a new Jacobian

    def __init__(self, Problem problem, Newton newton, bint adaptive):
        cdef int count = newton.method.stages
        cdef size_t size = problem.layout.size
        self.problem, self.newton, self.adaptive = problem, newton, adaptive
        self.method, self.size, self.stale, self.implicit = &newton.method, size, True, True
        self.radius = 1e6 / (problem.end - problem.start)
        self.order, self.degree, self.exponent = 2 * count - 1, count, 1.0 / (count + 1)
        self.state = problem.arena.doubles((4 + 4 * count) * size)
        self.slope, self.weights = self.state + size, self.state + 2 * size
        self.work, self.increments = self.state + 3 * size, self.state + 4 * size
        self.stages = self.increments + count * size
        self.slopes = self.stages + count * size
        self.residuals = self.slopes + count * size

    cdef void restart(self, int order) noexcept nogil:
        Stepper.restart(self, order)
        self.stale |= order <= 1

    cdef double shape(self, double h) noexcept nogil:
        """Keeping the step keeps its factors."""
        cdef double lag = self.problem.machine.shortest_lag
        if not self.adaptive:
            return h
        if lag < h < 1.5 * lag:
            return lag
        return self.factored if not self.stale and self.factored < h < 1.2 * self.factored else h

    cdef void interpolate(self) noexcept nogil:
        """The stage values and their polynomial, from the increments."""
        cdef double* c = coefficients(provisional(self.problem.past))
        cdef int count = self.method.stages, j
        cdef size_t size = self.size, i
        for j in range(count):
            for i in range(size):
                self.stages[j * size + i] = self.problem.state[i] + self.increments[j * size + i]
        mix(c + size, &self.method.powers[0][0], count, self.increments, size)

    cdef void start(self, double h) noexcept nogil:
        """A first guess: the last polynomial or, after a jump, the slope if it can be trusted."""
        cdef double* c = coefficients(provisional(self.problem.past))
        cdef bint still = self.guess == FROM_SLOPE and h * self.radius > 1
        cdef int j
        cdef size_t i
        self.predict(h)
        for j in range(self.method.stages):
            evaluate_run(self.work, c, self.size, self.method.c[j], self.size)
            for i in range(self.size):
                self.increments[j * self.size + i] = (
                    0 if still else self.work[i] - self.problem.state[i]
                )
        for i in range((self.method.stages + 1) * self.size, TERMS * self.size):
            c[i] = 0
        self.interpolate()
        self.problem.set_weights(self.stages + (self.method.stages - 1) * self.size, self.weights)

    cdef bint find_residuals(self, double h) noexcept nogil:
        cdef int count = self.method.stages, j
        cdef size_t size = self.size, i
        cdef double rate = 1 / h
        for j in range(count):
            self.problem.rates(self.problem.t + self.method.c[j] * h, self.stages + j * size,
                               self.slopes + j * size)
        mix(self.residuals, &self.method.inverse[0][0], count, self.increments, size)
        for i in range(count * size):
            self.residuals[i] = self.slopes[i] - rate * self.residuals[i]
        return all_finite(self.residuals, count * size)

    cdef Outcome iterate(self, double h) noexcept nogil:
        """Simplified Newton iterations, which give up as soon as they are seen to be too slow."""
        cdef int count = self.method.stages, limit = 8 if self.adaptive else 50, iteration, j
        cdef double change, last_change = INFINITY, rate = 1, worst = 0
        cdef bint coupled
        cdef size_t i
        cdef int lag = self.problem.layout.blocks > 1  # sensitivities converge one iteration later
        limit += lag
        self.start(h)
        for iteration in range(limit):
            self.problem.machine.touched = False
            if not self.find_residuals(h):
                return UNDEFINED
            coupled = self.problem.machine.touched
            if iteration == 0 and (self.stale or coupled != self.newton.coupled):
                self.newton.linearise(h, self.stages, coupled)
                self.stale, self.factored = False, 0
                self.radius = self.newton.spectral_radius(self.weights)
            if self.factored != h:
                self.factored = h if self.newton.factorise(h) and self.follows_growth(h) else 0
                if self.factored == 0:
                    return UNCONVERGED
            self.newton.solve_stages(self.residuals)
            for i in range(count * self.size):
                self.increments[i] += self.residuals[i]
            self.interpolate()
            self.problem.set_weights(self.stages + (count - 1) * self.size, self.weights)
            change = 0
            for j in range(count):
                change = larger(
                    self.problem.norm(self.residuals + j * self.size, self.weights), change
                )
            if iteration:
                rate = change / last_change
                worst = larger(worst, rate)
            if change <= CONVERGED or (rate < 1 and change * rate <= CONVERGED * (1 - rate)):
                self.stale = worst > SLOW
                return ESTIMATED
            if iteration > 1 and rate >= 0.9 and change < (0.1 if self.adaptive else 1000):
                return ESTIMATED  # at the floor of rounding or of the quadrature
            if not isfinite(change) or (self.adaptive and iteration > lag and (
                rate >= 1 or change * pow(rate, limit - iteration) > CONVERGED * (1 - rate)
            )):
                break
            last_change = change
        return UNCONVERGED

    cdef Outcome solve(self, double h) noexcept nogil:
        cdef Outcome outcome = self.iterate(h)
        if outcome == ESTIMATED and not (
            self.is_solved(0, h) and self.is_solved(self.method.stages - 1, h)
        ):
            return UNCONVERGED
        return outcome

    cdef bint is_solved(self, int stage, double h) noexcept nogil:
        """Where stiffness has faded, a Jacobian from elsewhere makes every correction tiny, and
        the iteration seems to have converged. So a large residual is judged by its own Jacobian."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef const double* value = self.stages + stage * self.size
        cdef double* slope = self.slopes + stage * self.size
        cdef double theta = self.method.c[stage], t = self.problem.t + theta * h
        defect(self.work, c, theta, h, slope, self.size)
        if self.problem.norm(self.work, self.weights) <= SOLVED:
            return True
        if not self.newton.has_faded(t, value, h, self.weights):
            return True
        self.stale, self.factored = True, 0
        self.problem.rates(t, value, slope)
        if not (self.newton.refilter(h) and self.follows_growth(h)):
            return False
        return self.defect_error(h, theta, slope) <= (SOLVED if self.adaptive else 1000)

    cdef bint follows_growth(self, double h) noexcept nogil:
        return not self.adaptive or not self.newton.outruns_growth(h)

    cdef double defect_error(self, double h, double theta, const double* slope) noexcept nogil:
        """The error that the polynomial's defect at one point stands for."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef size_t i
        for i in range(self.size):
            self.work[i] = slope[i] - first_derivative(c + i, self.size, theta) / h
        self.newton.filter(self.work)
        return self.problem.norm(self.work, self.weights)

    cdef bint respond(self, double* residual, double h) noexcept nogil:
        """The filter gives h/gamma times a defect that is not stiff, where gamma is the method's
        real eigenvalue, and the true response to one that is. The factor here lies between."""
        cdef size_t i
        if self.factored == 0:
            return False
        self.newton.filter(residual)
        for i in range(self.size):
            residual[i] *= self.method.diagonal[0][0] / 2
        return True

    cdef void polish(self, double t, double* state) noexcept nogil:
        """Between the nodes a stiff component lies a little off its slow curve, which would give
        it a wild slope. One Newton correction puts it back."""
        cdef const Step* step = provisional(self.problem.past)
        cdef size_t i
        if self.stiffness < 1:
            return
        self.problem.rates(t, state, self.residuals)
        if self.defect_error(step.width, (t - step.start) / step.width, self.residuals) < 10:
            for i in range(self.size):
                state[i] += self.work[i]

    cdef Outcome attempt(self, double h) noexcept nogil:
        """The defect is measured inside the step. In a stiff component it then gives the error
        of the dense output, which the usual estimate at the start of the step misses."""
        cdef const Step* step = provisional(self.problem.past)
        cdef double t = self.problem.t, probe = self.method.probe
        cdef bint fresh = self.stale
        cdef Outcome outcome
        cdef size_t i
        self.problem.machine.shortest_lag = INFINITY
        outcome = self.solve(h)
        if outcome != ESTIMATED:
            self.stale = True
            if not fresh and outcome == UNCONVERGED:
                outcome = self.solve(h)
        if outcome != ESTIMATED:
            self.stale = True
            return outcome
        memcpy(self.state, self.stages + (self.method.stages - 1) * self.size,
               self.size * sizeof(double))
        for i in range(self.size):
            self.slope[i] = first_derivative(coefficients(step) + i, self.size, 1) / h
        self.error = 0
        if self.adaptive:
            evaluate_run(self.stages, coefficients(step), self.size, probe, self.size)
            self.problem.rates(t + probe * h, self.stages, self.residuals)
            self.error = larger(
                0.2 * self.defect_error(h, 0, self.problem.slope),
                self.method.caution * self.defect_error(h, probe, self.residuals),
            )
        self.stiffness = h * self.radius
        return ESTIMATED if isfinite(self.error) else UNDEFINED
