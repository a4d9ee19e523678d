"""The operations of a tape on intervals. The header explains what `hidden` means."""

from libc.math cimport INFINITY, M_PI, NAN, ceil, floor, fmax, fmin, hypot, isnan, log, pow, sqrt

from pyide._core.history cimport TERMS, smaller
from pyide._core.tape cimport FUNCTIONS

from pyide._core.tape import FUNCTION_NAMES

# The change of an argument over which exp, sin and their relatives change their character.
cdef double EXPONENTIAL_SCALE = 2
# The most that the slope of a resolved function exceeds its mean slope.
cdef double STEEPEST = 8
cdef double GAMMA_MINIMUM = 1.4616321449683623  # where the gamma function is least


cdef enum Shape:
    EXPONENTIAL  # monotone, and smooth on one scale everywhere
    BRANCHED  # monotone, and singular at the ends of its domain
    ALGEBRAIC  # monotone, and singular at i and -i
    STAIRS
    HYPERBOLIC_COSINE
    SINE
    COSINE
    TANGENT
    GAMMA  # or a derivative of its logarithm: poles at 0, -1, -2, ...


cdef struct Traits:
    Shape shape
    double first, last  # of the domain


cdef Traits[FUNCTIONS] TRAITS


cdef void tabulate() except *:
    shapes = {
        **dict.fromkeys(["exp", "expm1", "erf", "erfc", "sinh", "tanh"], EXPONENTIAL),
        **dict.fromkeys(["log", "log10", "log1p", "asin", "acos", "acosh", "atanh"], BRANCHED),
        **dict.fromkeys(["atan", "asinh"], ALGEBRAIC),
        **dict.fromkeys(["sign", "floor", "ceil"], STAIRS),
        **dict.fromkeys(["gamma", "lgamma", "digamma", "trigamma", "tetragamma"], GAMMA),
        "cosh": HYPERBOLIC_COSINE, "sin": SINE, "cos": COSINE, "tan": TANGENT,
    }
    domains = {
        **dict.fromkeys(["log", "log10"], (0, INFINITY)),
        **dict.fromkeys(["asin", "acos", "atanh"], (-1, 1)),
        "log1p": (-1, INFINITY), "acosh": (1, INFINITY),
    }
    for k, name in enumerate(FUNCTION_NAMES):
        TRAITS[k].shape = shapes[name]
        TRAITS[k].first, TRAITS[k].last = domains.get(name, (-INFINITY, INFINITY))


tabulate()


cdef inline double distance_from_lattice(Interval x, double offset, double period) noexcept nogil:
    """From the nearest of the points offset + k * period."""
    cdef double above = offset + period * ceil((x.low - offset) / period)
    return larger(smaller(above - x.high, x.low - (above - period)), 0)


cdef bint resolves_base(const Sampling* sampling, Interval x, double exponent) noexcept nogil:
    """A high power is an exponential, and any but a natural one is singular at zero."""
    if fabs(exponent) * width(x) > sampling.reach * EXPONENTIAL_SCALE * magnitude(x):
        return False
    return (exponent >= 0 and exponent == floor(exponent)) or resolves_divisor(sampling, x)


cdef bint resolves_exponent(const Sampling* sampling, Interval x, double base) noexcept nogil:
    return not width(x) * fabs(log(base)) > sampling.reach * EXPONENTIAL_SCALE


cdef bint resolves_argument(const Sampling* sampling, Interval x, int function) noexcept nogil:
    cdef const Traits* traits = &TRAITS[function]
    cdef double scale = EXPONENTIAL_SCALE
    if traits.shape == BRANCHED:
        if sampling.near_singularity:
            return True
        scale = smaller(distance_from(x, traits.first), distance_from(x, traits.last))
    elif traits.shape == ALGEBRAIC:
        scale = hypot(distance_from(x, 0), 1)
    elif traits.shape == STAIRS:
        return True  # what varies and jumps is a switch
    elif traits.shape == TANGENT:
        scale = distance_from_lattice(x, M_PI / 2, M_PI)
    elif traits.shape == GAMMA:
        scale = smaller(x.low, scale) if x.low > 0 else distance_from_lattice(x, 0, 1)
    return width(x) <= sampling.reach * scale


