"""Step size control (Hairer, Norsett and Wanner, Solving ODEs I, section II.4)."""

cimport cython
from libc.math cimport ceil, floor, isfinite, pow, sqrt

from pyide._core.history cimport larger, resolution, set_taylor, smaller

cdef double SAFETY = 0.7  # below the usual 0.9: fewer rejections more than pay for shorter steps
cdef double GROWTH = 6
cdef double SHRINKAGE = 0.2


cdef inline double root(double x, double exponent) noexcept nogil:
    """The usual exponent takes a fraction of the time that `pow` would."""
    return sqrt(sqrt(sqrt(x))) if exponent == 0.125 else pow(x, exponent)


@cython.final
cdef class Controller:
    def __init__(self, Problem problem, double longest, int steps, bint anchored):
        self.anchored = anchored
        self.problem, self.longest, self.steps = problem, longest, steps
        self.work = problem.arena.doubles(3 * problem.layout.size)

    cdef void begin(self, double exponent, double stop) noexcept nogil:
        """The first step, from the first two derivatives. Times are measured against the span."""
        cdef int size = self.problem.layout.size, i
        cdef double* weights = self.work
        cdef double* state = self.work + size
        cdef double* slope = self.work + 2 * size
        cdef double t = self.problem.t, span = self.problem.end - t, trial, pace, bend
        self.h = span / self.steps if self.steps else span
        if self.steps or size == 0:
            return
        self.problem.set_weights(self.problem.state, weights)
        cdef double height = larger(self.problem.norm(self.problem.state, weights), 1e3)
        pace = self.problem.norm(self.problem.slope, weights) / height
        trial = smaller(smaller(0.01 / pace, 1e-3 * span), stop - t)
        for i in range(size):
            state[i] = self.problem.state[i] + trial * self.problem.slope[i]
        set_taylor(self.problem.past, t, 1, self.problem.state, self.problem.slope, NULL)
        self.problem.rates(t + trial, state, slope)
        for i in range(size):
            slope[i] -= self.problem.slope[i]
        bend = pow(self.problem.norm(slope, weights) / (trial * height), 0.5)
        self.h = pow(height, -exponent) / larger(pace, bend)
        if not (isfinite(self.h) and self.h > 0):
            self.h = 1e-3 * trial  # nothing moves yet, so grow carefully
        self.h = larger(smaller(self.h, 100 * trial), 100 * resolution(self.problem.past, t))

    cdef double target(self, double h, double stop) noexcept nogil:
        """Where a step of about h should end. Near a stop the steps are made equal."""
        cdef double t = self.problem.t, start = self.problem.start, count, end
        cdef double near = resolution(self.problem.past, t + h)
        if self.steps:
            if self.anchored:
                return stop if t + h > stop - 1e-6 * h else t + h
            count = floor((t + 4 * near - start) / self.h) + 1
            end = start + (self.problem.end - start) * (count / self.steps)
            return stop if end > stop - 4 * near else end
        count = ceil((stop - t) / h - (1e-9 if h < self.h or self.rejected else 0.05))
        if count <= 1 and stop - t <= self.longest + near:
            return stop
        return t + ((stop - t) / larger(count, 2) if count <= 4 else h)

    cdef void accept(self, double h, double error, double exponent) noexcept nogil:
        """Gustafsson's prediction holds the step back when the error is rising."""
        if self.steps:
            return
        error = larger(error, 1e-12)
        cdef double room = 1 / root(error, exponent), factor = SAFETY * room, trend = 1
        if self.last_h and h > 0.5 * self.h and error > 1e-3:
            trend = h / self.last_h * room * root(larger(self.last_error, 1e-2), exponent)
        factor *= larger(smaller(trend, 1), 0.5)
        self.last_h, self.last_error = h, error
        if h < 0.5 * self.h and factor > 2:  # a step cut short says little about a full one
            self.h = larger(self.h if h < 0.1 * self.h else 0, h * smaller(factor, GROWTH))
        else:
            self.h = h * smaller(factor, 1 if self.rejected else GROWTH)
        self.h = smaller(self.h, self.longest)
        self.rejected = False

    cdef void reject(self, double h, double error, double exponent) noexcept nogil:
        """An attempt that gave no estimate passes an infinite error."""
        cdef double factor = larger(SAFETY * pow(error, -exponent), SHRINKAGE)
        self.h = h * (factor if isfinite(error) else 0.35)
        self.rejected = True
