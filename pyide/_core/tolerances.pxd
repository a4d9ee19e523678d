# The absolute tolerance of each component, where the caller has not stated it or rounding forbids.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.stepper cimport Stepper


cpdef enum Regrowth:
    NO_REGROWTH
    STEADY  # it grew at a steady exponential rate from far below its size
    SELF_AMPLIFIED  # and its own value drove that growth
    DECISIVE  # it need not have grown, but its error matters to a condition, a dose or a rate


cdef struct Trough:
    # A state that has sunk so far below its size that it may have lost its relative accuracy.
    double level  # below which it counts as sunk
    double before  # its last value above that level
    double height, time  # at the end of the last step
    double[2] passed  # when it rose through the level, and then through RISE times that; or NaN
    int steps  # since the first of those
    double bottom  # the least height since it fell
    int rises  # by RISE, from the bottom
    bint watched, sunk
    bint has_fallen  # whether it has ever sunk from above, to anything but zero
    Regrowth regrowth


@cython.final
cdef class Tolerances:
    cdef Problem problem
    cdef bint following  # whether any tolerance follows the size of its component
    cdef bint by_default  # whether the caller has left that of any state unstated
    cdef bint repeatable  # whether the solve can be repeated with lower tolerances
    cdef bint guessed  # whether the caller gave the guesses
    cdef double share  # of a size, that is its tolerance
    cdef double sunk_share  # of a size, below which a state has sunk
    cdef double* stated  # a tolerance, or 0 for one that follows
    cdef double* guesses  # of the sizes
    cdef double* peaks  # the largest that each component has been
    cdef double* scales  # for each block, the size of a sensitivity for a state of size 1
    cdef double* noise_floors
    cdef double* loudest  # the greatest of those for each state
    cdef double* onset_floors  # while a component leaves zero too fast for the rounding of time
    cdef double* debts  # errors at singular points that were above the tolerance of the moment
    cdef readonly double debt_time  # of the largest of those; or NaN
    cdef double largest_debt  # in tolerances
    cdef double* work
    cdef Trough* troughs  # one for each component
    cdef bint eased  # whether the tolerances are those of the first step
    cdef bint noisy  # whether a noise floor is in force
    cdef bint has_been_noisy
    cdef double followed_at
    cdef long long steps_sunk  # on which a state has been in a trough
    cdef int countdown  # attempts until the noise is next measured

    cdef void begin(self) noexcept nogil
    cdef void follow(self) noexcept nogil
    cdef double size_of(self, int component) noexcept nogil
    cdef double needed_size(self, int component) noexcept nogil
    cdef void set_floors(self, double share) noexcept nogil
    cdef inline void set_floor(self, int c, double share, double size) noexcept nogil
    cdef void watch_trough(self, int c) noexcept nogil
    cdef void watch_bottom(self, int c, double height) noexcept nogil
    cdef bint amplifies_itself(self, int c) noexcept nogil
    cdef bint is_forced(self, int c) noexcept nogil
    cdef void end_trough(self, int c, double time) noexcept nogil
    cdef double rate_if(self, int c, double value) noexcept nogil
    cdef void after_attempt(self, Stepper stepper, double h, bint in_trouble) noexcept nogil
    cdef bint find_noise(self, Stepper stepper, double t, double h) noexcept nogil
    cdef void measure_noise(self, Stepper stepper, double h) noexcept nogil
    cdef bint allow_onset(self, const double* reached) noexcept nogil
    cdef void borrow(self, const double* errors) noexcept nogil
    cdef void weigh_troughs(self, double h) noexcept nogil
    cdef inline bint is_in_trough(self, int c) noexcept nogil
    cdef bint blame_troughs(self) noexcept nogil
    cdef bint has_been_loud(self) noexcept nogil
    cdef bint in_debt(self) noexcept nogil
    cdef bint was_overestimated(self, int c) noexcept nogil
    cdef bint has_no_size(self, int component) noexcept nogil
