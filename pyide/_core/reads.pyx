"""Reading the past. This is the hottest service, so its usual path is short and the rest apart."""

from libc.math cimport INFINITY, NAN, isnan

from pyide._core.history cimport (
    Past, Step, breakpoint_at, coefficients, derivative, find_step, first_derivative, larger,
    polynomial, provisional, resolution, smaller, step_at,
)
from pyide._core.tape cimport (
    FORGOTTEN, FUTURE_READ, NO_FAULT, STATE, Cursor, Fault, ReadSite, Run, ScalarSite, note,
)
from pyide._core.vectors cimport apart, cloned, evaluate_few, evaluate_run, inlined


cdef Server read_service() noexcept nogil:
    return read


cdef void read(Machine* machine, int offset) noexcept nogil:
    cdef const ReadSite* site = <const ReadSite*> (machine.pool + offset)
    cdef Cursor* cursor = &machine.cursors[site.number]
    cdef double t = machine.frame[site.time]
    if not (cursor.low <= t < cursor.high and cursor.mode == machine.frame[site.mode]
            and cursor.version == machine.past.version):
        seek(machine, site, cursor)
    else:
        read_step(machine, site, cursor)


cdef inline inlined read_step(Machine* machine, const ReadSite* site,
                              Cursor* cursor) noexcept nogil:
    """Most sites read one value, which takes less time than setting up a loop would."""
    cdef const Run* run = <const Run*> (machine.pool + site.table)
    if not site.small or (machine.lean_width != 0 and cursor.leans != 0):
        read_runs(machine, site, cursor)
    elif site.size == 1 and run.order == 0:
        locate(machine, site, cursor)
        machine.frame[site.out] = polynomial(
            coefficients(cursor.step) + run.first, machine.past.size, cursor.theta
        )
    else:
        read_few(machine, site, cursor)


cdef cloned read_few(Machine* machine, const ReadSite* site, Cursor* cursor) noexcept nogil:
    fill(machine, site, cursor, True)


cdef inline inlined fill(Machine* machine, const ReadSite* site, Cursor* cursor,
                         bint small) noexcept nogil:
    """`small` is a constant, which leaves the usual path with no call."""
    cdef const Run* run = <const Run*> (machine.pool + site.table)
    cdef const Run* end = run + site.runs
    cdef const double* c = coefficients(cursor.step)
    cdef double* out = machine.frame + site.out
    cdef size_t size = machine.past.size
    locate(machine, site, cursor)
    while run < end:
        if run.order == 0 and small:
            evaluate_few(out, c + run.first, size, cursor.theta, run.count)
        elif run.order == 0:
            evaluate_run(out, c + run.first, size, cursor.theta, run.count)
        elif small:
            out[0] = first_derivative(c + run.first, size, cursor.theta) / cursor.step.width
        else:
            differentiate_run(out, cursor, size, run)
        out += run.count
        run += 1


cdef inline void locate(Machine* machine, const ReadSite* site, Cursor* cursor) noexcept nogil:
    """Find theta, and let the stepper know how near to the present the read came."""
    cdef double t = machine.frame[site.time]
    machine.touched |= cursor.provisional
    if site.direct:
        machine.shortest_lag = smaller(machine.shortest_lag, machine.frame[0] - t)
    elif machine.touched:
        machine.shortest_lag = smaller(machine.shortest_lag, 0)
    cursor.theta = larger(-2, smaller((t - cursor.step.start) / cursor.step.width, 3))


cdef inline bint may_read(Machine* machine, double t, double mode) noexcept nogil:
    cdef const Past* past = machine.past
    cdef double now = machine.frame[0]
    cdef Fault fault = NO_FAULT
    if machine.finished and t > now + machine.leeway + resolution(past, now):
        fault = FUTURE_READ
    elif 0 <= mode <= past.forgotten and (mode < past.forgotten or t < step_at(past, 0).start):
        fault = FORGOTTEN
    if fault != NO_FAULT:
        note(machine, fault, 0, t)
    return fault == NO_FAULT and not isnan(t) and 0 <= mode < past.breakpoints.count


