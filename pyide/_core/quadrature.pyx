"""Gauss panels over the dense output, with their own error control."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isfinite, log, nextafter

from pyide._core.crossings cimport Bracket, Curves, first_crossing
from pyide._core.enclosure cimport Stretch, enclose_on_stretch
from pyide._core.history cimport find_step, larger, smaller, step_at
from pyide._core.intervals cimport PANEL_REACH, Sampling, between, sampling_with
from pyide._core.operands cimport clear_operands, note_operands, samples_resolve
from pyide._core.reevaluation cimport evaluate_with_errors
from pyide._core.tails cimport PARTS, Tail, power_tail, series_tail
from pyide._core.tape cimport DIVERGENT_INTEGRAL, CutSite, note, poll, run
from pyide._core.thresholds cimport classify, threshold
from pyide._core.vectors cimport take_moments

import numpy as np

cdef enum:
    GRADE_AFTER = 3  # bisections towards an end, before it is taken for a singularity
    DEEPEST = 60
    CUTS_PER_SPLIT = 16  # curved cuts cost less of the budget than splits, since they are sound

cdef double NOISE_MARGIN = 30  # by which the last Legendre coefficients may magnify noise
cdef double SERIES_SPAN = 4  # in steps of a power tail: the range that is extrapolated from
cdef double SERIES_TRUST = 1e-3  # an extrapolation with a larger relative error has found no law
cdef double SHORT_PIECE = 1e10  # roundings of its ends: a shorter one leaves grading little room
# An integrand is level at an end if it changes by less than this share, between so many roundings
# from the end and so many times as far. A logarithm changes by twice that.
cdef double LEVEL = 0.04, NEAR = 2, FURTHER = 16

cdef Rule RULE


cdef void tabulate() except *:
    legendre = np.polynomial.legendre
    x, w = legendre.leggauss(NODES)
    RULE.nodes = (1 + x) / 2
    RULE.weights = w / 2
    RULE.barycentric = (-1.0) ** np.arange(NODES) * np.sqrt((1 - x * x) * w)
    table = legendre.legvander(x, NODES - 1)
    rows = [(degree + 0.5) * w * table[:, degree] for degree in range(NODES - 6, NODES)]
    RULE.moments = np.column_stack([w / 2, *rows, w / 2]).ravel()


tabulate()


cdef const Rule* gauss() noexcept nogil:
    return &RULE


cdef enum Verdict:
    ADDED
    INACCURATE
    HIDING  # something may lie between the nodes


cdef void place(const Quadrature* q, double anchor, double offset) noexcept nogil:
    """Set the variable and its age. The variable stays on its own side of the anchor."""
    cdef double s = anchor + offset
    if offset < 0 and s == anchor:
        s = nextafter(anchor, -INFINITY)
    q.machine.frame[q.site.variable] = s
    q.machine.frame[q.site.age] = (q.top - anchor) - offset


cdef void sample(Quadrature* q, int function, int width, double top, double length) noexcept nogil:
    """Fill `values` at the nodes of the panel that ends at `top`, newest first."""
    cdef int j
    clear_operands(q.machine, function)
    for j in range(NODES):
        place(q, top, -length * RULE.nodes[j])
        run(q.machine, function, q.values + j * width)
        note_operands(q.machine, function)


cdef bint may_hide(Quadrature* q, int function, double low, double high) noexcept nogil:
    """Whether the function, just sampled on this panel, may hide anything between the nodes.
    `q.bounds` then says how much."""
    return may_hide_at(q, function, between(low, high), between(q.top - high, q.top - low), False)


cdef bint may_hide_at(Quadrature* q, int function, Interval variables, Interval ages,
                      bint near_singularity) noexcept nogil:
    cdef Sampling sampling = sampling_with(PANEL_REACH)
    cdef Stretch stretch = Stretch(q.site.variable, q.site.age, variables, ages)
    sampling.between_cuts, sampling.near_singularity = True, near_singularity
    if samples_resolve(q.machine, function, &sampling):
        return False
    enclose_on_stretch(q.machine, function, &stretch, &sampling, q.bounds)
    return True


cdef inline Moments moments_of(const double* values, int stride) noexcept nogil:
    cdef Moments moments
    take_moments(<double*> &moments, RULE.moments, values, stride, NODES)
    return moments


cdef double tail(const double* values, int stride) noexcept nogil:
    """The error of interpolating at the nodes, from the last two Legendre coefficients."""
    cdef Moments moments = moments_of(values, stride)
    return fabs(moments.legendre[4]) + fabs(moments.legendre[5])


cdef double allowance(const Quadrature* q, int k, double mass) noexcept nogil:
    return q.tolerance * larger(q.scales[k], q.masses[k] + mass) + 1e-300


cdef bint fits(const Quadrature* q, double low, double high) noexcept nogil:
    """Whether a panel is short enough that no peak of the kernel can hide between its nodes."""
    cdef double distance
    cdef int k
    for k in range(q.peak_count):
        distance = larger(q.top - high - q.peaks[k].age, q.peaks[k].age - (q.top - low))
        if high - low > 8 * q.peaks[k].width + 4 * larger(distance, 0):
            return False
    return True


cdef double straight_cut(const Quadrature* q, double low, double high, Cuts which) noexcept nogil:
    """The last cut inside (low, high) among switches that are affine in the variable, or low."""
    cdef const Machine* machine = q.machine
    cdef const CutSite* cut
    cdef double best = low, slope, intercept, margin, mode, s
    cdef int k
    for k in range(q.site.lines):
        cut = <const CutSite*> (machine.pool + q.site.cuts) + k
        slope, intercept = machine.frame[cut.slope], machine.frame[cut.intercept]
        if slope == 0 or which == (SIGNAL_CUTS if cut.in_kernel else KERNEL_CUTS):
            continue
        margin = 4 * DBL_EPSILON * (fabs(high) + fabs(intercept / slope)) + 1e-300
        mode = classify(machine, cut.kind, cut.detail, intercept + slope * (high - margin))
        s = (threshold(machine, cut.kind, cut.detail, mode + (slope < 0)) - intercept) / slope
        if s > best and s > low + margin:
            best = smaller(s, high - margin)
    return best


cdef double curved_cut(Quadrature* q, double low, double high) noexcept nogil:
    """The last cut inside (low, high) among the other switches, or low."""
    cdef double length = high - low
    cdef double margin = larger(1e-13 * length, 16 * DBL_EPSILON * larger(fabs(low), fabs(high)))
    cdef Bracket found
    if q.site.curves == 0 or length < 8 * margin:
        return low
    cdef Curves curves = Curves(
        q.machine, q.site.curve_function,
        <const CutSite*> (q.machine.pool + q.site.cuts) + q.site.lines, q.site.curves,
        q.site.variable, q.site.age, q.top, q.levels, q.bounds, True,
    )
    if first_crossing(&curves, high - margin, low + margin, margin / 8, &found):
        return found.same
    return low


cdef bint panel_hides(Quadrature* q, const Map* map, double x0, double x1) noexcept nogil:
    """Whether more than the allowance may lie between the nodes of the panel just sampled.

    A root or a pole at age zero is left to the grading of the panels, and one at the lower limit
    too once it has been met.
    """
    cdef double near = exp(x0) if map.graded else x0, far = exp(x1) if map.graded else x1
    cdef Interval offsets = between(map.direction * near, map.direction * far)
    cdef Interval ages = between((q.top - map.anchor) - offsets.high,
                                 (q.top - map.anchor) - offsets.low)
    cdef double length = far - near
    cdef int k
    if length < NODES * DBL_EPSILON * (0 if is_exact(q, map) else fabs(map.anchor)) or (
        not may_hide_at(q, q.site.integrand,
                        between(map.anchor + offsets.low, map.anchor + offsets.high), ages,
                        map.graded or 8 * fabs(ages.low) < length or x1 == map.last)
    ):
        return False
    for k in range(q.site.size):
        if length * q.bounds[k].hidden > allowance(q, k, q.partial[3 * k + 1]):
            return True
    return False


cdef double noise_of(Quadrature* q, int k) noexcept nogil:
    """The rounding error of an integrand, where it was last sampled."""
    q.machine.numbers[q.site.variable].errors.timing = DBL_EPSILON * fabs(
        q.machine.frame[q.site.variable]
    )
    evaluate_with_errors(q.machine, q.site.integrand, q.noise, q.errors)
    return q.errors[k].rounding + q.errors[k].timing


cdef Verdict panel(Quadrature* q, const Map* map, double x0, double x1, int depth) noexcept nogil:
    """Add one Gauss panel, unless its error is too large and can still be reduced."""
    cdef int size = q.site.size, j, k
    cdef double* values = q.values
    cdef double* variable = &q.machine.frame[q.site.variable]
    cdef double width = x1 - x0, d, total, mass, error, decay, noise
    cdef bint accurate = True, may_split = depth < DEEPEST and q.splits > 0
    cdef Moments moments
    clear_operands(q.machine, q.site.integrand)
    for j in range(NODES):
        d = x0 + width * RULE.nodes[j]
        if map.graded:
            d = exp(d)
        place(q, map.anchor, map.direction * d)
        variable[0] = larger(variable[0], map.end)  # rounding must not carry it past the piece
        run(q.machine, q.site.integrand, values + j * size)
        note_operands(q.machine, q.site.integrand)
        if map.graded:
            for k in range(size):
                values[j * size + k] *= d
    noise = fabs(map.anchor) + fabs(q.top - map.anchor)  # the rounding of a node, in panels
    if map.graded:
        noise = (1 + (0 if is_exact(q, map) else noise / exp(x0))) / smaller(width, 1)
    else:
        noise = (noise + x1) / width
    for k in range(size):
        moments = moments_of(values + k, size)
        total, mass = width * moments.total, width * moments.mass
        # The rule is exact to degree 31, so a fast decay of the coefficients earns some credit.
        error = fabs(moments.legendre[4]) + fabs(moments.legendre[5])
        decay = error / (fabs(moments.legendre[0]) + fabs(moments.legendre[1]))
        error *= width * larger(0.01, smaller(1, 4 * decay))
        if not error > allowance(q, k, mass) + grain_of(q, map) * mass or not isfinite(q.sums[k]):
            error = 0
        elif q.noisy and error <= NOISE_MARGIN * width * (d if map.graded else 1) * noise_of(q, k):
            error = 0
        elif may_split:
            # Rounding noise is small, and its coefficients do not decay.
            if error > mass * DBL_EPSILON * (32 + (4 * noise if decay > 0.1 else 0)):
                accurate = False
            if depth < GRADE_AFTER and not map.graded:
                error = 0  # a step a few roundings long; only bisection leads to singularities
        q.partial[3 * k], q.partial[3 * k + 1], q.partial[3 * k + 2] = total, mass, error
    if may_split and panel_hides(q, map, x0, x1):
        return HIDING
    if not accurate:
        return INACCURATE
    for k in range(size):
        q.sums[k] += q.partial[3 * k]
        q.masses[k] += q.partial[3 * k + 1]
        q.doubts[k] += q.partial[3 * k + 2]
    return ADDED


cdef inline bint is_exact(const Quadrature* q, const Map* map) noexcept nogil:
    """Whether the kernel sees the distance from the anchor without rounding."""
    return q.site.convolution and map.anchor == q.top


cdef inline double grain_of(const Quadrature* q, const Map* map) noexcept nogil:
    """The relative noise of a signal on a short piece beside the upper limit, whose times are
    rounded. It costs a step of that length no more than the rounding of the step's own end."""
    if not (map.graded and is_exact(q, map)):
        return 0
    return NOISE_MARGIN * DBL_EPSILON * fabs(q.top) / (q.top - map.end)


