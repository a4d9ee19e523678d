# Everything that happens at one instant: flips, events, and the jumps that they cause.

cimport cython

from pyide._core.dynamics cimport Problem, Status
from pyide._core.events cimport Events
from pyide._core.memory cimport Buffer
from pyide._core.roots cimport Root, Watch
from pyide._core.switches cimport Switches
from pyide._core.ties cimport Phase, Side, Ties


cdef struct Mark:
    # A breakpoint as users see it. Its motion follows. Sources that part have a mark each.
    double order
    double one_sided


cdef struct Outcome:
    # Where one order of the sources has left a restart.
    Status status
    int firings
    double* state
    double* modes


cdef enum:
    REGIONS = 11


cdef struct Region:
    void* data
    size_t size


@cython.final
cdef class Breakpoints:
    cdef Problem problem
    cdef Switches switches
    cdef Events events
    cdef Ties ties
    cdef int highest_order  # of the jumps that are stepped on
    cdef int least_smoothing
    cdef int mild_order  # from which jumps may be left to the error control
    cdef long long credit  # how many more of those are followed
    cdef Buffer* marks
    cdef int order  # the lowest of the last restart
    cdef bint starting  # whether this restart is the start itself
    cdef Side side  # on which the sources of the restart are being put in order
    cdef int changes  # that the restart has made
    cdef bint mixed  # whether its sources move apart when the parameters change
    cdef bint one_sided  # whether a tie was met that no order of the sources would settle
    cdef bint kinked  # whether the current change flips any switch but a lag
    cdef bint forced  # whether it flips a lag of zero, which follows its source on any side
    cdef bint postponed  # whether the chosen flips are of such a lag, on the side that cannot be
    cdef int* directions
    cdef int* waiting  # the directions of flips that belong together but are taken apart
    cdef double* motion
    cdef double* other_motion
    cdef double* first_motion
    cdef double* old_slope
    cdef double* limits
    cdef double* sizes  # that the components have had during the restart, for their rounding
    cdef Outcome[3] outcomes  # by side
    cdef Region[REGIONS] regions
    cdef char* snapshot

    cdef Status begin(self) noexcept nogil
    cdef Status restart(self, Root root) noexcept nogil
    cdef Status compare_sides(self, Root root, Status status) noexcept nogil
    cdef bint differs_under_another_leader(self, Root root, const Outcome* above) noexcept nogil
    cdef Outcome* note_outcome(self, Status status, Side place) noexcept nogil
    cdef bint agree(self, const Outcome* a, const Outcome* b, int stride) noexcept nogil
    cdef Status resolve(self, Root root, Side side) noexcept nogil
    cdef bint choose_flips(self, Root* root) noexcept nogil
    cdef void flip(self, Root* root, bint wavering) noexcept nogil
    cdef Status fire(self, int event) noexcept nogil
    cdef void open(self, int order) noexcept nogil
    cdef void close(self, int order, Phase phase) noexcept nogil
    cdef void follow_modes(self) noexcept nogil
    cdef void check_rests(self, Watch watch) noexcept nogil
    cdef void take_limit(self) noexcept nogil
    cdef void rates_after(self, double delay, double* out) noexcept nogil
    cdef bint slope_jumped(self) noexcept nogil
    cdef void keep(self, bint restore) noexcept nogil
    cdef void mark(self, int order, const double* motion) noexcept nogil
    cdef bint prune(self, double h) noexcept nogil
