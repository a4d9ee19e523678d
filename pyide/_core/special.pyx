"""The relatives of the gamma function: its logarithm, the polygammas and the incomplete one."""

from libc cimport math
from libc.float cimport DBL_EPSILON
from libc.math cimport M_PI, NAN, fabs, isinf

cdef extern from *:
    """
    #ifdef _WIN32
    #define pyide_lgamma lgamma
    #else /* where lgamma itself writes a global */
    extern double lgamma_r(double, int*);
    static double pyide_lgamma(double x) { int sign; return lgamma_r(x, &sign); }
    #endif
    """
    double reentrant_lgamma "pyide_lgamma"(double) noexcept nogil

HIGHEST_ORDER = HIGHEST_SHAPE_ORDER

cdef double STIRLING_SHAPE = 100  # from here on, three terms of Stirling's series are exact
cdef int MOST_TERMS = 1 << 24  # some 9 sqrt(a) are needed where x is near a, so a may reach 1e12


cdef struct Taylor:
    double[HIGHEST_SHAPE_ORDER + 1] c  # the coefficients of a series in the change of the shape


cdef double lgamma(double x) noexcept nogil:
    return reentrant_lgamma(x)


cdef double polygamma(int order, double x) noexcept nogil:
    """Orders 0 to 2, by reflection, recurrence and the series in Bernoulli numbers."""
    cdef double[7] bernoulli = [1/6., -1/30., 1/42., -1/30., 5/66., -691/2730., 7/6.]
    cdef double total = 0, cotangent, power
    cdef int k
    if x < 0:
        cotangent = 1 / math.tan(M_PI * x)
        if order == 0:
            return polygamma(0, 1 - x) - M_PI * cotangent
        power = M_PI * M_PI * (1 + cotangent * cotangent)
        if order == 1:
            return power - polygamma(1, 1 - x)
        return polygamma(2, 1 - x) - 2 * M_PI * cotangent * power
    while x < 15:
        total += -1 / x if order == 0 else 1 / (x * x) if order == 1 else -2 / (x * x * x)
        x += 1
    power = math.pow(x, -order)
    if order == 0:
        total += math.log(x) - 0.5 / x
    else:
        total += power * (1 + 0.5 / x) if order == 1 else -power * (1 + 1 / x)
    for k in range(1, 8):
        power /= x * x
        total += bernoulli[k - 1] * power * (
            -0.5 / k if order == 0 else 1.0 if order == 1 else -2.0 * k - 1
        )
    return total


cpdef double gammainc(double a, double x, int order) noexcept nogil:
    """The regularised lower incomplete gamma function P(a, x), or a derivative by its shape a.

    Below the mean it is a power series, and above it one minus Legendre's continued fraction.
    Both are evaluated on Taylor series in a, which gives the derivatives.
    """
    cdef Taylor front, rest
    cdef double total = 0
    cdef bint below = x < a + 1
    cdef int k
    if not (a >= 0 and x >= 0) or (a == x and (a == 0 or isinf(a))):
        return NAN
    if x == 0 or isinf(a):
        return 0
    if isinf(x) or (a == 0 and order == 0):
        return order == 0
    front = poisson_term(a, x, order)
    if front.c[0] != 0:
        rest = power_series(a, x, order) if below else continued_fraction(a, x, order)
        for k in range(order + 1):
            total += front.c[k] * rest.c[order - k]
        for k in range(2, order + 1):
            total *= k
    return total if below else (order == 0) - total


cdef Taylor poisson_term(double a, double x, int order) noexcept nogil:
    """Return x^a exp(-x) / gamma(a + 1)."""
    cdef Taylor term, slope  # the slope is that of the term's logarithm
    cdef double logarithm
    cdef int j, k
    if a < STIRLING_SHAPE or x < a / 2:
        logarithm = a * math.log(x) - x - lgamma(a + 1)
    else:  # the large parts cancel before they are rounded
        logarithm = a * math.log1p((x - a) / a) - (x - a) - 0.5 * math.log(2 * M_PI * a)
        logarithm -= (1 / 12.0 - (1 / 360.0 - 1 / (1260.0 * a * a)) / (a * a)) / a
    term.c[0] = math.exp(logarithm)
    for k in range(order):
        slope.c[k] = (math.log(x) if k == 0 else 0) - polygamma(k, a + 1) / math.tgamma(k + 1)
        term.c[k + 1] = 0
        for j in range(k + 1):
            term.c[k + 1] += slope.c[j] * term.c[k - j] / (k + 1)
    return term


cdef Taylor power_series(double a, double x, int order) noexcept nogil:
    """Return the sum over n of x^n / ((a + 1) ... (a + n))."""
    cdef Taylor term, total
    cdef int n, k
    for k in range(order + 1):
        term.c[k] = total.c[k] = k == 0
    for n in range(1, MOST_TERMS):
        for k in range(order + 1):
            term.c[k] = (x * term.c[k] - (term.c[k - 1] if k else 0)) / (a + n)
            total.c[k] += term.c[k]
        # The highest coefficient converges last, and what is left is below a geometric series.
        if fabs(term.c[order]) * x <= DBL_EPSILON * fabs(total.c[order]) * (a + n + 1 - x):
            return total
    total.c[0] = NAN
    return total


cdef Taylor continued_fraction(double a, double x, int order) noexcept nogil:
    """Return a / (x + 1 - a + 1 (a - 1) / (x + 3 - a + 2 (a - 2) / ...)).

    It is evaluated from the bottom up, at depths that double until two agree.
    """
    cdef Taylor tail, previous
    cdef int depth = 8, n, k
    cdef double change
    previous.c[:] = [0, 0, 0, 0]
    while depth <= MOST_TERMS:
        tail.c[:] = [0, 0, 0, 0]
        for n in range(depth, -1, -1):
            tail.c[0] += x - a + 2 * n + 1
            tail.c[1] -= 1
            tail = line_over(n * (a - n) if n else a, n if n else 1, tail, order)
        change = 0
        for k in range(order + 1):
            change += fabs(tail.c[k] - previous.c[k])
        # Twice the depth raises the error to a power of 1.4 or more, so 12 digits give all 16.
        if change <= 1e-12 * (fabs(tail.c[0]) + fabs(tail.c[order])):
            return tail
        previous, depth = tail, 2 * depth
    tail.c[0] = NAN
    return tail


cdef inline Taylor line_over(double value, double slope, Taylor divisor, int order) noexcept nogil:
    """Divide the series with this value and slope by another."""
    cdef Taylor quotient
    cdef int j, k
    quotient.c[:] = [value, slope, 0, 0]
    for k in range(order + 1):
        for j in range(k):
            quotient.c[k] -= quotient.c[j] * divisor.c[k - j]
        quotient.c[k] /= divisor.c[0]
    return quotient
