"""Gauss panels over the dense output, with their own error control."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isfinite, isnan, log, nextafter

from pyide._core.history cimport find_step, larger, smaller, step_at
from pyide._core.tape cimport DIVERGENT_INTEGRAL, CutSite, note, poll, run
from pyide._core.thresholds cimport classify, threshold
from pyide._core.vectors cimport take_moments

import numpy as np

cdef enum:
    GRADE_AFTER = 3  # bisections towards an end, before it is taken for a singularity
    DEEPEST = 60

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


cdef struct Map:
    # The variable is anchor + direction * d, where d is x, or exp(x) if `graded`.
    double anchor, direction
    bint graded
    double last, end  # x and the variable at the lower end of the piece, if the map reaches it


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
    for j in range(NODES):
        place(q, top, -length * RULE.nodes[j])
        run(q.machine, function, q.values + j * width)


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


cdef bint modes_differ(Quadrature* q, double s, bint remember) noexcept nogil:
    """Compare the modes of the curved switches at s with those remembered."""
    cdef const CutSite* cuts = <const CutSite*> (q.machine.pool + q.site.cuts) + q.site.lines
    cdef double* known = q.levels + q.site.curves
    cdef double mode
    cdef int k
    place(q, s, 0)
    run(q.machine, q.site.curve_function, q.levels)
    for k in range(q.site.curves):
        mode = classify(q.machine, cuts[k].kind, cuts[k].detail, q.levels[k])
        if remember:
            known[k] = mode
        elif fabs(mode - known[k]) > 0:
            return True
    return False


cdef double curved_cut(Quadrature* q, double low, double high) noexcept nogil:
    """A cut inside (low, high) among the other switches, found by bisection; or low."""
    cdef double length = high - low, same, other, middle
    cdef double margin = larger(1e-13 * length, 16 * DBL_EPSILON * larger(fabs(low), fabs(high)))
    cdef int j
    if q.site.curves == 0 or length < 8 * margin:
        return low
    same = high - margin
    modes_differ(q, same, True)
    for j in range(NODES + 1):
        other = larger(low + margin, high - length * RULE.nodes[j] if j < NODES else low)
        if other < same and modes_differ(q, other, False):
            while same - other > margin / 8:
                middle = (same + other) / 2
                if modes_differ(q, middle, False):
                    other = middle
                else:
                    same = middle
            return same
        same = smaller(same, other)
    return low


cdef bint panel(Quadrature* q, const Map* map, double x0, double x1, int depth) noexcept nogil:
    """Add one Gauss panel, unless its error is too large and can still be reduced."""
    cdef int size = q.site.size, j, k
    cdef double* values = q.values
    cdef double* variable = &q.machine.frame[q.site.variable]
    cdef double width = x1 - x0, d, total, mass, error, decay, noise
    cdef Moments moments
    for j in range(NODES):
        d = x0 + width * RULE.nodes[j]
        if map.graded:
            d = exp(d)
        place(q, map.anchor, map.direction * d)
        variable[0] = larger(variable[0], map.end)  # rounding must not carry it past the piece
        run(q.machine, q.site.integrand, values + j * size)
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
        if not error > allowance(q, k, mass) or not isfinite(q.sums[k]):
            error = 0
        elif q.noisy and error <= 1e-4 * q.machine.atol:
            error = 0
        elif depth < DEEPEST and q.splits > 0:
            # Rounding noise is small, and its coefficients do not decay.
            if error > mass * DBL_EPSILON * (32 + (4 * noise if decay > 0.1 else 0)):
                return False
            if depth < GRADE_AFTER and not map.graded:
                error = 0  # a step a few roundings long; only bisection leads to singularities
        q.partial[3 * k], q.partial[3 * k + 1], q.partial[3 * k + 2] = total, mass, error
    for k in range(size):
        q.sums[k] += q.partial[3 * k]
        q.masses[k] += q.partial[3 * k + 1]
        q.doubts[k] += q.partial[3 * k + 2]
    return True


cdef inline bint is_exact(const Quadrature* q, const Map* map) noexcept nogil:
    """Whether the kernel sees the distance from the anchor without rounding."""
    return q.site.convolution and map.anchor == q.top


cdef void refine(Quadrature* q, const Map* map, double x0, double x1, int depth) noexcept nogil:
    """Bisect until the error is small; grade the panels towards an end that resists."""
    cdef double near = map.anchor + map.direction * (exp(x0) if map.graded else x0)
    cdef double far = map.anchor + map.direction * (exp(x1) if map.graded else x1)
    cdef double low = larger(smaller(near, far), map.end), high = larger(near, far), cut
    cdef bint may_split = q.splits > 0 and depth < DEEPEST
    if fits(q, low, high) or not may_split:
        cut = low
        if may_split and not map.graded and not (q.noisy and depth > 6):
            cut = curved_cut(q, low, high)
        if cut > low:
            q.splits -= 1
            integrate_smooth(q, cut, high, depth + 1)
            integrate_smooth(q, low, cut, depth + 1)
            return
        if panel(q, map, x0, x1, depth):
            return
        if depth >= GRADE_AFTER and x1 == map.last and (map.graded or x0 > 0):
            grade(q, map.end, 1, high - map.end, -INFINITY)
            return
        if depth >= GRADE_AFTER and x0 == 0 and not map.graded and x1 < map.last:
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


cdef bint add_power_tail(Quadrature* q, const Map* map, double x, double step,
                         bint last) noexcept nogil:
    """Add the rest, from x on in the direction of `step`, if it follows a power law there.

    In the graded variable a power is an exponential. Two estimates of its rate give the error.
    """
    cdef int size = q.site.size, j, k
    cdef double* values = q.values
    cdef double d, early, late, rest, error
    for j in range(3):
        d = exp(x + (j - 2) * step)
        place(q, map.anchor, map.direction * d)
        run(q.machine, q.site.integrand, values + j * size)
        for k in range(size):
            values[j * size + k] *= d
    for k in range(size):
        early = log(values[k] / values[size + k]) / fabs(step)
        late = log(values[size + k] / values[2 * size + k]) / fabs(step)
        if early > 1e-9 and late > 1e-9:
            rest = values[2 * size + k] / late
            error = 2 * fabs(rest) * fabs(late / early - 1) * larger(1, 1 / (late * fabs(step)))
        else:
            rest = 0
            error = 100 * (fabs(values[k]) + fabs(values[size + k]) + fabs(values[2 * size + k]))
        if not error > allowance(q, k, fabs(rest)) or not isfinite(q.sums[k]):
            error = 0
        elif not last:
            return False
        elif late <= 1e-9 and early <= 1e-9:
            note(q.machine, DIVERGENT_INTEGRAL, 0, map.anchor if step < 0 else -INFINITY)
        q.partial[2 * k], q.partial[2 * k + 1] = rest, error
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
    cdef double closest = 1e-100 if is_exact(q, &map) else 1e7 * DBL_EPSILON * size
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
            if panel(q, &plain, 0, exp(x), 0):
                return
        if x < log(length) - 10 or x <= end:
            if add_power_tail(q, &map, x, -smaller(step, log(length) - x) / 4, x <= end + 1e-9):
                return


cdef void integrate_smooth(Quadrature* q, double low, double high, int depth) noexcept nogil:
    cdef Map map = Map(high, -1, False, high - low, low)
    cdef double near = q.top - high, far = q.top - low
    if q.steep and q.site.curves == 0 and near == 0:
        grade(q, high, -1, high - low, low)
    elif q.steep and q.site.curves == 0 and 0 < 3 * near < far:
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


cdef void integrate_infinite(Quadrature* q, double high) noexcept nogil:
    """Go back in ever longer stretches, until the rest is negligible or a power law."""
    cdef Map map = Map(q.top, -1, True, INFINITY, -INFINITY)
    cdef double age = q.top - high, reach = 0, low, before, weight, cut
    cdef int k, _stretch
    cdef bint negligible
    for k in range(q.peak_count):
        reach = larger(reach, q.peaks[k].age + 4 * q.peaks[k].width)
    for _stretch in range(200):
        age = larger(3 * age, age + (reach if 0 < reach < 1 else 1))
        low = q.top - age
        for k in range(q.site.size):
            q.earlier[k] = q.masses[k]
        integrate_steps(q, low, high)
        high = low
        negligible, weight = True, 0
        for k in range(q.site.size):
            before = q.earlier[k]
            weight += q.masses[k]
            negligible &= not q.masses[k] - before > 0.1 * allowance(q, k, 0)
        if q.splits <= 0:
            return
        if age < reach or (weight == 0 and age < 1e6 * larger(reach, 1)):
            continue
        # A history may be zero for a while and switch on further back.
        cut = straight_cut(q, -INFINITY, high, ALL_CUTS)
        if isfinite(cut) and not (negligible and kernel_vanishes(q, cut, reach)):
            continue
        if negligible or add_power_tail(q, &map, log(age), 0.25, age > 1e30):
            return
    q.splits = 0


cdef bint kernel_vanishes(Quadrature* q, double s, double reach) noexcept nogil:
    """Whether the kernels at s are nothing beside their size near their peaks."""
    cdef int k, count = q.site.kernels
    place(q, s, 0)
    run(q.machine, q.site.kernel, q.values)
    place(q, q.top, -(reach / 8 if reach > 0 else 1))
    run(q.machine, q.site.kernel, q.values + count)
    for k in range(count):
        if fabs(q.values[k]) > 1e-3 * q.tolerance * fabs(q.values[count + k]) or isnan(q.values[k]):
            return False
    return True
