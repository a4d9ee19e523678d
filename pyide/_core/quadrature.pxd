# Adaptive Gauss-Legendre quadrature of several integrands at once, cut wherever one is not smooth.
#
# Errors are measured against the integral of the absolute value, so no unit enters. Panels are
# taken from the newest to the oldest, because the newest usually weigh most.

from pyide._core.memory cimport Buffer
from pyide._core.tape cimport Errors, IntegralSite, Interval, Machine
from pyide._core.vectors cimport MOMENTS

cdef enum:
    NODES = 16
    PEAKS = 16  # of a kernel, that are remembered
    MEMOS = 20  # more than the stages of a step
    DEPTH = 40  # of the tree of blocks


cdef enum Cuts:
    SIGNAL_CUTS
    KERNEL_CUTS
    ALL_CUTS


cdef struct Rule:
    double[NODES] nodes  # on [0, 1]
    double[NODES] weights
    double[NODES] barycentric
    double[NODES * MOMENTS] moments  # for each node, its weight in each field of Moments


cdef struct Moments:
    double total
    double[6] legendre  # the coefficients of degrees 10 to 15
    double mass


cdef struct Map:
    # The variable is anchor + direction * d, where d is x, or exp(x) if `graded`.
    double anchor, direction
    bint graded
    double last, end  # x and the variable at the lower end of the piece, if the map reaches it


cdef struct Peak:
    double age, width
    double sharpness  # the width, or that of a steep flank


cdef struct Quadrature:
    Machine* machine
    const IntegralSite* site
    double tolerance
    double top  # the upper limit, from which ages count

    # One number for each integrand.
    double* sums
    double* masses  # integrals of the absolute value, so far
    double* scales  # what the masses are expected to reach, at least
    double* doubts  # errors that refinement could not remove
    double* earlier  # a copy of the masses

    double* values  # NODES rows, wide enough for any function of the site
    double* levels  # for the search for curved cuts
    Interval* bounds  # of the outputs of any function of the site
    double* noise  # the integrands at one point
    Errors* errors  # in them
    double* parts  # PARTS rows, for the extrapolation to a singular end
    double* partial  # one panel's sum, mass and error for each integrand
    int splits  # that may still be made
    unsigned int pieces  # counts the work between looks for Ctrl-C
    bint noisy  # whether an integrand proved to be rounding noise, which is then allowed for
    bint steep  # whether the integrands proved singular at age zero
    bint steep_below  # or may be at the lower limit

    Peak[PEAKS] peaks
    int peak_count
    double reach  # the age by which the last peak has passed
    double surveyed  # the greatest age searched for peaks
    int survey_version

    # The far field: see farfield.pyx.
    Buffer* blocks
    int[DEPTH] roots
    int root_count
    double origin  # the start of the oldest stored step when the tree was planted
    int next_step  # the first that no block covers

    # The old part of recent integrals: see integrals.pyx.
    double* memos
    int memo_count, memo_version


cdef const Rule* gauss() noexcept nogil
cdef void place(const Quadrature* q, double anchor, double offset) noexcept nogil
cdef void sample(Quadrature* q, int function, int width, double top, double length) noexcept nogil
cdef bint may_hide(Quadrature* q, int function, double low, double high) noexcept nogil
cdef double tail(const double* values, int stride) noexcept nogil
cdef double allowance(const Quadrature* q, int k, double mass) noexcept nogil
cdef bint fits(const Quadrature* q, double low, double high) noexcept nogil
cdef double straight_cut(const Quadrature* q, double low, double high, Cuts which) noexcept nogil
cdef double curved_cut(Quadrature* q, double low, double high) noexcept nogil

# These add to the sums and masses.
cdef void integrate_cut(Quadrature* q, double low, double high) noexcept nogil
cdef void integrate_steps(Quadrature* q, double low, double high) noexcept nogil
cdef bint add_power_tail(Quadrature* q, const Map* map, double x, double step,
                         bint last) noexcept nogil
