"""Finds the flips of switches that are curved in the variable of an integral.

Intervals rule out the stretches on which no switch can flip, and divide the others until samples
resolve them. So no cycle of a periodic condition is lost, however many a stretch holds.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

from pyide._core.enclosure cimport Stretch, enclose_on_stretch
from pyide._core.intervals cimport Sampling, between, sampling_with, width
from pyide._core.tape cimport poll, run
from pyide._core.thresholds cimport classify

cdef enum:
    CELLS = 16  # between the samples of a resolved stretch
    DEEPEST = 50

cdef double REACH = 4  # so that a cell spans half a radian of a sine
cdef double NEGLIGIBLE = 1e-6  # of the range of g: no more may hide in a resolved stretch
cdef double PARABOLA_ERROR = 0.1  # of the second difference, in the height of a turning point


cdef inline double* known_modes(const Curves* curves) noexcept nogil:
    return curves.levels


cdef inline bint differs(const Curves* curves, int k, double g) noexcept nogil:
    cdef double mode = classify(curves.machine, curves.cuts[k].kind, curves.cuts[k].detail, g)
    return fabs(mode - known_modes(curves)[k]) > 0


cdef const double* levels_at(Curves* curves, double s) noexcept nogil:
    cdef double* levels = curves.levels + curves.count
    curves.machine.frame[curves.variable] = s
    curves.machine.frame[curves.age] = curves.top - s
    run(curves.machine, curves.function, levels)
    return levels


cdef bint any_differs(const Curves* curves, const double* levels) noexcept nogil:
    cdef int k
    for k in range(curves.count):
        if differs(curves, k, levels[k]):
            return True
    return False


cdef bint first_crossing(Curves* curves, double start, double end, double precision,
                         Bracket* found) noexcept nogil:
    cdef const double* levels = levels_at(curves, start)
    cdef double middle
    cdef int k
    for k in range(curves.count):
        known_modes(curves)[k] = classify(
            curves.machine, curves.cuts[k].kind, curves.cuts[k].detail, levels[k]
        )
    if not search(curves, start, end, 0, found):
        return False
    while fabs(found.other - found.same) > precision:
        middle = (found.same + found.other) / 2
        if middle == found.same or middle == found.other:
            break
        if any_differs(curves, levels_at(curves, middle)):
            found.other = middle
        else:
            found.same = middle
    return True


cdef bint search(Curves* curves, double a, double b, int depth, Bracket* found) noexcept nogil:
    cdef Stretch stretch = Stretch(
        curves.variable, curves.age, between(a, b), between(curves.top - a, curves.top - b)
    )
    cdef Sampling sampling = sampling_with(REACH)
    cdef bint may_flip = False, resolved = True
    cdef double middle = (a + b) / 2
    cdef Interval g
    cdef int k
    sampling.between_cuts = curves.between_cuts
    enclose_on_stretch(curves.machine, curves.function, &stretch, &sampling, curves.bounds)
    for k in range(curves.count):
        g = curves.bounds[k]
        if sampling.estimated or differs(curves, k, g.low) or differs(curves, k, g.high):
            may_flip = True
            resolved &= g.hidden == 0 or g.hidden < NEGLIGIBLE * width(g)
    if not may_flip:
        return False
    if resolved or depth == DEEPEST or fabs(b - a) < CELLS * DBL_EPSILON * fabs(middle):
        return scan(curves, a, b, 0, found)
    if depth % 8 == 7 and poll(curves.machine):
        return False
    return (
        search(curves, a, middle, depth + 1, found) or search(curves, middle, b, depth + 1, found)
    )


cdef bint turns_over(const Curves* curves, int k, double first, double second, double third,
                     double earliest, double latest) noexcept nogil:
    """Whether g may pass a threshold where the parabola through three samples turns. That counts
    between `earliest` and `latest`, in cells from the second sample."""
    cdef double bend = first - 2 * second + third, slope = (third - first) / 2
    if not fabs(bend) > 64 * DBL_EPSILON * fabs(second) or not earliest <= -slope / bend <= latest:
        return False
    return differs(curves, k, second - slope * (slope / bend) / 2 - PARABOLA_ERROR * bend)


cdef bint scan(Curves* curves, double a, double b, int zooms, Bracket* found) noexcept nogil:
    """Sample a resolved stretch, and look closer wherever g turns near a threshold."""
    cdef double* older = curves.levels + (2 + 2 * zooms) * curves.count
    cdef double* newer = older + curves.count
    cdef double cell = (b - a) / CELLS, s, previous = a
    cdef const double* levels
    cdef bint suspect
    cdef int j, k
    for j in range(CELLS + 1):
        s = a + j * cell if j < CELLS else b
        levels = levels_at(curves, s)
        if any_differs(curves, levels):
            found[0] = Bracket(previous, s)
            return True
        suspect = False
        for k in range(curves.count):
            suspect |= j > 1 and zooms < ZOOMS and turns_over(
                curves, k, older[k], newer[k], levels[k],
                -1 if j == 2 else -0.5, 1 if j == CELLS else 0.5,
            )
            older[k], newer[k] = newer[k], levels[k]
        if suspect and scan(curves, a + (j - 2) * cell, s, zooms + 1, found):
            return True
        previous = s
    return False
