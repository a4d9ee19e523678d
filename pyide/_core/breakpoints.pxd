# Everything that happens at one instant: flips, events, and the jumps that they cause.

from pyide._core.dynamics cimport Problem, Status
from pyide._core.events cimport Events
from pyide._core.memory cimport Buffer
from pyide._core.roots cimport Root
from pyide._core.switches cimport Switches


cdef struct Mark:
    # A breakpoint as users see it. Its motion follows.
    double order
    double one_sided


cdef struct Region:
    void* data
    size_t size


cdef class Breakpoints:
    cdef Problem problem
    cdef Switches switches
    cdef Events events
    cdef int highest_order  # of the jumps that are stepped on
    cdef int least_smoothing
    cdef int mild_order  # from which jumps may be left to the error control
    cdef long long credit  # how many more of those are followed
    cdef Buffer* marks
    cdef int order  # the lowest of the last restart
    cdef bint mixed  # whether its sources move apart when the parameters change
    cdef bint grazed  # whether one of them has no finite motion
    cdef int* directions
    cdef double* motion
    cdef double* other_motion
    cdef double* first_motion
    cdef double* old_slope
    cdef double* outcome
    cdef double* limits
    cdef Region[10] regions
    cdef char* snapshot

    cdef Status begin(self) noexcept nogil
    cdef Status restart(self, Root root) noexcept nogil
    cdef Status resolve(self, Root root, bint backwards) noexcept nogil
    cdef bint choose_flips(self, Root* root, bint backwards) noexcept nogil
    cdef void open(self, int order) noexcept nogil
    cdef void close(self, int order) noexcept nogil
    cdef void take_limit(self) noexcept nogil
    cdef void rates_after(self, double delay, double* out) noexcept nogil
    cdef bint slope_jumped(self) noexcept nogil
    cdef void keep(self, bint restore) noexcept nogil
    cdef void mark(self, bint one_sided) noexcept nogil
    cdef bint prune(self, double h) noexcept nogil
