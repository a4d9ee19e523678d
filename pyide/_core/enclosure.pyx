"""Encloses the outputs of a function over a range, and bounds what its samples could miss."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, isnan, pow

from pyide._core.history cimport (
    Past, Step, breakpoint_at, coefficients, find_step, larger, provisional, smaller, step_at,
)
from pyide._core.intervals cimport (
    absolute, add, between, call, divide, gammainc_range, hull, image, magnitude,
    multiply, negate, point, polynomial_range, power, width,
)
from pyide._core.operands cimport RESOLVED_STEPS
from pyide._core.quadrature cimport Peak, Quadrature
from pyide._core.splines cimport PERIODIC, Axis, Spline, evaluate_spline, knot_below
from pyide._core.tape cimport (
    ABS, ADD, CALL, CHOOSE, DIV, EQUAL, GAMMAINC, INTEGRAL, INTEGRAL_VALUE, JUMPS, LESS,
    LESS_EQUAL, LOAD, MAX, MIN, MUL, NEG, NOT, ONLY_IF, PIECE, POW, READ, SCALE, SERVICE, SQRT,
    STATE, STORE, SUB, SWITCH, Fault, Function, Instruction, IntegralSite, PieceSite, Range,
    ReadSite, Run, ScalarSite,
)
from pyide._core.thresholds cimport classify

# A range that ends on a threshold does not cross it, though rounding may take it this far over.
cdef double EDGE = 1e-6


cdef void enclose_in_time(Machine* machine, int number, double first, double last,
                          Sampling* sampling, Interval* out) noexcept nogil:
    prepare(machine)
    machine.enclosures[0] = between(first, last)
    enclose(machine, number, sampling, out)


cdef void enclose_on_stretch(Machine* machine, int number, const Stretch* stretch,
                             Sampling* sampling, Interval* out) noexcept nogil:
    cdef const Function* function = &machine.functions[number]
    cdef int k
    prepare(machine)
    for k in range(function.given_count):
        machine.enclosures[function.given[k]] = point(machine.frame[function.given[k]])
    machine.enclosures[stretch.variable] = stretch.variables
    machine.enclosures[stretch.age] = stretch.ages
    enclose(machine, number, sampling, out)


cdef inline void prepare(Machine* machine) noexcept nogil:
    """Copy the constants and parameters, on first use."""
    cdef int k
    for k in range(0 if machine.enclosures_ready else machine.registers):
        machine.enclosures[k] = point(machine.frame[k])
    machine.enclosures_ready = True


cdef void enclose(Machine* machine, int number, Sampling* sampling, Interval* out) noexcept nogil:
    cdef const Function* function = &machine.functions[number]
    cdef const Range* ranges = machine.ranges + function.first_range
    cdef const Instruction* step = function.code
    cdef const Instruction* end = step + function.length
    cdef Interval* r = machine.enclosures
    cdef int k
    for k in range(function.operand_count):
        if function.operands[k].use == INTEGRAL_VALUE:
            r[function.operands[k].slot] = widened(ranges[k])
    while step < end:
        if step.code == LOAD and step.a == STATE:
            r[step.out] = on_step(machine.past, provisional(machine.past), step.b, 0, r[0])
        elif step.code == LOAD:
            r[step.out] = point(machine.arrays[step.a][step.b])
        elif step.code == STORE:
            out[step.out] = r[step.a]
        elif step.code == SERVICE:
            serve(machine, sampling, step.a, machine.pool + step.b)
        elif step.code == ONLY_IF:
            step += r[step.a].high != 1
        else:
            r[step.out] = operate(machine, sampling, step)
        step += 1


cdef inline Interval widened(Range samples) noexcept nogil:
    """A resolved function passes the range of its samples by a part of it at most."""
    cdef double margin = (samples.high - samples.low) / 4
    return Interval(samples.low - margin, samples.high + margin, 0) if margin >= 0 else point(NAN)


cdef inline Interval truth(bint surely, bint possibly, Interval a, Interval b) noexcept nogil:
    if isnan(a.low + b.low):
        return point(NAN)
    return Interval(surely, possibly, surely != possibly and a.hidden + b.hidden > 0)


cdef Interval operate(const Machine* machine, Sampling* sampling,
                      const Instruction* step) noexcept nogil:
    cdef const Interval* r = machine.enclosures
    cdef Interval a = r[step.a], b
    cdef int code = step.code
    if code == NEG:
        return negate(a)
    if code == CALL:
        return call(machine, sampling, step.b, a)
    if code == SQRT:
        return power(sampling, a, point(0.5))
    if code == ABS:
        return absolute(a)
    if code == NOT:
        return add(point(1), negate(a))
    b = r[step.b]
    if code == MUL and step.a == step.b:
        return multiply(absolute(a), absolute(a))
    if code == MUL or code == SCALE:
        return multiply(a, b)
    if code == ADD:
        return add(a, b)
    if code == SUB:
        return add(a, negate(b))
    if code == DIV:
        return divide(sampling, a, b)
    if code == POW:
        return power(sampling, a, b)
    if code == GAMMAINC:
        return gammainc_range(machine, sampling, a, b, step.c)
    if code == CHOOSE:
        if a.low < a.high:
            return image(hull(b, r[step.c]), point(0), a.hidden == 0)
        return a if isnan(a.low) else r[step.c] if a.low == 0 else b
    if code == MIN:
        return Interval(smaller(a.low, b.low), smaller(a.high, b.high), larger(a.hidden, b.hidden))
    if code == MAX:
        return Interval(larger(a.low, b.low), larger(a.high, b.high), larger(a.hidden, b.hidden))
    if code == LESS:
        return truth(a.high < b.low, a.low < b.high, a, b)
    if code == LESS_EQUAL:
        return truth(a.high <= b.low, a.low <= b.high, a, b)
    if code == EQUAL:
        return truth(a.low == b.high and a.high == b.low, a.low <= b.high and b.low <= a.high, a, b)
    return Interval(-INFINITY, INFINITY, INFINITY)


cdef void serve(Machine* machine, Sampling* sampling, int service, const int* site) noexcept nogil:
    if service == READ:
        read(machine, sampling, <const ReadSite*> site)
    elif service == PIECE:
        piece(machine, sampling, <const PieceSite*> site)
    elif service == SWITCH:
        modes(machine, sampling, <const ScalarSite*> site)
    elif service == INTEGRAL:
        integral(machine, sampling, <const IntegralSite*> site)
    elif service == JUMPS:
        sampling.estimated = True
    else:
        machine.enclosures[(<const ScalarSite*> site).out] = point(NAN)


cdef void modes(Machine* machine, const Sampling* sampling, const ScalarSite* site) noexcept nogil:
    cdef Interval g = machine.enclosures[site.argument]
    cdef double edge = smaller(EDGE * width(g) + 16 * DBL_EPSILON * magnitude(g), width(g) / 2)
    cdef Interval* out = &machine.enclosures[site.out]
    if not isfinite(edge):
        edge = 0
    out[0] = between(classify(machine, site.kind, site.detail, g.low + edge),
                     classify(machine, site.kind, site.detail, g.high - edge))
    out.hidden = 0 if sampling.between_cuts else width(out[0])


cdef Interval on_step(const Past* past, const Step* step, int component, int order,
                      Interval times) noexcept nogil:
    """As a read does, this follows the polynomial two widths beyond its step at most."""
    cdef double first = larger(-2, smaller((times.low - step.start) / step.width, 3))
    cdef double last = larger(-2, smaller((times.high - step.start) / step.width, 3))
    cdef Interval values = polynomial_range(
        coefficients(step) + component, past.size, order, first, last
    )
    return multiply(values, point(pow(step.width, -order))) if order else values


cdef Interval on_steps(const Past* past, int first, int last, int component, int order,
                       Interval times) noexcept nogil:
    cdef Interval values = point(NAN), part
    cdef int k
    for k in range(first, last + 1):
        part.low = step_at(past, k).start if k > first else times.low
        part.high = step_at(past, k + 1).start if k < last else times.high
        values = hull(values, on_step(past, step_at(past, k), component, order, part))
    return values


cdef void read(Machine* machine, const Sampling* sampling, const ReadSite* site) noexcept nogil:
    """The past is resolved where its steps are few, and it does not jump away and back."""
    cdef const Past* past = machine.past
    cdef const Run* runs = <const Run*> (machine.pool + site.table)
    cdef Interval times = machine.enclosures[site.time], segments = machine.enclosures[site.mode]
    cdef Interval* out = machine.enclosures + site.out
    cdef int first, last = past.steps.count - 1, i, k
    cdef bint resolved
    if not 0 <= segments.high < past.breakpoints.count or isnan(times.low + times.high):
        for k in range(site.size):
            out[k] = point(NAN)
        return
    if segments.low < 0:
        times.low, segments.low = past.start, 0
    if segments.high + 1 < past.breakpoints.count:
        last = breakpoint_at(past, <int> segments.high + 1).first_step - 1
    first = find_step(past, times.low, breakpoint_at(past, <int> segments.low).first_step, last, -1)
    last = find_step(past, times.high, first, last, first)
    resolved = last - first < RESOLVED_STEPS and (sampling.between_cuts or width(segments) < 2)
    for k in range(site.runs):
        for i in range(runs[k].first, runs[k].first + runs[k].count):
            out[0] = image(on_steps(past, first, last, i, runs[k].order, times), times, resolved)
            out += 1


cdef void piece(Machine* machine, Sampling* sampling, const PieceSite* site) noexcept nogil:
    cdef const Spline* spline = &machine.inputs[site.input]
    cdef const Interval* r = machine.enclosures
    cdef Interval[2] x, pieces
    cdef Interval values
    x[0], pieces[0] = r[site.x], r[site.x_mode]
    x[1] = r[site.y] if site.y >= 0 else point(0)
    pieces[1] = r[site.y_mode] if site.y >= 0 else point(0)
    if not isfinite(magnitude(x[0]) + magnitude(x[1]) + pieces[0].low + pieces[1].low):
        values = Interval(-INFINITY, INFINITY, INFINITY)
    elif spline.function != NULL:
        values = sample_callable(machine, sampling, site, x)
    else:
        values = spline_range(spline, site, x, pieces)
    machine.enclosures[site.out] = image(
        image(values, x[0], pieces[0].hidden == 0), x[1], pieces[1].hidden == 0
    )


cdef Interval on_piece(const Axis* axis, Interval x, Interval pieces, double mode) noexcept nogil:
    """The part of x that falls to one of the pieces."""
    return between(knot_below(axis, mode) if mode > pieces.low else x.low,
                   knot_below(axis, mode + 1) if mode < pieces.high else x.high)


cdef Interval spline_range(const Spline* spline, const PieceSite* site, const Interval* x,
                           const Interval* pieces) noexcept nogil:
    cdef Interval values = point(NAN)
    cdef Interval[2] part
    cdef double[2] mode
    cdef int[2] counts
    cdef int i, j
    for i in range(2):  # one period shows all that a periodic spline does
        counts[i] = 1 + <int> smaller(
            width(pieces[i]), spline.axes[i].pieces + (spline.axes[i].outside != PERIODIC)
        )
    for i in range(counts[0]):
        for j in range(counts[1]):
            mode[0], mode[1] = pieces[0].low + i, pieces[1].low + j
            part[0] = on_piece(&spline.axes[0], x[0], pieces[0], mode[0])
            part[1] = on_piece(&spline.axes[1], x[1], pieces[1], mode[1])
            values = hull(values, patch_range(spline, site, part, mode))
    return values


cdef Interval patch_range(const Spline* spline, const PieceSite* site, const Interval* x,
                          const double* mode) noexcept nogil:
    """One polynomial of a spline, by its Taylor series about the middle."""
    cdef double[2] middle = [(x[0].low + x[0].high) / 2, (x[1].low + x[1].high) / 2]
    cdef int[2] orders
    cdef double centre = 0, spread = 0, row = 1, factor, term
    cdef int i, j
    for i in range(spline.axes[0].terms - site.x_order):
        factor = row
        for j in range(spline.axes[1].terms - site.y_order):
            orders[0], orders[1] = site.x_order + i, site.y_order + j
            term = factor * evaluate_spline(spline, middle, mode, orders)
            if i or j:
                spread += fabs(term)
            else:
                centre = term
            factor *= width(x[1]) / 2 / (j + 1)
        row *= width(x[0]) / 2 / (i + 1)
    return Interval(centre - spread, centre + spread, 0)


cdef Interval sample_callable(Machine* machine, Sampling* sampling, const PieceSite* site,
                              const Interval* x) noexcept nogil:
    """A Python callable can only be sampled. What stands out from its neighbours, as the fourth
    differences show, is what coarser samples would miss."""
    cdef double* frame = machine.frame
    cdef int count = max(sampling.input_samples, 3), j, k
    cdef double[4] saved, differences
    cdef int[4] slots = [site.x, site.x_mode, site.y, site.y_mode]
    cdef int used = 4 if site.y >= 0 else 2
    cdef Interval values = point(NAN)
    cdef double roughness = 0, value, share
    cdef Fault fault = machine.fault
    sampling.estimated = True
    for k in range(used):
        saved[k], frame[slots[k]] = frame[slots[k]], 0
    for j in range(count):
        share = (j + 0.5) / count
        for k in range(used // 2):
            frame[slots[2 * k]] = x[k].low + share * width(x[k])
        machine.services[<int> PIECE](machine, <const int*> site - machine.pool)
        value = frame[site.out]
        values = hull(values, point(value))
        for k in range(min(j, 4)):
            value, differences[k] = value - differences[k], value
        if j < 4:
            differences[j] = value
        elif fabs(value) > roughness:
            roughness = fabs(value)
    for k in range(used - 1, -1, -1):
        frame[slots[k]] = saved[k]
    machine.fault = fault
    if sampling.input_samples and values.low == values.high and width(x[0]) + width(x[1]) > 0:
        if machine.inputs[site.input].axes[0].pieces <= 1:  # knots say where its features are
            sampling.flat_input = site.input
    values = widened(Range(values.low, values.high))
    values.hidden = smaller(roughness, width(values))
    return values


cdef void integral(Machine* machine, Sampling* sampling, const IntegralSite* site) noexcept nogil:
    """An integral smooths what lies under it, except where its kernel is sharp: at the limits,
    and at narrow peaks. There it passes on whatever the integrand hides as the limits move."""
    cdef Quadrature* q = <Quadrature*> machine.quadratures + site.number
    cdef Interval* r = machine.enclosures
    cdef Interval lower = r[site.lower], upper = r[site.upper], outer, variables
    cdef double travel = larger(width(lower), width(upper))
    cdef double length = smaller(travel, magnitude(add(upper, negate(lower))))
    cdef const Peak* peak
    cdef int j, k
    sampling.estimated = True
    for j in range(site.captures):
        outer = r[machine.pool[site.captured + j]]
        if outer.hidden > q.tolerance * magnitude(outer) or outer.hidden == INFINITY:
            for k in range(site.size):
                r[site.out + k] = Interval(-INFINITY, INFINITY, INFINITY)
            return
    if width(upper) > 0:
        pass_on(q, sampling, upper, point(0), length, True)
    if width(lower) > 0:
        pass_on(q, sampling, lower, between(upper.low - lower.low, upper.high - lower.high), length,
                True)
    for j in range(q.peak_count):
        peak = &q.peaks[j]
        variables = add(upper, point(-peak.age))
        if peak.sharpness < width(upper) and variables.high > lower.low:
            variables.low = larger(variables.low, lower.low)
            pass_on(q, sampling, variables, point(peak.age), smaller(4 * peak.width, length),
                    False)


cdef void pass_on(Quadrature* q, Sampling* sampling, Interval variables, Interval ages,
                  double length, bint at_limit) noexcept nogil:
    """Add what the integrands hide at some ages, over a stretch of this length. A cut that passes
    a limit is a switch of its own, and so hides nothing."""
    cdef Interval* r = q.machine.enclosures
    cdef Sampling inner = sampling[0]
    cdef int k
    inner.between_cuts = at_limit
    r[q.site.variable], r[q.site.age] = variables, ages
    enclose(q.machine, q.site.integrand, &inner, q.bounds)
    sampling.flat_input = inner.flat_input
    for k in range(q.site.size):
        r[q.site.out + k].hidden += length * q.bounds[k].hidden
        r[q.site.out + k].low -= length * q.bounds[k].hidden
        r[q.site.out + k].high += length * q.bounds[k].hidden
