# The modes that stay frozen during a step, and when the timed ones must flip.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite

from pyide._core.dynamics cimport Problem, Switch
from pyide._core.tape cimport Machine


cdef enum:
    # What the last change did to a switch.
    STAYED
    LEAPT
    ENTERED  # it came into use


cdef struct Level:
    double size  # of the terms of g, for its rounding error; negative in a branch not taken
    double g
    double slope, intercept  # of a timed switch


cdef struct Former:
    # A switch as it was before it leapt.
    double g, mode


cdef inline double rounding(const Level* level) noexcept nogil:
    return 4 * DBL_EPSILON * level.size if isfinite(level.size) else 0


cdef int order_at(const Machine* machine, const Switch* switch, double upper_mode) noexcept nogil


@cython.final
cdef class Switches:
    cdef Problem problem
    cdef const Switch* table
    cdef int count
    cdef int held  # one that a step saw cross although its rate says otherwise; or -1
    cdef Level* levels
    cdef double* jets
    cdef double* slack  # how far a located root left g from its threshold
    cdef double* seen  # g when the mode was last checked; NaN if it was not in use
    cdef int* arrivals
    cdef Former* formers

    # A root is found on the step's polynomial, and a stiff stepper then moves the state a little.
    # The restart measures each g on the polynomial still, so that equal thresholds stay equal.
    cdef double* located
    cdef double* polished
    cdef bint displaced

    # For each switch that has just met its threshold with no speed, the motion of that time, and
    # for the others a first entry of NaN: see tangents.pyx.
    cdef double* tangent_motions
    cdef double* kept_slope
    cdef bint grazed  # whether such a motion could not be found
    cdef double restarted
    cdef bint by_value  # whether g, and not its rate, says in this restart which switches flip

    cdef double* trial_state
    cdef Level* trial_levels
    cdef double longest  # of the lags so far that are not timed
    cdef long long steps

    cdef double bound(self, int k, int side) noexcept nogil
    cdef double rate(self, int k) noexcept nogil
    cdef const double* jet(self, int k) noexcept nogil
    cdef double nearness(self, int k) noexcept nogil
    cdef void end_restart(self) noexcept nogil
    cdef void note_root(self) noexcept nogil
    cdef void catch_up(self, int root, int direction) noexcept nogil
    cdef void measure(self) noexcept nogil
    cdef void measure_jets(self) noexcept nogil
    cdef bint settle(self) noexcept nogil
    cdef int pending(self, int k) noexcept nogil
    cdef int order_of_flip(self, int k, int direction) noexcept nogil
    cdef void motion_of_flip(self, int k, int direction, double* motion) noexcept nogil
    cdef double next_flip(self) noexcept nogil
    cdef double longest_lag(self) noexcept nogil
    cdef void note_lag(self, double lag) noexcept nogil
    cdef double try_level(self, int k, double t, const double* state) noexcept nogil
    cdef double tolerance(self, int k) noexcept nogil
    cdef double leeway(self, int k) noexcept nogil
    cdef int ahead_of_time(self) noexcept nogil
