"""A special step for a singular rate, which no polynomial follows however short the step is.

So near to the point, each rate is a power of the distance. Three samples give the power, and with
it the integral and its error. Ordinary steps, which grow or shrink geometrically, do the rest.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, log, pow

from pyide._core.history cimport larger, resolution, set_taylor, smaller
from pyide._core.tails cimport power_tail
from pyide._core.tape cimport all_finite

cdef enum:
    SAMPLES = 3  # each twice as far from the point as the one before

cdef double LENGTHENING = 16  # from one trial length to the next
cdef double CLEARANCE = 256  # resolutions of time: the room that ordinary steps need to go on
cdef double OVERSHOOT = 1.5  # times the way to zero, so that a state ends clearly past it
cdef double GOOD_ENOUGH = 0.1  # of the tolerance
# Of the time to the next stop: the shortest trial, where time itself is near zero; and the longest.
cdef double SHORTEST = 1e-100, LONGEST = 1e-9
# The step is stored as a straight line. That is held to the tolerance too, unless the step is
# within this factor of the shortest: then only its ends can be told apart in practice.
cdef double UNREADABLE = 1e3


@cython.final
cdef class SingularStep:
    """It leaves the step as the provisional one, and the errors in `errors`."""

    def __init__(self, Problem problem):
        cdef size_t size = problem.layout.size
        self.problem = problem
        self.tails = <Tail*> problem.arena.take(size * sizeof(Tail))
        self.errors = problem.arena.doubles((3 + SAMPLES) * size)
        self.state, self.weights = self.errors + size, self.errors + 2 * size
        self.samples = self.errors + 3 * size

    cdef double leave(self, double stop) noexcept nogil:
        """Step away from the current time. The result is the end of the step, or NaN if a rate is
        undefined or not integrable."""
        cdef double t = self.problem.t, best = NAN, least_error = INFINITY, error
        cdef double length = larger(CLEARANCE * resolution(self.problem.past, t),
                                    SHORTEST * (stop - t))
        cdef double unreadable = UNREADABLE * length
        while length < smaller(larger(unreadable, LONGEST * (stop - t)), (stop - t) / LENGTHENING):
            error = self.try_leaving(length, length > unreadable)
            if error < larger(least_error, GOOD_ENOUGH):
                best, least_error = length, error
            elif least_error < INFINITY and (
                length > unreadable or error > LENGTHENING * larger(least_error, GOOD_ENOUGH)
            ):
                break  # the rounding of time has ceased to matter, and the length has begun to
            length *= LENGTHENING
        if least_error < INFINITY:
            self.try_leaving(best, False)
            self.write(t + best)
        return t + best

    cdef double try_leaving(self, double length, bint readable) noexcept nogil:
        """The error in tolerances. A second fit takes the states from the first."""
        cdef double t = self.problem.t
        cdef Tail* tail
        cdef int i
        self.fit(t, t + length, False)
        for i in range(self.problem.layout.size):
            self.errors[i] = self.tails[i].rest
        self.fit(t, t + length, True)
        for i in range(self.problem.layout.size):
            tail = &self.tails[i]
            self.errors[i] = tail.error + fabs(tail.rest - self.errors[i])
            if readable:
                self.errors[i] += fabs(tail.rest * (1 - tail.exponent))
        return self.error_norm()

    cdef bint reach(self, double end) noexcept nogil:
        """Step on to a point that is a few roundings ahead; False if a rate is not integrable."""
        cdef int i
        self.fit(end, self.problem.t, False)
        for i in range(self.problem.layout.size):
            self.errors[i] = self.tails[i].error
        if not self.error_norm() < INFINITY:
            return False
        self.write(end)
        self.allow_overshoot()
        return True

    cdef double run_out(self, double reach) noexcept nogil:
        """Step just past the zero of a state that comes to rest there within `reach`, as h does in
        h' = -h^0.3. The result is the end of the step, or NaN if there is no such state."""
        cdef int size = self.problem.layout.size, first = -1, state, i
        cdef double t = self.problem.t, length = reach, time
        for state in range(self.problem.layout.states):
            i = state * self.problem.layout.blocks
            time = -OVERSHOOT * self.problem.state[i] / self.problem.slope[i]
            if 0 < time < length:
                first, length = i, time
        if first < 0:
            return NAN
        length = (t + larger(length, resolution(self.problem.past, t))) - t
        for i in range(size):
            self.tails[i].rest = length * self.problem.slope[i]
            self.errors[i] = fabs(self.tails[i].rest)
            self.state[i] = self.problem.state[i] + self.tails[i].rest
        self.write(t + length)
        self.allow_overshoot()
        self.problem.rates(t + length, self.state, self.samples)
        if self.samples[first] != 0 or not all_finite(self.samples, size):
            return NAN
        return t + length

    cdef void allow_overshoot(self) noexcept nogil:
        """A state may be past zero by as much as it moves in so short a step, and still count as
        zero under a root: see reevaluation.pyx."""
        cdef double* tolerances = self.problem.machine.tolerances
        cdef int i
        for i in range(self.problem.layout.size):
            if isfinite(self.tails[i].rest):
                tolerances[i] = larger(tolerances[i], fabs(self.tails[i].rest))

    cdef void fit(self, double point, double end, bint curved) noexcept nogil:
        """Integrate each rate between the singular point and the other end of the step. The states
        follow their slopes or, if `curved`, the last fit."""
        cdef int size = self.problem.layout.size, i, k
        cdef double t = self.problem.t, time, rate
        cdef double[SAMPLES] distances
        cdef double* g = self.samples
        set_taylor(self.problem.past, t, 1, self.problem.state, self.problem.slope, NULL)
        for k in range(SAMPLES):
            time = point + (end - point) * (1 << k)
            distances[k] = fabs(time - point)
            for i in range(size):
                self.state[i], rate = self.problem.state[i], self.problem.slope[i]
                if curved:
                    self.state[i] += self.tails[i].rest * pow(1 << k, self.tails[i].exponent)
                elif isfinite(rate):
                    self.state[i] += (time - t) * rate
            self.problem.rates(time, self.state, g + k * size)
        for i in range(size):
            self.tails[i] = power_tail(
                distances[2] * g[2 * size + i], distances[1] * g[size + i], distances[0] * g[i],
                log(distances[2] / distances[1]), log(distances[1] / distances[0]),
            )

    cdef double error_norm(self) noexcept nogil:
        cdef int i
        for i in range(self.problem.layout.size):
            self.state[i] = self.problem.state[i] + self.tails[i].rest
        self.problem.set_weights(self.state, self.weights)
        for i in range(self.problem.layout.size):
            if self.tails[i].diverges and self.errors[i] * self.weights[i] > GOOD_ENOUGH:
                return INFINITY
        return self.problem.norm(self.errors, self.weights)

    cdef void write(self, double end) noexcept nogil:
        cdef double length = end - self.problem.t
        cdef int i
        for i in range(self.problem.layout.size):
            self.samples[i] = self.tails[i].rest / length
        set_taylor(self.problem.past, self.problem.t, length, self.problem.state, self.samples,
                   NULL)