cdef bint is_merely_steep(Quadrature* q, double low, double high) noexcept nogil:
    """Whether a piece is too short to be graded, and its integrands level off at its lower end.
    Those of a diffusion kernel do, just after its input has begun."""
    cdef double rounding = DBL_EPSILON * (fabs(low) + fabs(q.top))
    cdef double* further = q.values + q.site.size
    cdef int k
    if not FURTHER * NEAR * rounding < high - low < SHORT_PIECE * rounding:
        return False
    place(q, low, NEAR * rounding)
    run(q.machine, q.site.integrand, q.values)
    place(q, low, FURTHER * NEAR * rounding)
    run(q.machine, q.site.integrand, further)
    for k in range(q.site.size):
        if not fabs(further[k] - q.values[k]) <= LEVEL * fabs(q.values[k]):
            return False
    return True


cdef void refine(Quadrature* q, const Map* map, double x0, double x1, int depth) noexcept nogil:
    """Bisect until the error is small; grade the panels towards an end that resists."""
    cdef double near = map.anchor + map.direction * (exp(x0) if map.graded else x0)
    cdef double far = map.anchor + map.direction * (exp(x1) if map.graded else x1)
    cdef double low = larger(smaller(near, far), map.end), high = larger(near, far), cut
    cdef bint may_split = q.splits > 0 and depth < DEEPEST
    cdef Verdict verdict
    if fits(q, low, high) or not may_split:
        cut = low
        if may_split and not map.graded and not (q.noisy and depth > 6):
            cut = curved_cut(q, low, high)
        if cut > low:
            integrate_between_curves(q, low, cut, high, depth + 1)
            return
        verdict = panel(q, map, x0, x1, depth)
        if verdict == ADDED:
            return
        if verdict == INACCURATE and depth >= GRADE_AFTER:
            if x1 == map.last and (map.graded or x0 > 0) and not is_merely_steep(q, map.end, high):
                grade(q, map.end, 1, high - map.end, -INFINITY)
                return
            if x0 == 0 and not map.graded and x1 < map.last:
                grade(q, map.anchor, -1, x1, -INFINITY)
                return
    q.splits -= 1
    if q.splits % 256 == 0 and poll(q.machine):
        q.splits = 0
    cut = (x0 + x1) / 2
    if map.graded:  # the far half weighs more
        refine(q, map, cut, x1, depth + 1)
        refine(q, map, x0, cut, depth + 1)
    else:
        refine(q, map, x0, cut, depth + 1)
        refine(q, map, cut, x1, depth + 1)


