# A compiled model (Dynamics), and what the parts of one solve share (Problem).

cimport cython

from pyide._core.evaluator cimport Evaluator
from pyide._core.history cimport History, Past
from pyide._core.memory cimport Arena
from pyide._core.products cimport Product
from pyide._core.spreads cimport Spreads
from pyide._core.tape cimport Machine, Program


cpdef enum Status:
    RUNNING
    FINISHED
    STOPPED  # by an event
    NEEDS_STIFF_STEPPER
    NEEDS_TRUE_KERNELS  # an integral has sunk to where the error of its Fit shows
    HALTED  # by Ctrl-C, or for lack of memory
    NOT_FINITE
    STEP_TOO_SMALL
    TOO_MANY_STEPS
    FUTURE_ARGUMENT
    NO_CONTINUATION
    BREAKPOINTS_PILE_UP
    EVENTS_PILE_UP
    BAD_SCHEDULE
    BAD_ACTION
    BAD_CONDITION
    NO_CONVERGENCE
    NEEDS_LOWER_TOLERANCES  # the error of a state that has sunk has decided a condition
    LEAPS_POLE
    SINGULAR_RATE  # crossing it left a larger error than the finished solution can bear
    NEEDS_GROWTH  # explicit steps are long enough to hide a growing mode


cdef struct Functions:
    int initial  # the state; the motion of the start; the slope that the history gives
    int rates
    int curvature  # y'', for second-order sensitivities
    int levels  # a Level for each switch
    int watched  # g of each switch that is not timed; then the size of each
    int jets  # a jet of each g; see sensitivities.pxd
    int conditions  # of each event
    int schedule  # for each row of the timetable, the motions of its first time and its period
    int earliest_read  # by the lags that are not always in use; negative if there are none


cdef struct Switch:
    int kind, detail
    int smoothing  # the order of the breakpoint that it makes, less that of its threshold
    int overwriter  # the event that sets its g to a constant; or -1
    bint timed  # whether g is affine in time, so that its flips are known ahead
    bint uncertain  # whether g depends on the solution


cdef struct Probes:
    # Switches that are read by their value, and checked for ties.
    int function  # stores the size of each g, negative in a branch not taken; then a jet of each
    int count
    Switch* switches


cdef struct Event:
    int action  # stores a jet of each new value
    int size
    const int* targets
    bint stops, conditional, periodic


cdef struct Fit:
    # A kernel as a sum of exponentials. Each term has states, from `first`; then comes their sum.
    int first, total
    double error  # relative to the greatest that the sum has been


cdef struct Layout:
    int states  # in each block, hidden ones included
    int parameters
    bint second_order
    int blocks
    int size  # states * blocks; the blocks of one state lie side by side
    int jet  # the length of a jet


cdef class Dynamics:
    cdef Arena arena
    cdef readonly Program program
    cdef Layout layout
    cdef Functions functions
    cdef Product product  # or None, if the rates function stores the sensitivities' rates itself
    cdef readonly bint neutral
    cdef readonly bint endless  # whether an integral reaches back to -inf
    cdef int start_order, highest_order
    cdef Switch* switches
    cdef Event* events
    cdef int* timetable  # the event of each row
    cdef Fit* fits
    cdef int switch_count, event_count, row_count, fit_count
    cdef Probes* probes  # for the action of each event; then those of the parameters alone
    cdef int* curved  # the states whose past shows the order of their jumps
    cdef int curved_count


@cython.final
cdef class Problem:
    cdef Arena arena
    cdef Dynamics dynamics
    cdef readonly Evaluator evaluator
    cdef Evaluator linearised  # of the Jacobian's program; None until that is needed
    cdef double* direction  # in which it differentiates
    cdef readonly History history
    cdef Machine* machine
    cdef Past* past
    cdef Layout layout
    cdef object parameters
    cdef readonly double start, end
    cdef double rtol, slack
    cdef double* atol  # of each component, as tolerances.pyx sets it
    cdef Spreads spreads  # of the states whose atol is left to pyide; None if there are none
    cdef double* heights  # for each block of each fit, the greatest sum so far and the last
    cdef double* factors  # the work of the product, or NULL

    # Where the solve stands. `slope` is the derivative from the right.
    cdef readonly double t
    cdef double* state
    cdef double* slope
    cdef double* curvature  # NULL without second-order sensitivities
    cdef double* modes
    cdef public long long evaluations
    cdef readonly int culprit  # the event or switch behind a failure

    cdef Evaluator evaluator_of_jacobian(self, Program program)
    cdef void evaluate(self, int function, double t, const double* state,
                       double* out) noexcept nogil
    cdef void rates(self, double t, const double* state, double* out) noexcept nogil
    cdef void refresh(self) noexcept nogil
    cdef bint fits_hold(self) noexcept nogil
    cdef void set_weights(self, const double* other, double* weights) noexcept nogil
    cdef double tolerance(self, int component) noexcept nogil
    cdef double norm(self, const double* vector, const double* weights) noexcept nogil
