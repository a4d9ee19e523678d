# Ties: a g that stands on its threshold, and would not if the parameters changed a little.
#
# The derivatives may then differ on the two sides of the parameters. A *side* is a direction in
# which they change: the *leader* by far the most, then the first of the others, and so on.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.switches cimport Switches


cdef enum Side:
    BELOW = -1
    EXACT = 0  # the parameters as they are, and so the solution without sensitivities
    ABOVE = 1


cdef enum Phase:
    # Of an instant. Switches first reach their thresholds, then leave them; then events fire.
    STARTING
    REACHING
    LEAVING


@cython.final
cdef class Ties:
    cdef Problem problem
    cdef Switches switches
    cdef int derived  # the order of the highest derivative by the parameters
    cdef int leader  # the block of the parameter that changes most; 1 unless sides are compared
    cdef double* origin  # the motion of a time that does not move
    cdef double* probed  # the outputs of a group of probes
    cdef double* along  # a quantity and its derivatives along a breakpoint

    cdef bint resting  # whether any switch stood on its threshold after the last restart
    cdef int* landed  # for each switch, its Landing: see ties.pyx
    cdef double* rests  # for each switch the g at which it did, or NaN
    cdef double* peaks  # the largest derivatives that each g has had, for their rounding error
    cdef double restarted
    cdef double* magnitudes  # for each block, the size of the product of its parameters

    cdef double* before  # the state before a change
    cdef double* roughest_motion
    cdef int roughest  # the lowest order of this instant's jumps in what is remembered nonlinearly

    cdef int parting(self, const double* jet, const double* motion,
                     const double* source) noexcept nogil
    cdef Side side_of_lag(self, int k, const double* motion) noexcept nogil
    cdef bint place(self, const double* motion, Side side, Phase phase,
                    bint* parted) noexcept nogil
    cdef bint leaves_a_cut_in_doubt(self, const double* motion) noexcept nogil
    cdef bint probe(self, int group, const double* motion) noexcept nogil
    cdef void note_peaks(self) noexcept nogil
    cdef void note_rests(self) noexcept nogil
    cdef bint has_faded(self, int k, int block) noexcept nogil
    cdef bint is_unmoved(self, int k) noexcept nogil
    cdef bint has_rested(self) noexcept nogil
    cdef bint has_settled(self, int k, double duration) noexcept nogil
    cdef bint is_pulled_off(self, int k, double distance) noexcept nogil
    cdef void begin_instant(self, int order, const double* motion) noexcept nogil
    cdef bint order_is_remembered(self, const double* motion,
                                  const double* old_slope) noexcept nogil


cdef bint comes_first(const double* a, const double* b, int blocks, Side side,
                      int leader) noexcept nogil