cdef void integrate_between_curves(Quadrature* q, double low, double cut, double high,
                                   int depth) noexcept nogil:
    """Integrate from one curved cut to the next. `cut` is the last of them."""
    while high > low and q.splits > 0:
        integrate_smooth(q, cut, high, depth)
        high, cut = cut, curved_cut(q, low, cut)
        q.pieces += 1
        if q.pieces % CUTS_PER_SPLIT == 0:
            q.splits = 0 if poll(q.machine) else q.splits - 1


cdef void sample_series(Quadrature* q, const Map* map, double x, double step) noexcept nogil:
    """Fill `parts` with the integrals over equal panels of the graded variable that end at x."""
    cdef double width = SERIES_SPAN * step / PARTS, d
    cdef int size = q.site.size, part, j, k
    for part in range(PARTS):
        for k in range(size):
            q.parts[part * size + k] = 0
        for j in range(NODES):
            d = exp(x + width * (part - PARTS + RULE.nodes[j]))
            place(q, map.anchor, map.direction * d)
            run(q.machine, q.site.integrand, q.noise)
            for k in range(size):
                q.parts[part * size + k] += fabs(width) * RULE.weights[j] * d * q.noise[k]


cdef bint is_tolerable(const Quadrature* q, const Map* map, int k, Tail tail) noexcept nogil:
    cdef double allowed = allowance(q, k, fabs(tail.rest)) + grain_of(q, map) * fabs(tail.rest)
    return not tail.error > allowed or not isfinite(q.sums[k])