cdef bint resolves_gammainc(const Sampling* sampling, Interval x, double shape) noexcept nogil:
    """It rises over a few standard deviations of its density, and from zero as a power."""
    return (
        width(x) <= sampling.reach * larger(sqrt(shape), EXPONENTIAL_SCALE)
        and resolves_divisor(sampling, x)
    )


cdef inline double product(double a, double b) noexcept nogil:
    """An infinite bound stands for a large number, so zero times it is zero."""
    return 0 if a == 0 or b == 0 else a * b


cdef inline Interval hiding(Interval x, double hidden) noexcept nogil:
    """No more can hide than the interval is wide."""
    x.hidden = hidden if hidden < width(x) else width(x)
    return x


cdef Interval hull(Interval a, Interval b) noexcept nogil:
    """An interval that is not a number counts as empty."""
    return Interval(fmin(a.low, b.low), fmax(a.high, b.high), larger(a.hidden, b.hidden))


cdef Interval image(Interval values, Interval operand, bint resolved) noexcept nogil:
    """The values of a function, with what they hide through it and through its operand."""
    if not resolved:
        return hiding(values, INFINITY)
    if operand.hidden == 0:
        return values
    return hiding(
        values, values.hidden + STEEPEST * width(values) * (operand.hidden / width(operand))
    )


cdef Interval add(Interval a, Interval b) noexcept nogil:
    return hiding(Interval(a.low + b.low, a.high + b.high, 0), a.hidden + b.hidden)


cdef Interval negate(Interval a) noexcept nogil:
    return Interval(-a.high, -a.low, a.hidden)


cdef Interval absolute(Interval a) noexcept nogil:
    if isnan(a.low):
        return a
    return hiding(Interval(distance_from(a, 0), magnitude(a), 0), a.hidden)


cdef Interval multiply(Interval a, Interval b) noexcept nogil:
    return hiding(
        hull(between(product(a.low, b.low), product(a.high, b.high)),
             between(product(a.low, b.high), product(a.high, b.low))),
        product(a.hidden, magnitude(b)) + product(b.hidden, magnitude(a)),
    )


cdef Interval divide(Sampling* sampling, Interval a, Interval b) noexcept nogil:
    cdef Interval inverse
    if b.low < 0 < b.high:
        if a.low == 0 == a.high:
            return a
        sampling.crosses_pole |= distance_from(a, 0) > 0
        # A quadrature is not harmed by a quotient such as sin(x)/x. A solution may be: S/(K + S)
        # looks the same from afar.
        if sampling.between_cuts and distance_from(a, 0) == 0:
            return Interval(-INFINITY, INFINITY, 0)
        return Interval(-INFINITY, INFINITY, INFINITY)
    if b.low >= 0:
        inverse = between(1 / fabs(b.low), 1 / fabs(b.high))
    else:
        inverse = between(1 / b.low, -1 / fabs(b.high))
    return multiply(a, image(inverse, b, resolves_divisor(sampling, b)))


cdef Interval power(Sampling* sampling, Interval base, Interval exponent) noexcept nogil:
    cdef double p = exponent.low
    cdef bint resolved = resolves_base(sampling, base, p)
    cdef Interval values, x = base
    if width(exponent) == 0 and p == floor(p):
        if p < 0:
            return divide(sampling, point(1), power(sampling, base, point(-p)))
        if p / 2 == floor(p / 2):
            x = absolute(base)
    elif base.low < 0:  # a base that rounds to just below zero counts as zero
        x = Interval(0, larger(base.high, 0), 0)
    values = between(pow(x.low, p), pow(x.high, p))
    if width(exponent) == 0:
        return image(values, base, resolved)
    p = exponent.high
    values = hull(values, between(pow(x.low, p), pow(x.high, p)))
    return image(
        image(values, base, resolved and resolves_base(sampling, base, p)), exponent,
        resolves_exponent(sampling, exponent, x.low)
        and resolves_exponent(sampling, exponent, x.high),
    )


