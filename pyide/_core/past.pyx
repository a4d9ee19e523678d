"""Runge-Kutta steps whose stages lie in the past (Boulier et al. 2018, section 3.1).

No stage reads the step being taken, so no integral equation is solved. The price is that a step
may be no longer than the time since the last critical point: after each comes a tiny Euler step,
and then steps that double.
"""

from libc.float cimport DBL_MANT_DIG
from libc.math cimport ceil, isfinite, ldexp, log2, sqrt
from libc.string cimport memcpy

from pyide._core.dynamics cimport Problem
from pyide._core.formula cimport Formula, combine
from pyide._core.history cimport (
    TERMS, coefficients, first_derivative, larger, provisional, resolution, set_taylor, smaller,
)
from pyide._core.stepper cimport ESTIMATED, UNDEFINED, Outcome, Stepper
from pyide._core.tape cimport all_finite


cpdef int halvings(int order, int steps, int bits) noexcept:
    """The paper's k: how often the reference step is halved for the Euler step.

    Here the step is measured in spans, so that the unit of time cancels. The span need not be the
    problem's own scale, so the Euler step is also made short enough to be exact to rounding.
    """
    return <int> ceil(larger((order - 1) * log2(steps), bits - 2 * log2(steps)) / 2 - 1e-9)


cdef void newton_polynomial(const double* nodes, double* values, int count, double slope_0,
                            double slope_1, double* c, size_t stride) noexcept nogil:
    """The polynomial through the values, by divided differences, in powers of theta.

    A node that is repeated, which may be 0 or 1, takes its slope: Hermite interpolation.
    """
    cdef double[TERMS] powers
    cdef int i, j
    for j in range(1, count):
        for i in range(count - 1, j - 1, -1):
            if nodes[i] == nodes[i - j]:
                values[i] = slope_1 if nodes[i] else slope_0
            else:
                values[i] = (values[i] - values[i - 1]) / (nodes[i] - nodes[i - j])
    for j in range(TERMS):
        powers[j] = 0
    for i in range(count - 1, -1, -1):
        for j in range(count - 1, 0, -1):
            powers[j] = powers[j - 1] - nodes[i] * powers[j]
        powers[0] = values[i] - nodes[i] * powers[0]
    for j in range(TERMS):
        c[j * stride] = powers[j]


