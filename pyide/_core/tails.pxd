# The rest of an integral towards a singular end, from how its integrand behaves nearby.

cdef enum:
    PARTS = 9  # of a series, from which `series_tail` finds the rest


cdef struct Tail:
    double rest, error
    double exponent  # the rest is in proportion to this power of the distance from the end
    bint diverges


# Three values of the distance times the integrand, nearest to the end last, and the logarithms of
# the ratios of their distances.
cdef Tail power_tail(double far, double middle, double near, double first_gap,
                     double second_gap) noexcept nogil

# The integrals over PARTS panels that have one width in the logarithm of the distance.
cdef Tail series_tail(const double* parts, int stride) noexcept nogil
