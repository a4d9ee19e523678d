"""Extrapolation to a singular end. In the logarithm of the distance, a power is an exponential."""

from libc.math cimport INFINITY, fabs, isfinite, log

from pyide._core.history cimport larger

cdef double LEAST_EXPONENT = 1e-9  # below which a power cannot be told from a divergent one
cdef double LAWLESS = 100  # times its last values: the rest of an integrand that follows no power


cdef Tail power_tail(double far, double middle, double near, double first_gap,
                     double second_gap) noexcept nogil:
    """Two estimates of the exponent give the error."""
    cdef double early = log(far / middle) / first_gap, late = log(middle / near) / second_gap
    cdef double rest = near / late
    if not (early > LEAST_EXPONENT and late > LEAST_EXPONENT and isfinite(early + late)):
        return Tail(0, LAWLESS * (fabs(far) + fabs(middle) + fabs(near)), 1,
                    early <= LEAST_EXPONENT and late <= LEAST_EXPONENT)
    return Tail(rest, 2 * fabs(rest * (late / early - 1)) * larger(1, 1 / (late * second_gap)),
                late, False)


cdef bint decays(const double* parts, int stride) noexcept nogil:
    """Four terms of k r^k may still be growing, but their Hankel determinants go as r^(2k)."""
    cdef double a = parts[0], b = parts[stride], c = parts[2 * stride], d = parts[3 * stride]
    return fabs(d) < fabs(c) or 0 < (b * d - c * c) / (a * c - b * b) < 1 - LEAST_EXPONENT


cdef Tail series_tail(const double* parts, int stride) noexcept nogil:
    """Wynn's epsilon algorithm. Its column 2k is exact for k powers, and a power times a logarithm
    counts as two. The derivative of a kernel by its order is such a product."""
    cdef double[PARTS + 1] column, before
    cdef Tail best = Tail(0, INFINITY, 1, False)
    cdef double entry, error
    cdef int order, j
    if not decays(parts + (PARTS - 4) * stride, stride):
        return best
    column[PARTS], before[PARTS] = 0, 0  # sums count from the last part, so their limit is the rest
    for j in range(PARTS - 1, -1, -1):
        column[j], before[j] = column[j + 1] - parts[j * stride], 0
    for order in range(1, PARTS):
        for j in range(PARTS + 1 - order):
            entry = before[j + 1] + 1 / (column[j + 1] - column[j])
            before[j], column[j] = column[j], entry
        before[PARTS + 1 - order] = column[PARTS + 1 - order]
        j = PARTS - order
        error = 2 * fabs(column[j] - column[j - 1])
        # The algorithm sums a divergent series too, but to the wrong sign.
        if order % 2 == 0 and error < best.error and column[j] * parts[(PARTS - 1) * stride] > 0:
            best.rest, best.error = column[j], error
    return best
