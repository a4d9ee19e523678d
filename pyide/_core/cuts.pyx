"""What the moving cuts of an integrand add to the derivative of its integral.

Each cut adds the summand just before it, minus the summand just after. The compiler has already
multiplied the summand by the speed of the cut.
"""

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan

from pyide._core.crossings cimport LEVEL_ROWS, Bracket, Curves, first_crossing
from pyide._core.enclosure cimport Stretch, enclose_on_stretch
from pyide._core.history cimport (
    Breakpoint, Past, breakpoint_at, find_step, larger, motion_of, resolution, smaller, step_at,
)
from pyide._core.intervals cimport PANEL_REACH, Sampling, between, sampling_with
from pyide._core.operands cimport calls_python
from pyide._core.tape cimport LAG, UNRESOLVED_INTEGRAL, CutSite, JumpSite, Interval, note, poll, run
from pyide._core.thresholds cimport classify, threshold

cdef enum:
    SMOOTH = 4  # a breakpoint of this order leaves second derivatives of y' continuous

cdef double OUTSIDE = 4  # resolutions of time, by which a bracket may reach over a limit
# A leap is more than this share of the change in g over a neighbourhood. That is wide enough for
# the mismatch between two steps, which is within the tolerance, to be none.
cdef double LEAP_SHARE = 0.5
cdef double NEIGHBOURHOOD = 1e-3  # of a step
cdef double BRACKET = 1e-6  # of a step: flips that are closer together are not told apart


cdef inline void place(Machine* machine, const JumpSite* site, double s) noexcept nogil:
    machine.frame[site.variable] = s
    machine.frame[site.age] = machine.frame[site.upper] - s


cdef void add_cut(Machine* machine, const JumpSite* site, const CutSite* cut, double s,
                  double before, double after, bint flat) noexcept nogil:
    """A g that is `flat` about the cut gives it the speed 0/0, and then it adds nothing."""
    cdef double* frame = machine.frame
    cdef double* summands = frame + site.out + site.size
    cdef const Breakpoint* point
    cdef double jump
    cdef int k
    if cut.kind == LAG:
        point = breakpoint_at(machine.past, <int> larger(before, after))
        if point.order >= SMOOTH:
            return
        for k in range(machine.past.blocks):
            frame[site.motion + k] = motion_of(point)[k]
    if frame[site.lower] < frame[site.upper]:  # a frozen mode may keep a cut that is just outside
        s = larger(frame[site.lower], smaller(s, frame[site.upper]))
    place(machine, site, s)
    if fabs(frame[site.age]) < resolution(machine.past, s):  # a kernel may be infinite at age 0
        frame[site.age] = larger(resolution(machine.past, s), 1e-30)
    frame[site.side] = before
    run(machine, site.summand, summands)
    frame[site.side] = after
    run(machine, site.summand, summands + site.size)
    for k in range(site.size):
        jump = summands[k] - summands[site.size + k]
        if flat and not isfinite(jump):
            continue
        if not fabs(jump) <= 1e-13 * fabs(summands[k]):  # rounding, which a kernel could magnify
            frame[site.out + k] += jump


cdef double level(Machine* machine, const JumpSite* site, double s) noexcept nogil:
    cdef double g
    place(machine, site, s)
    run(machine, site.curve_function, &g)
    return g


cdef inline bint is_past(Machine* machine, const CutSite* cut, double g, double before,
                         double after) noexcept nogil:
    """Whether g has made the flip between two modes. One that rests on its threshold has a mode
    of its own, so it is modes that are compared."""
    return (classify(machine, cut.kind, cut.detail, g) - before) * (after - before) > 0


cdef double change_around(Machine* machine, const JumpSite* site, double lower, double left,
                          double right, double near) noexcept nogil:
    """How much g changes over a neighbourhood of a bracket, inside the limits. The scale of the
    neighbourhood is that of the steps there or, in the history, that of the range."""
    cdef const Past* past = machine.past
    cdef double upper = machine.frame[site.upper]
    cdef double scale = upper - lower, reach
    cdef int last = past.steps.count - 1
    if left - near > past.start:
        scale = smaller(scale, larger(
            step_at(past, find_step(past, left - near, 0, last, -1)).width,
            step_at(past, find_step(past, right + near, 0, last, -1)).width,
        ))
    reach = larger(NEIGHBOURHOOD * scale, OUTSIDE * near)
    return fabs(
        level(machine, site, larger(right, smaller(right + reach, upper)))
        - level(machine, site, smaller(left, larger(left - reach, lower)))
    )