cdef apart seek(Machine* machine, const ReadSite* site, Cursor* cursor) noexcept nogil:
    """Move the cursor, and read. Outside its segment the nearest step is the smooth extension."""
    cdef const Past* past = machine.past
    cdef double t = machine.frame[site.time], mode = machine.frame[site.mode], edge
    cdef int first, last = past.steps.count - 1, k
    if not may_read(machine, t, mode):
        for k in range(site.size):
            machine.frame[site.out + k] = NAN
        return
    first = breakpoint_at(past, <int> mode).first_step
    cursor.low, cursor.high = -INFINITY, INFINITY
    if mode + 1 < past.breakpoints.count:
        last = breakpoint_at(past, <int> mode + 1).first_step - 1
    elif last > first:  # the provisional step is not read for the sake of a rounding error
        edge = provisional(past).start + resolution(past, provisional(past).start)
        if t < edge:
            last, cursor.high = last - 1, edge
        else:
            first, cursor.low = last, edge
    cursor.index = k = find_step(past, t, first, last, cursor.index)
    cursor.step, cursor.provisional = step_at(past, k), k == past.steps.count - 1
    if k > first or mode == past.forgotten:
        cursor.low = larger(cursor.low, cursor.step.start)
    if k < last:
        cursor.high = step_at(past, k + 1).start
    cursor.mode, cursor.version = NAN if machine.finished else mode, past.version
    read_step(machine, site, cursor)


cdef cloned read_runs(Machine* machine, const ReadSite* site, Cursor* cursor) noexcept nogil:
    if site.small:
        fill(machine, site, cursor, True)
    else:
        fill(machine, site, cursor, False)
    if machine.lean_width > 0 and site.direct and cursor.mode == machine.past.breakpoints.count - 1:
        lean(machine, site, cursor)


cdef apart differentiate_run(double* out, const Cursor* cursor, size_t size,
                             const Run* run) noexcept nogil:
    cdef const double* c = coefficients(cursor.step) + run.first
    cdef int i, _power
    for i in range(run.count):
        if run.order == 1:
            out[i] = first_derivative(c + i, size, cursor.theta)
        else:
            out[i] = derivative(c + i, size, cursor.theta, run.order)
        for _power in range(run.order):
            out[i] /= cursor.step.width


cdef cloned lean(Machine* machine, const ReadSite* site, Cursor* cursor) noexcept nogil:
    """Let a value just behind a stage share the stage's distance from the provisional step.

    That distance vanishes as the iteration converges. Meanwhile a short lag acts almost as no
    lag, so far fewer iterations are needed, and a lag of zero is an ordinary equation.
    """
    cdef const Run* runs = <const Run*> (machine.pool + site.table)
    cdef const double* stage = machine.arrays[<int> STATE]
    cdef double* out = machine.frame + site.out
    cdef const Step* step = provisional(machine.past)
    cdef double[4] own
    cdef double theta
    cdef int k, i, j, end, count
    if cursor.leans < 0:  # chosen once a step, so that the equation stays smooth
        cursor.leans = machine.frame[0] - machine.frame[site.time] < machine.lean_width
    if not cursor.leans:
        return
    machine.touched, theta = True, (machine.frame[0] - step.start) / step.width
    for k in range(site.runs):
        if runs[k].order:  # values come before derivatives
            break
        i, end = runs[k].first, runs[k].first + runs[k].count
        while i < end:
            count = min(end - i, 4)
            evaluate_few(own, coefficients(step) + i, machine.past.size, theta, count)
            for j in range(count):
                out[j] += stage[i + j] - own[j]
            out, i = out + count, i + count


cdef void basis(Machine* machine, int offset) noexcept nogil:
    """How a read responds to one stage value of the current step."""
    cdef const ScalarSite* site = <const ScalarSite*> (machine.pool + offset)
    cdef const Step* step = provisional(machine.past)
    cdef double theta = (machine.frame[site.argument] - step.start) / step.width, value = 0
    cdef int _power
    if theta > 0 and machine.frame[site.kind] == machine.past.breakpoints.count - 1:
        if site.detail:
            value = derivative(machine.basis, 1, smaller(theta, 3), site.detail)
        else:
            value = polynomial(machine.basis, 1, smaller(theta, 3))
        for _power in range(site.detail):
            value /= step.width
    machine.frame[site.out] = value
