# One history answers for every finished step and for the step being taken.
#
# Each step is a polynomial in theta = (t - start) / width. Breakpoints divide the steps into
# segments, on each of which the solution is smooth; segment m starts at breakpoint m. The last
# step is provisional: it is the one being taken or, between steps, a Taylor polynomial.

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from pyide._core.memory cimport Arena, Buffer, item

cdef enum:
    TERMS = 8  # coefficients of each polynomial


cdef struct Step:
    double start
    double width  # a step that was cut short keeps the width of its polynomial
    # TERMS rows of `size` coefficients follow, lowest power first.


cdef struct Breakpoint:
    double time
    int order  # of the lowest derivative that may jump
    int first_step
    # `blocks` numbers follow: the time again, then its derivatives by the parameters.


cdef struct Past:
    Buffer* steps
    Buffer* breakpoints
    double start
    int size
    int blocks
    int forgotten  # segments before this one have lost all their steps, and it has lost some; or -1
    int version  # changes whenever anything but the provisional step does


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b else b


cdef inline Step* step_at(const Past* past, int index) noexcept nogil:
    return <Step*> item(past.steps, index)


cdef inline Step* provisional(const Past* past) noexcept nogil:
    return step_at(past, past.steps.count - 1)


cdef inline double* coefficients(const Step* step) noexcept nogil:
    return <double*> (step + 1)


cdef inline Breakpoint* breakpoint_at(const Past* past, int index) noexcept nogil:
    return <Breakpoint*> item(past.breakpoints, index)


cdef inline double* motion_of(const Breakpoint* point) noexcept nogil:
    return <double*> (point + 1)


cdef inline double resolution(const Past* past, double t) noexcept nogil:
    """Times closer than this are one time."""
    return 16 * DBL_EPSILON * larger(fabs(t), fabs(past.start)) + 1e-290


cdef inline double polynomial(const double* c, size_t stride, double theta) noexcept nogil:
    """Estrin's scheme, whose chain of dependent operations is half as long as Horner's."""
    cdef double square = theta * theta
    cdef double low = c[stride] * theta + (c[2 * stride] + c[3 * stride] * theta) * square
    cdef double high = (
        c[4 * stride] + c[5 * stride] * theta + (c[6 * stride] + c[7 * stride] * theta) * square
    )
    return c[0] + (low + high * (square * square))


cdef inline double first_derivative(const double* c, size_t stride, double theta) noexcept nogil:
    cdef double square = theta * theta
    cdef double low = c[stride] + 2 * c[2 * stride] * theta
    cdef double high = 5 * c[5 * stride] + 6 * c[6 * stride] * theta + 7 * c[7 * stride] * square
    return low + square * (3 * c[3 * stride] + 4 * c[4 * stride] * theta + high * square)


cdef double derivative(const double* c, size_t stride, double theta, int order) noexcept nogil
cdef int find_step(const Past* past, double t, int first, int last, int hint) noexcept nogil
cdef int find_segment(const Past* past, double t) noexcept nogil
cdef void evaluate_step(const Past* past, const Step* step, double t, int spacing,
                        double* out) noexcept nogil


cdef inline int step_holding(const Past* past, double t, int hint) noexcept nogil:
    """For output, which is continuous from the right: a rounding error short of a step is in it."""
    return find_step(past, t + resolution(past, t), 0, past.steps.count - 1, hint)


# These write the provisional step. `curvature` may be NULL, and has one number a state.
cdef void set_taylor(Past* past, double t, double width, const double* state, const double* slope,
                     const double* curvature) noexcept nogil
cdef void extrapolate(Past* past, const Step* source, double t, double width) noexcept nogil

cdef void forget(Past* past, int count) noexcept nogil

# These return False when memory runs out.
cdef bint commit(Past* past, double end) noexcept nogil
cdef bint add_breakpoint(Past* past, double time, int order, const double* motion) noexcept nogil
cdef bint same_motion(const double* a, const double* b, int blocks) noexcept nogil


cdef class History:
    cdef Arena arena
    cdef Past past
