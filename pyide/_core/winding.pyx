# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The number of roots of the characteristic equation in a part of the right half plane.

It is the number of turns that the determinant makes along the boundary, of which the upper half is
enough. The determinant of n states turns n times as fast as its pivots, so each pivot is followed
by itself. Then the number of samples hardly grows with n.
"""

cimport cython
from libc.math cimport M_PI, cos, exp, fabs, fmod, sin

from pyide._core.characteristic cimport lags_of
from pyide._core.history cimport larger, smaller
from pyide._core.tape cimport poll

# The contour leans to the right by this much. A mode that grows more slowly for its frequency would
# take millions of steps to show, and an undamped one must not be taken for it through rounding.
cdef double TILT = 1e-6
# Hundreds of barely damped modes, as of a wave, take too many samples unless it leans further.
cdef double STEEP_TILT = 1e-3
cdef double BLUNT_TILT = 0.1  # the last resort, which finds only strong growth
cdef double LEAST_STRIDE = 1e-9  # a pivot that still jumps has its zero on the contour
cdef double NEAR_STRIDE = 0.3  # a stride that only a root near the contour asks for

# The longest moves between samples, and the greatest turn of a pivot in one.
cdef double ARC = M_PI / 5
cdef double OCTAVE = 0.7  # in the logarithm of the frequency
cdef double FINE_OCTAVE = 0.2  # the same, where a lag or a kernel makes the pivots oscillate
cdef double PHASE = 1  # of a lag
cdef double TANGENT_OF_TURN = 1.75  # 60 degrees

cdef double WIDENING = 4  # of the radius, in the search for dominance
cdef int WIDENINGS = 200
cdef double NEUTRAL_TURNS = 4  # of the shortest lag, that show the gain of neutral terms

# A count may take this many operations (a few tenths of a second), or this many samples if more.
cdef double MOST_OPERATIONS = 1e8
cdef double FEWEST_SAMPLES = 1000
cdef double OVERHEAD = 200  # of a sample, in operations


cdef inline bint is_below(double complex z) noexcept nogil:
    return z.imag < 0


@cython.final
cdef class Winding:
    def __init__(self, Characteristic matrix):
        cdef int n = matrix.states, lags = matrix.form.lags
        self.matrix, self.tilt = matrix, TILT
        self.phases = matrix.problem.arena.doubles(2 * lags + 4 * n)
        self.next_phases = self.phases + lags
        self.pivots = <double complex*> (self.phases + 2 * lags)
        self.next_pivots = self.pivots + n

    cdef double dominant_from(self, double radius) noexcept nogil:
        """A frequency above this one, from which the pivots turn no further. Neutral terms may turn
        them for ever, and then it is one that leaves room to see that."""
        cdef bint neutral = self.matrix.problem.dynamics.neutral
        cdef int _attempt
        if neutral:
            for _attempt in range(WIDENINGS):
                radius *= WIDENING
                if self.matrix.is_dominant(radius, False, 0):
                    break
            for _attempt in range(2):
                if self.matrix.is_dominant(radius, True, 0):
                    return radius
                radius *= WIDENING * WIDENING
            if self.matrix.shortest_lag:
                radius = larger(radius, NEUTRAL_TURNS * 2 * M_PI / self.matrix.shortest_lag)
            return radius
        for _attempt in range(WIDENINGS):
            radius *= WIDENING
            if self.matrix.is_dominant(radius, True, 0):
                break
        return radius

    cdef bint steepen(self) noexcept nogil:
        """Lean the contour further from the modes that are barely damped, if it still can."""
        if self.is_blunt():
            return False
        self.tilt = STEEP_TILT if self.tilt == TILT else BLUNT_TILT
        return True

    cdef bint is_blunt(self) noexcept nogil:
        return self.tilt == BLUNT_TILT

    cdef void begin(self, const Contour* contour) noexcept nogil:
        cdef int k
        self.samples_left = larger(FEWEST_SAMPLES, MOST_OPERATIONS / (
            self.matrix.form.operations + OVERHEAD * (1 + self.matrix.cell_count)
        ))
        self.rate, self.half_turns, self.neared = contour.least + contour.reach, 0, False
        for k in range(self.matrix.form.lags):
            self.phases[k] = 0
        self.matrix.find_pivots(self.rate, self.phases, self.pivots)
        for k in range(self.matrix.states):
            self.pivots[k] = self.pivots[k].real  # and so not below the axis
            self.half_turns += self.pivots[k].real < 0

    cdef bint move(self, double complex rate, double stride, bint exact) noexcept nogil:
        """Go on to this rate, unless a pivot would turn too far to be followed.

        At frequencies far above 1/lag, the lag's phase goes round countless times while nothing
        else changes. Unless the count must be `exact`, the rate then moves first, and the phases
        catch up with their whole rounds left out. Where roots lie, one in each round, that finds
        fewer of them; and where none lies, none.
        """
        cdef const double* lags = lags_of(self.matrix)
        cdef double rise = rate.imag - self.rate.imag, done = 0, share, longest, greatest = 0
        cdef bint rounds = fabs(rise) * self.matrix.longest_lag > PHASE
        cdef int k
        if rounds and exact:
            return False
        for k in range(self.matrix.form.lags):
            self.next_phases[k] = self.phases[k] + (0 if rounds else rise * lags[k])
        if not self.sample(rate, stride):
            return False
        for k in range(self.matrix.form.lags if rounds else 0):
            greatest = larger(greatest, fmod(rise * lags[k], 2 * M_PI))
        longest, stride = PHASE / larger(greatest, PHASE), 1
        while rounds and done < 1 and self.samples_left > 0:
            share = smaller(stride * longest, 1 - done)
            for k in range(self.matrix.form.lags):
                self.next_phases[k] = self.phases[k] + share * fmod(rise * lags[k], 2 * M_PI)
            if self.sample(rate, stride):
                done, stride = done + share, smaller(2 * stride, 1)
            else:
                stride /= 2
        return True

    cdef bint sample(self, double complex rate, double stride) noexcept nogil:
        """Take this rate and `next_phases` as the next point, if it is near enough to the last."""
        cdef double complex old, new, turn
        cdef int half_turns = 0, k
        self.samples_left -= 1
        if <long long> self.samples_left % 64 == 0 and poll(self.matrix.problem.machine):
            self.samples_left = 0
        self.matrix.find_pivots(rate, self.next_phases, self.next_pivots)
        for k in range(self.matrix.states):
            old, new = self.pivots[k], self.next_pivots[k]
            turn = new * old.conjugate()
            if fabs(turn.imag) > TANGENT_OF_TURN * turn.real and stride > LEAST_STRIDE:
                self.neared |= stride < NEAR_STRIDE
                return False
            if is_below(old) != is_below(new) and is_below(old) == (turn.imag < 0):
                half_turns += 2 if is_below(old) else -2  # it crosses the negative real axis
        self.half_turns += half_turns
        self.rate = rate
        self.pivots, self.next_pivots = self.next_pivots, self.pivots
        self.phases, self.next_phases = self.next_phases, self.phases
        return True

    cdef bint follow_ellipse(self, const Contour* contour, bint exact) noexcept nogil:
        cdef double angle = 0, stride = 1, ahead, frequency
        while angle < M_PI / 2 and self.samples_left > 0:
            ahead = smaller(angle + stride * ARC, M_PI / 2)
            frequency = contour.frequency * sin(ahead)
            if self.move(contour.least + contour.reach * cos(ahead) + (self.tilt + 1j) * frequency,
                         stride, exact):
                angle, stride = ahead, smaller(2 * stride, 1)
            else:
                stride /= 2
        return self.samples_left > 0

    cdef bint follow_line(self, const Contour* contour, double end, bint exact) noexcept nogil:
        """Up or down to the frequency `end`."""
        cdef double stride = 1, octave, frequency
        cdef bint refused = False
        while self.rate.imag != end and self.samples_left > 0:
            octave = OCTAVE
            if self.matrix.cell_count or self.rate.imag * self.matrix.longest_lag * OCTAVE > 1:
                octave = FINE_OCTAVE
            if end > self.rate.imag:
                frequency = smaller(self.rate.imag * exp(stride * octave), end)
            else:
                frequency = larger(self.rate.imag * exp(-stride * octave), end)
            if self.move(contour.least + (self.tilt + 1j) * frequency, stride, exact):
                stride, refused = stride if refused else smaller(2 * stride, 1), False
            else:
                stride, refused = stride / 2, True
        return self.samples_left > 0

    cdef int count_outside(self, const Contour* contour, double top) noexcept nogil:
        """The roots that grow and lie outside the ellipse. `top` is from `dominant_from`."""
        cdef int k
        self.begin(contour)
        if not (self.follow_ellipse(contour, False)
                and self.follow_line(contour, larger(top, self.rate.imag), False)):
            return UNKNOWN
        # From here on each pivot stays within a quarter turn of its diagonal entry, which lies
        # above the real axis. So one in the third quadrant has still to come back across the axis.
        for k in range(self.matrix.states):
            self.half_turns += 2 * (is_below(self.pivots[k]) and self.pivots[k].real < 0)
        return max(self.half_turns, 0)

    cdef int count_inside(self, const Contour* contour) noexcept nogil:
        """The roots that grow and lie inside the ellipse."""
        cdef int k
        self.begin(contour)
        if not (self.follow_ellipse(contour, True)
                and self.follow_line(contour, TILT * contour.least, True)):
            return UNKNOWN
        for k in range(self.matrix.states):  # back on the real axis, at half a turn or none
            if self.pivots[k].real < 0:
                self.half_turns += 1 if is_below(self.pivots[k]) else -1
        return max(-self.half_turns, 0)