cdef bint add_power_tail(Quadrature* q, const Map* map, double x, double step,
                         bint last) noexcept nogil:
    """Add the rest, from x on in the direction of `step`, if it follows a power law there.
    In the `last` resort it may also be a power times a logarithm, or a sum of powers."""
    cdef int size = q.site.size, j, k
    cdef double* values = q.values
    cdef double d
    cdef Tail rest, series
    cdef bint summed = False
    for j in range(3):
        d = exp(x + (j - 2) * step)
        place(q, map.anchor, map.direction * d)
        run(q.machine, q.site.integrand, values + j * size)
        for k in range(size):
            values[j * size + k] *= d
    for k in range(size):
        rest = power_tail(values[k], values[size + k], values[2 * size + k], fabs(step), fabs(step))
        if not is_tolerable(q, map, k, rest):
            if not last:
                return False
            if not summed:
                sample_series(q, map, x, step)
                summed = True
            series = series_tail(q.parts + k, size)
            if series.error < smaller(rest.error, SERIES_TRUST * fabs(series.rest)):
                rest = series
            elif rest.diverges:
                note(q.machine, DIVERGENT_INTEGRAL, 0, map.anchor if step < 0 else -INFINITY)
        if is_tolerable(q, map, k, rest):
            rest.error = 0
        q.partial[2 * k], q.partial[2 * k + 1] = rest.rest, rest.error
    for k in range(size):
        q.sums[k] += q.partial[2 * k]
        q.masses[k] += fabs(q.partial[2 * k])
        q.doubts[k] += q.partial[2 * k + 1]
    return True