cdef class PastStages(Stepper):
    cdef Formula formula
    cdef bint hermite
    cdef int size
    cdef double euler  # the first step after a critical point, as a share of the usual one
    cdef double critical  # the last critical point
    cdef double started  # when the last attempt did; `stage` then holds its state
    cdef double* slopes
    cdef double* stage
    cdef double* weights
    cdef double* zeros
    cdef int kept, room  # earlier points since the critical point, newest first
    cdef double[TERMS] times
    cdef double* points

    def __init__(self, Problem problem, Formula formula, bint hermite, int steps):
        cdef size_t size = problem.layout.size
        self.problem, self.formula, self.hermite, self.size = problem, formula, hermite, size
        self.order, self.adaptive, self.looks_back = formula.order, steps == 0, True
        self.room = min(max(formula.order - 1, 1), TERMS - 2)
        self.exponent = formula.exponent
        if steps:
            self.euler = ldexp(1, -halvings(formula.order, steps, <int> DBL_MANT_DIG))
            problem.machine.spacing = (problem.end - problem.start) / steps
        else:
            self.euler = sqrt(problem.rtol)
        self.state = problem.arena.doubles((5 + formula.stages + self.room) * size)
        self.slope, self.stage = self.state + size, self.state + 2 * size
        self.weights, self.zeros = self.state + 3 * size, self.state + 4 * size
        self.slopes = self.state + 5 * size
        self.points = self.slopes + formula.stages * size

    cdef void restart(self, int order) noexcept nogil:
        self.critical, self.kept = self.problem.t, 0

    cdef double shape(self, double h) noexcept nogil:
        cdef double first = h * self.euler
        if self.kept:
            return smaller(h, self.problem.t - self.critical)
        while first < h and first < 64 * resolution(self.problem.past, self.problem.t):
            first *= 2
        return first

    cdef void accepted(self) noexcept nogil:
        """The step just taken started at the point that is now to be kept."""
        cdef size_t bytes = self.size * sizeof(double)
        cdef int k
        self.kept = min(self.kept + 1, self.room)
        for k in range(self.kept - 1, 0, -1):
            self.times[k] = self.times[k - 1]
            memcpy(self.points + k * self.size, self.points + (k - 1) * self.size, bytes)
        self.times[0] = self.started
        memcpy(self.points, self.stage, bytes)

    cdef void interpolate(self, double h, int slopes, int earlier) noexcept nogil:
        """Write the provisional step: through both ends, `slopes` of their slopes, and `earlier`
        points before them. No stencil crosses a critical point, since none are kept from before."""
        cdef double[TERMS] nodes, values
        cdef int count, i, k, _copy
        for i in range(self.size):
            nodes[0], values[0], count = 0, self.problem.state[i], 1
            if slopes > 0:
                nodes[1], values[1], count = 0, values[0], 2
            for _copy in range(1 + (slopes > 1)):
                nodes[count], values[count], count = 1, self.state[i], count + 1
            for k in range(min(earlier, self.kept)):
                nodes[count] = (self.times[k] - self.problem.t) / h
                values[count], count = self.points[k * self.size + i], count + 1
            newton_polynomial(nodes, values, count, h * self.problem.slope[i], h * self.slope[i],
                              coefficients(provisional(self.problem.past)) + i, self.size)

    cdef void take_stages(self, double h) noexcept nogil:
        cdef int i
        memcpy(self.slopes, self.problem.slope, self.size * sizeof(double))
        for i in range(1, self.formula.stages):
            combine(self.stage, self.problem.state, h, &self.formula.a[i], self.slopes, self.size)
            self.problem.rates(larger(self.problem.t + self.formula.c[i] * h, self.critical),
                               self.stage, self.slopes + <size_t> i * self.size)
        combine(self.state, self.problem.state, h, &self.formula.a[self.formula.stages],
                self.slopes, self.size)

    cdef double estimate_error(self, double h) noexcept nogil:
        """The embedded formula sees only the past, so the new slope is checked too."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef double error
        cdef int i
        self.problem.set_weights(self.state, self.weights)
        for i in range(self.size):
            self.stage[i] = (h * self.slope[i] - first_derivative(c + i, self.size, 1)) / 2
        error = self.problem.norm(self.stage, self.weights)
        self.exponent = self.formula.exponent if self.kept else 0.5
        if self.kept:
            combine(self.stage, self.zeros, h, &self.formula.errors[0], self.slopes, self.size)
            error = larger(self.problem.norm(self.stage, self.weights), error)
        return error

    cdef Outcome attempt(self, double h) noexcept nogil:
        cdef int i
        set_taylor(self.problem.past, self.problem.t, h, self.problem.state, self.problem.slope,
                   NULL)
        if self.kept:
            self.take_stages(h)
        else:
            for i in range(self.size):
                self.state[i] = self.problem.state[i] + h * self.problem.slope[i]
        # Hermite's cubic needs the new slope, whose integrals need a polynomial: so first another.
        self.interpolate(h, self.hermite, max(self.room - 2, 1) if self.hermite else self.room)
        self.problem.rates(self.problem.t + h, self.state, self.slope)
        self.error = self.estimate_error(h) if self.adaptive else 0
        if not (isfinite(self.error) and all_finite(self.state, 2 * self.size)):
            return UNDEFINED
        if self.hermite:
            self.interpolate(h, 2, max(self.room - 3, 0))
        self.started = self.problem.t
        memcpy(self.stage, self.problem.state, self.size * sizeof(double))
        return ESTIMATED
