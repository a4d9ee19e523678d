"""Spline kernels: finding a piece, and evaluating it or its smooth extension."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, floor, isfinite

# An end this many times as far out as all other knots stands for infinity, and sets no scale.
cdef double FOR_EVER = 1e6


cdef inline double period(const Axis* axis) noexcept nogil:
    return axis.knots[axis.pieces] - axis.knots[0]


cdef inline int piece_of(const Axis* axis, double mode, double* shift) noexcept nogil:
    """The piece that serves a mode, and by how much it is shifted."""
    cdef double cycles
    shift[0] = 0
    if axis.outside == PERIODIC:
        cycles = floor(mode / axis.pieces)
        shift[0] = cycles * period(axis)
        mode -= cycles * axis.pieces
    return <int> mode if 0 <= mode < axis.pieces else axis.pieces - 1 if mode > 0 else 0


cdef double knot_below(const Axis* axis, double mode) noexcept nogil:
    cdef double shift
    cdef int spare = axis.outside == EXTRAPOLATED
    if axis.outside == PERIODIC:
        return axis.knots[piece_of(axis, mode, &shift)] + shift
    if not mode >= spare:
        return -INFINITY
    return INFINITY if mode > axis.pieces - spare else axis.knots[<int> mode]


cdef int knot_order(const Axis* axis, double mode) noexcept nogil:
    cdef double shift
    if axis.outside != PERIODIC and not 0 < mode < axis.pieces:
        return 0
    return max(axis.orders[piece_of(axis, mode, &shift)], 0)


cdef double find_piece(const Axis* axis, double x) noexcept nogil:
    cdef int first = 0, last = axis.pieces - 1, middle
    cdef double cycles = 0
    if axis.outside == PERIODIC:
        if not isfinite(x):
            return x
        cycles = floor((x - axis.knots[0]) / period(axis))
        x -= cycles * period(axis)
    elif axis.outside == BOUNDED and not axis.knots[0] <= x <= axis.knots[axis.pieces]:
        return -1 if x < axis.knots[0] else axis.pieces
    while first < last:
        middle = last - (last - first) // 2
        if axis.knots[middle] <= x:
            first = middle
        else:
            last = middle - 1
    return first + cycles * axis.pieces


cdef inline double rounding(double end, double inner, double far) noexcept nogil:
    """How far rounding may take an argument past one end. `inner` is the knot next to `far`."""
    cdef double size = fabs(end) + fabs(inner)
    if not isfinite(far) or fabs(far) > FOR_EVER * size > 0:
        return 64 * DBL_EPSILON * size
    return 64 * DBL_EPSILON * (fabs(end) + fabs(far))


cdef double find_piece_at_knot(const Axis* axis, double x) noexcept nogil:
    """For an x that has been moved up by its rounding error, so that it reaches a knot which it
    was meant to be on. A RAISED knot must not be passed in that way."""
    cdef double mode = find_piece(axis, x), knot
    if axis.outside == PERIODIC or not 0 < mode < axis.pieces or axis.orders[<int> mode] != RAISED:
        return mode
    knot = axis.knots[<int> mode]
    return mode - (x - knot <= rounding(knot, axis.centres[0], axis.centres[axis.pieces - 1]))


cdef bint is_outside(const Axis* axis, double x, double mode) noexcept nogil:
    """Whether x lies beyond a bounded spline by more than rounding."""
    if axis.outside != BOUNDED or 0 <= mode < axis.pieces:
        return False
    cdef double low = axis.knots[0], high = axis.knots[axis.pieces]
    return (x < low - rounding(low, axis.knots[axis.pieces - 1], high)
            or x > high + rounding(high, axis.knots[1], low))


cdef inline double falling(int power, int order) noexcept nogil:
    cdef double product = 1
    cdef int k
    for k in range(order):
        product *= power - k
    return product


cdef double evaluate_spline(const Spline* spline, const double* x, const double* modes,
                            const int* orders) noexcept nogil:
    """A derivative of the piece that `modes` names, wherever x lies."""
    cdef const Axis* axes = &spline.axes[0]
    cdef double[2] distance
    cdef int[2] pieces
    cdef double shift, row, total = 0
    cdef int i, j
    for i in range(2):
        pieces[i] = piece_of(&axes[i], modes[i], &shift)
        distance[i] = x[i] - shift - axes[i].centres[pieces[i]]
    cdef const double* c = spline.coefficients + (
        (<size_t> pieces[0] * axes[1].pieces + pieces[1]) * axes[0].terms * axes[1].terms
    )
    for i in range(axes[0].terms - 1, orders[0] - 1, -1):
        row = 0
        for j in range(axes[1].terms - 1, orders[1] - 1, -1):
            row = row * distance[1] + falling(j, orders[1]) * c[i * axes[1].terms + j]
        total = total * distance[0] + falling(i, orders[0]) * row
    return total


cdef class Input:
    """`axes` holds (knots, centres, orders, outside) twice. With a `function`, the core calls
    function(x, y, order in x, order in y) in place of the polynomial."""

    def __cinit__(self, axes, coefficients, function=None):
        cdef const double[:, :, :, ::1] table = coefficients
        cdef const double[::1] knots, centres
        cdef const int[::1] orders
        cdef Outside outside
        self.parts = (axes, coefficients, function)
        for k in range(2):
            knots, centres, orders, outside = axes[k]
            self.spline.axes[k] = Axis(
                table.shape[k], table.shape[2 + k], outside, &knots[0], &centres[0], &orders[0]
            )
        self.spline.coefficients = &table[0, 0, 0, 0]
        self.spline.function = NULL if function is None else <PyObject*> function

    def __reduce__(self):
        return Input, self.parts