cdef void grade(Quadrature* q, double anchor, double direction, double length,
                double other_end) noexcept nogil:
    """Integrate up to a singular end in the logarithm of the distance, where it is smooth."""
    cdef Map map = Map(anchor, direction, True, INFINITY, other_end)
    cdef Map plain = Map(anchor, direction, False, INFINITY, other_end)
    cdef double size = fabs(anchor) + fabs(q.top)  # of what a kernel may subtract
    cdef double closest = 0 if is_exact(q, &map) else 1e7 * DBL_EPSILON * size
    cdef double x = log(length), end = log(larger(closest, 1e-100 * length)), width = 2, step
    cdef int k
    if other_end > -INFINITY:
        map.last = x
    if anchor == q.top and not q.steep:
        # Only a kernel that grows without bound is worth remembering.
        place(q, anchor, -1e-3 * length)
        run(q.machine, q.site.kernel, q.values)
        place(q, anchor, -1e-9 * length)
        run(q.machine, q.site.kernel, q.values + q.site.kernels)
        for k in range(q.site.kernels):
            q.steep |= not 0.5 < fabs(q.values[q.site.kernels + k] / q.values[k]) < 2
    for k in range(q.peak_count):
        if anchor == q.top:  # a peak must not be taken for a tail
            length = smaller(length, q.peaks[k].age)
    end = smaller(end, x - 3)
    while True:
        step = smaller(width, x - end)
        refine(q, &map, x - step, x, 0)
        x -= step
        width *= 2
        # An end that is not singular after all follows no power law, but one plain panel does it.
        # In a shorter one than this a singularity could pass for rounding noise.
        if x <= end + 1e-9 and exp(x) > 1e6 * DBL_EPSILON * size and q.splits > 0:
            if panel(q, &plain, 0, exp(x), 0) == ADDED:
                return
        if x < log(length) - 10 or x <= end:
            if add_power_tail(q, &map, x, -smaller(step, log(length) - x) / 4, x <= end + 1e-9):
                return


cdef void integrate_smooth(Quadrature* q, double low, double high, int depth) noexcept nogil:
    cdef Map map = Map(high, -1, False, high - low, low)
    cdef double near = q.top - high, far = q.top - low
    # Graded panels do not look for curved cuts, so there must be none.
    cdef bint graded = q.steep and 0 <= 3 * near < far and curved_cut(q, low, high) <= low
    if graded and near == 0:
        grade(q, high, -1, high - low, low)
    elif graded:
        map = Map(q.top, -1, True, log(far), low)
        refine(q, &map, log(near), map.last, depth)
    else:
        refine(q, &map, 0, high - low, depth)


cdef void integrate_cut(Quadrature* q, double low, double high) noexcept nogil:
    cdef double cut
    while high > low and q.splits > 0:
        cut = straight_cut(q, low, high, ALL_CUTS)
        integrate_smooth(q, cut, high, 0)
        high = cut
        q.pieces += 1
        if q.pieces % 256 == 0 and poll(q.machine):
            q.splits = 0


cdef void integrate_steps(Quadrature* q, double low, double high) noexcept nogil:
    """Integrate step by step, since the solution is one polynomial on each."""
    cdef int index = find_step(q.machine.past, high, 0, q.machine.past.steps.count - 1, -1)
    cdef double start
    while high > low:
        start = larger(low, step_at(q.machine.past, index).start) if index >= 0 else low
        integrate_cut(q, start, high)
        high = smaller(high, start)
        index -= 1
