# Where the switches of an integrand flip, when no formula says so.

from pyide._core.tape cimport CutSite, Interval, Machine

cdef enum:
    ZOOMS = 6  # times that the search closes in on a place where g turns near a threshold
    LEVEL_ROWS = 2 * ZOOMS + 4


cdef struct Curves:
    Machine* machine
    int function  # stores g of each switch
    const CutSite* cuts
    int count
    int variable, age  # registers
    double top  # the upper limit, from which ages count
    double* levels  # LEVEL_ROWS rows of `count` numbers to work in
    Interval* bounds  # `count` of them
    bint between_cuts  # whether every other switch of the integrand is known not to flip


cdef struct Bracket:
    double same, other  # values of the variable just before a flip, and just after


# Search from `start` towards `end`, in either direction, for the first change of any mode. The
# bracket is narrowed to `precision`.
cdef bint first_crossing(Curves* curves, double start, double end, double precision,
                         Bracket* found) noexcept nogil