cdef Interval call(const Machine* machine, const Sampling* sampling, int function,
                   Interval x) noexcept nogil:
    cdef const Traits* traits = &TRAITS[function]
    cdef double crest = M_PI / 2 if traits.shape == SINE else 0
    cdef Interval values
    if isnan(x.low) or isnan(x.high):
        return point(NAN)
    values = between(
        machine.library[function](smaller(larger(x.low, traits.first), traits.last)),
        machine.library[function](larger(smaller(x.high, traits.last), traits.first)),
    )
    if traits.shape == HYPERBOLIC_COSINE and distance_from(x, 0) == 0:
        values.low = 1
    elif traits.shape == SINE or traits.shape == COSINE:
        if not distance_from_lattice(x, crest, 2 * M_PI) > 0:
            values.high = 1
        if not distance_from_lattice(x, crest + M_PI, 2 * M_PI) > 0:
            values.low = -1
    elif traits.shape == TANGENT and not distance_from_lattice(x, M_PI / 2, M_PI) > 0:
        values = between(-INFINITY, INFINITY)
    elif traits.shape == GAMMA and x.low <= 0 and width(x) > 0:
        values = between(-INFINITY, INFINITY)
    elif traits.shape == GAMMA and distance_from(x, GAMMA_MINIMUM) == 0:
        values = hull(values, point(machine.library[function](GAMMA_MINIMUM)))
    return image(values, x, resolves_argument(sampling, x, function))


cdef Interval gammainc_range(const Machine* machine, const Sampling* sampling, Interval shape,
                             Interval x, int order) noexcept nogil:
    """The function is monotone in both arguments. Its derivatives by the shape are not, but have
    their extremes within a few standard deviations of x = shape."""
    cdef Interval values = point(NAN)
    cdef double a, inside
    cdef int side, k
    for side in range(2):
        a = shape.high if side else shape.low
        values = hull(values, between(machine.gammainc(a, larger(x.low, 0), order),
                                      machine.gammainc(a, larger(x.high, 0), order)))
        for k in range(-2, 3 if order else -2):
            inside = a + k * sqrt(a)
            if larger(x.low, 0) < inside < x.high:
                values = hull(values, point(machine.gammainc(a, inside, order)))
    return image(image(values, x, resolves_gammainc(sampling, x, shape.low)), shape,
                 resolves_gammainc(sampling, shape, shape.low))


cdef Interval polynomial_range(const double* c, size_t stride, int order, double a,
                               double b) noexcept nogil:
    """About the middle, the first three terms are bounded exactly and the rest by their size."""
    cdef double[TERMS] terms
    cdef double middle = (a + b) / 2, radius = (b - a) / 2, scale = 1, rest = 0
    cdef int j, k
    cdef Interval values
    for k in range(TERMS):
        terms[k] = c[k * stride]
    for _derivative in range(order):
        for k in range(TERMS - 1):
            terms[k] = (k + 1) * terms[k + 1]
        terms[TERMS - 1] = 0
    for k in range(TERMS):
        for j in range(TERMS - 2, k - 1, -1):
            terms[j] += middle * terms[j + 1]
        terms[k] *= scale
        scale *= radius
        rest += fabs(terms[k]) if k > 2 else 0
    values = between(terms[0] - terms[1] + terms[2], terms[0] + terms[1] + terms[2])
    if fabs(terms[1]) < 2 * fabs(terms[2]):
        values = hull(values, point(terms[0] - terms[1] * (terms[1] / terms[2]) / 4))
    return Interval(values.low - rest, values.high + rest, 0)