cdef void add_curved(Machine* machine, const JumpSite* site, const CutSite* cut, double lower,
                     double left, double right, double before, double after) noexcept nogil:
    """A g that leaps over its threshold is following another cut, which accounts for it."""
    cdef double first = level(machine, site, left), last = level(machine, site, right), middle, g
    cdef double near = resolution(machine.past, larger(fabs(left), fabs(machine.frame[0])))
    cdef double change
    cdef int _halving
    # The mode at a limit is frozen, so it may tell of a leap that lies a rounding error outside.
    if left == lower and is_past(machine, cut, first, before, after):
        g = level(machine, site, left - OUTSIDE * near)
        if not isnan(g) and not is_past(machine, cut, g, before, after):
            left, first = left - OUTSIDE * near, g
    elif right == machine.frame[site.upper] and not is_past(machine, cut, last, before, after):
        g = level(machine, site, right + OUTSIDE * near)
        if is_past(machine, cut, g, before, after):
            right, last = right + OUTSIDE * near, g
    for _halving in range(60):
        middle = (left + right) / 2
        g = level(machine, site, middle)
        if is_past(machine, cut, g, before, after):
            right, last = middle, g
        else:
            left, first = middle, g
    change = change_around(machine, site, lower, left, right, near)
    if fabs(last - first) <= LEAP_SHARE * change:
        add_cut(machine, site, cut, right, before, after, first == last)


cdef double first_place(Machine* machine, const JumpSite* site, const CutSite* cut) noexcept nogil:
    """The lower limit. In place of -inf any time in the history will do, if g keeps one mode
    throughout it."""
    cdef double upper = machine.frame[site.upper], near = resolution(machine.past, upper)
    cdef double end = smaller(upper, machine.past.start) - OUTSIDE * near
    cdef Stretch stretch = Stretch(
        site.variable, site.age, between(-DBL_MAX, end), between(upper - end, DBL_MAX)
    )
    cdef Sampling sampling = sampling_with(PANEL_REACH)
    cdef Interval g
    if machine.frame[site.lower] != -INFINITY or calls_python(machine, site.curve_function):
        return machine.frame[site.lower]
    enclose_on_stretch(machine, site.curve_function, &stretch, &sampling, &g)
    if classify(machine, cut.kind, cut.detail, g.low) == machine.frame[site.lower_mode] == classify(
        machine, cut.kind, cut.detail, g.high
    ):
        return end - (upper - end)
    return -INFINITY


cdef void search(Machine* machine, const JumpSite* site, const CutSite* cut,
                 double lower) noexcept nogil:
    """Walk from the lower limit to the upper, where the modes are given. Each stretch of the walk
    ends just after a flip, or with a step."""
    cdef double s = lower, upper = machine.frame[site.upper]
    cdef double mode = machine.frame[site.lower_mode], end, left, found, direction
    cdef double precision
    cdef int last = machine.past.steps.count - 1, index
    cdef double[LEVEL_ROWS] levels
    cdef Interval bound
    cdef Curves curves = Curves(
        machine, site.curve_function, cut, 1, site.variable, site.age, upper, &levels[0], &bound,
        False,
    )
    cdef Bracket flip
    while s < upper and not poll(machine):
        index = find_step(machine.past, s, 0, last, -1)
        if s < machine.past.start:
            end = smaller(upper, machine.past.start)
        else:
            end = upper if index == last else smaller(upper, step_at(machine.past, index + 1).start)
        left, precision = s, larger(BRACKET * (end - s), resolution(machine.past, s))
        if first_crossing(&curves, left, end, precision, &flip):
            # Going on from a little past the flip keeps rounding from showing it again.
            end = smaller(flip.other + precision, end)
            if classify(machine, cut.kind, cut.detail, level(machine, site, left)) != mode:
                end = larger(flip.same, smaller(left + precision, end))  # the given mode ends first
        s, found = end, machine.frame[site.upper_mode]
        if s < upper:
            found = classify(machine, cut.kind, cut.detail, level(machine, site, s))
        while fabs(found - mode) >= 1 and isfinite(found - mode):
            direction = 1 if found > mode else -1
            add_curved(machine, site, cut, lower, left, s, mode, mode + direction)
            mode += direction
        mode = found


cdef void serve_jumps(Machine* machine, int offset) noexcept nogil:
    cdef const JumpSite* site = <const JumpSite*> (machine.pool + offset)
    cdef const CutSite* cut = <const CutSite*> (machine.pool + site.cut)
    cdef double* frame = machine.frame
    cdef double mode = frame[site.lower_mode], last = frame[site.upper_mode], limit, lower = NAN
    cdef double direction = 1 if last > mode else -1
    cdef bint possible = isfinite(last - mode)
    cdef unsigned int count = 0
    cdef int k
    if cut.slope < 0:
        lower = first_place(machine, site, cut)
        possible = isfinite(lower) and (
            lower <= frame[site.upper] + resolution(machine.past, frame[site.upper])
        )
    for k in range(site.size):
        frame[site.out + k] = 0 if possible else NAN
    if not possible:
        if not isnan(last):
            note(machine, UNRESOLVED_INTEGRAL, 0, frame[site.lower])
    elif cut.slope < 0:
        search(machine, site, cut, lower)
    elif frame[cut.slope] != 0:
        while mode != last:
            count += 1
            if count % 4096 == 0 and poll(machine):
                return
            limit = threshold(machine, cut.kind, cut.detail, larger(mode, mode + direction))
            add_cut(machine, site, cut, (limit - frame[cut.intercept]) / frame[cut.slope],
                    mode, mode + direction, False)
            mode += direction
