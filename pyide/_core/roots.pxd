# Locates, on the step's own polynomial, the first flip of a switch that is not timed.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.switches cimport Switches
from pyide._core.tape cimport Interval


cdef struct Root:
    double time
    int switch  # -1 if there is none
    int direction  # 0 if g became, or ceased to be, a number
    bint future  # the switch is a lag that has run out


cdef struct Watched:
    int switch
    bint active, undefined
    double low, high  # the thresholds
    double rounding  # of g
    double floor, ceiling  # the same, widened by rounding
    double g, rate  # at the end of the last step
    double farthest, farthest_at  # its greatest gap from the thresholds since it leapt, and when


@cython.final
cdef class Watch:
    cdef Problem problem
    cdef Switches switches
    cdef Watched* items
    cdef int count
    cdef double* left
    cdef double* middle
    cdef double* right
    cdef double* probe
    cdef double* state
    cdef Interval* bounds  # of each g on a panel, and of their sizes
    cdef double stride  # of the search: short enough to resolve every g
    cdef double restarted

    cdef void restart(self) noexcept nogil
    cdef void restart_bounds(self) noexcept nogil
    cdef bint has_closed_in(self, int w) noexcept nogil
    cdef double expected(self, bint lags_only) noexcept nogil
    cdef Root scan(self, double end, bint stalled) noexcept nogil
    cdef void sample(self, double t, double* out) noexcept nogil
    cdef bint may_hide(self, double a, double b) noexcept nogil
    cdef bint leaves_doubt(self, double a, double b) noexcept nogil
    cdef Root first_root(self, double a, double b, const double* at_a, const double* at_b,
                         bint stalled) noexcept nogil
    cdef double locate(self, int w, double a, double b, double g_a, double g_b, double level,
                       double speed) noexcept nogil
    cdef Root overtaking(self, double end) noexcept nogil
