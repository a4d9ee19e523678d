# Interval arithmetic that also bounds what samples could miss.
#
# A step or a panel knows a function only by samples. They *resolve* an operation if its operand
# varies by no more than a few times the scale on which the operation is smooth: for exp that scale
# is about 1, and for a quotient it is the distance of the divisor from zero. Anything built of
# resolved operations is as smooth as its samples show. An operation that is not resolved may hide
# anything within its range, and the arithmetic carries that amount on to the result.
#
# The bounds are not rounded outwards: they choose where to look, and decide nothing in the last
# digits.

from libc.math cimport fabs

from pyide._core.history cimport larger
from pyide._core.tape cimport Interval, Machine

cdef enum:
    # The reach of the stages of a step: 6 in the argument of exp, or a factor of 4 in a divisor.
    STEP_REACH = 3
    PANEL_REACH = 9  # the nodes of a Gauss panel lie three times as close
    SPAN_SAMPLES = 500  # that are taken of a Python callable over the span, at least
    STAGES = 8  # roughly, the times at which a step samples anything


cdef struct Sampling:
    # How a range is sampled.
    double reach  # how many of an operation's scales the samples can span
    bint between_cuts  # whether every jump is already known to lie at an end of the range
    bint near_singularity  # whether roots and poles at an end are left to the caller
    int input_samples  # how many further samples to take of a Python callable

    # What an enclosure found.
    bint crosses_pole  # a divisor changes sign where its dividend does not
    bint estimated  # some range comes from samples, and may be too narrow
    int flat_input  # a callable that had one value at every sample; or -1


cdef inline Sampling sampling_with(double reach) noexcept nogil:
    return Sampling(reach, False, False, 0, False, False, -1)


cdef inline void sample_inputs(Sampling* sampling, double share) noexcept nogil:
    """Ask for further samples of callables, if a range is a large share of the span."""
    sampling.input_samples = <int> (share * SPAN_SAMPLES) if share * SPAN_SAMPLES > STAGES else 0


cdef inline Interval point(double x) noexcept nogil:
    return Interval(x, x, 0)


cdef inline Interval between(double a, double b) noexcept nogil:
    return Interval(a, b, 0) if a < b else Interval(b, a, 0)


cdef inline double width(Interval x) noexcept nogil:
    """It is 0 for an interval that is not a number, or has overflowed at both ends."""
    return x.high - x.low if x.high > x.low else 0


cdef inline double magnitude(Interval x) noexcept nogil:
    return larger(fabs(x.low), fabs(x.high))


cdef inline double distance_from(Interval x, double value) noexcept nogil:
    return larger(larger(x.low - value, value - x.high), 0)


cdef inline bint resolves_divisor(const Sampling* sampling, Interval x) noexcept nogil:
    """This serves roots and logarithms too, whose singularity is also at zero."""
    if sampling.near_singularity and not x.low < 0 < x.high:
        return True
    return width(x) <= sampling.reach * distance_from(x, 0)


cdef bint resolves_base(const Sampling* sampling, Interval x, double exponent) noexcept nogil
cdef bint resolves_exponent(const Sampling* sampling, Interval x, double base) noexcept nogil
cdef bint resolves_argument(const Sampling* sampling, Interval x, int function) noexcept nogil
cdef bint resolves_gammainc(const Sampling* sampling, Interval x, double shape) noexcept nogil

cdef Interval hull(Interval a, Interval b) noexcept nogil
cdef Interval image(Interval values, Interval operand, bint resolved) noexcept nogil
cdef Interval add(Interval a, Interval b) noexcept nogil
cdef Interval negate(Interval a) noexcept nogil
cdef Interval absolute(Interval a) noexcept nogil
cdef Interval multiply(Interval a, Interval b) noexcept nogil
cdef Interval divide(Sampling* sampling, Interval a, Interval b) noexcept nogil
cdef Interval power(Sampling* sampling, Interval base, Interval exponent) noexcept nogil
cdef Interval call(const Machine* machine, const Sampling* sampling, int function,
                   Interval x) noexcept nogil
cdef Interval gammainc_range(const Machine* machine, const Sampling* sampling, Interval shape,
                             Interval x, int order) noexcept nogil

# The range on [a, b] of a derivative of a step's polynomial, by theta.
cdef Interval polynomial_range(const double* c, size_t stride, int order, double a,
                               double b) noexcept nogil
