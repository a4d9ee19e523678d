# The thresholds of each kind of switch. Mode m holds the values between threshold(m) and
# threshold(m + 1). Modes are doubles, so that an undefined g has the mode NaN.

from libc.math cimport INFINITY, floor, isnan

from pyide._core.history cimport breakpoint_at, find_segment
from pyide._core.splines cimport Axis, find_piece, find_piece_at_knot, knot_below
from pyide._core.tape cimport FLOOR, KNOT, LAG, Machine


cdef inline const Axis* axis_of(const Machine* machine, int detail) noexcept nogil:
    return &machine.inputs[detail // 2].axes[detail % 2]


cdef inline double threshold(const Machine* machine, int kind, int detail,
                             double mode) noexcept nogil:
    if kind == FLOOR or isnan(mode):
        return mode
    if kind == KNOT:
        return knot_below(axis_of(machine, detail), mode)
    if mode < 0:
        return -INFINITY
    if kind != LAG:
        return 0 if mode <= 1 else INFINITY
    if mode >= machine.past.breakpoints.count:
        return INFINITY
    return breakpoint_at(machine.past, <int> mode).time


cdef inline double classify(const Machine* machine, int kind, int detail, double g) noexcept nogil:
    if isnan(g):
        return g
    if kind == LAG:
        return find_segment(machine.past, g)
    if kind == KNOT:
        return find_piece(axis_of(machine, detail), g)
    if kind == FLOOR:
        return floor(g)
    return (g > 0) - (g < 0)


cdef inline double classify_on_the_dot(const Machine* machine, int kind, int detail,
                                       double g) noexcept nogil:
    """For a g that has been moved up by its rounding error."""
    if kind == KNOT and not isnan(g):
        return find_piece_at_knot(axis_of(machine, detail), g)
    return classify(machine, kind, detail, g)
