"""A program at work: its frame, and the services through which it reads the past and the inputs."""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.string cimport memcpy

from pyide._core.cuts cimport serve_jumps
from pyide._core.history cimport (
    Past, Step, breakpoint_at, coefficients, derivative, find_step, first_derivative, larger,
    polynomial, provisional, resolution, smaller, step_at,
)
from pyide._core.integrals cimport prepare_integrals, serve_integral
from pyide._core.splines cimport Input, Spline, evaluate_spline, is_outside
from pyide._core.tape cimport (
    FORGOTTEN, FUTURE_READ, INPUT_RAISED, LAG, NO_FAULT, NO_HISTORY, OUTSIDE_INPUT, STATE, Fault,
    PieceSite, ReadSite, Run, ScalarSite, equip, note, poll, run,
)
from pyide._core.thresholds cimport classify
from pyide._core.vectors cimport evaluate_run

import numpy as np


cdef inline int step_in_segment(const Past* past, int segment, double t, int hint) noexcept nogil:
    """The step to read at t. Outside the segment it is the nearest: the smooth extension."""
    cdef int first = breakpoint_at(past, segment).first_step, last = past.steps.count - 1
    if segment + 1 < past.breakpoints.count:
        last = breakpoint_at(past, segment + 1).first_step - 1
    elif last > first and t <= provisional(past).start + resolution(past, t):
        last -= 1
    if first <= hint < last and step_at(past, hint).start <= t < step_at(past, hint + 1).start:
        return hint
    return find_step(past, t, first, last, hint)


cdef void differentiate_run(double* out, const Step* step, int size, double theta,
                            const Run* run_of) noexcept nogil:
    cdef const double* c = coefficients(step) + run_of.first
    cdef int i, _power
    for i in range(run_of.count):
        if run_of.order == 1:
            out[i] = first_derivative(c + i, size, theta)
        else:
            out[i] = derivative(c + i, size, theta, run_of.order)
        for _power in range(run_of.order):
            out[i] /= step.width


cdef void read(Machine* machine, int offset) noexcept nogil:
    cdef const ReadSite* site = <const ReadSite*> (machine.pool + offset)
    cdef const Run* runs = <const Run*> (machine.pool + site.table)
    cdef const Run* run_of
    cdef const Past* past = machine.past
    cdef double* out = machine.frame + site.out
    cdef double t = machine.frame[site.time], mode = machine.frame[site.mode], theta
    cdef double now = machine.frame[0]
    cdef int k
    cdef Fault fault = NO_FAULT
    if machine.finished and t > now + machine.leeway + resolution(past, now):
        fault = FUTURE_READ
    elif 0 <= mode <= past.forgotten and (mode < past.forgotten or t < step_at(past, 0).start):
        fault = FORGOTTEN
    if fault != NO_FAULT or isnan(t) or not 0 <= mode < past.breakpoints.count:
        if fault != NO_FAULT:
            note(machine, fault, 0, t)
        for k in range(site.size):
            out[k] = NAN
        return
    cdef int index = step_in_segment(past, <int> mode, t, machine.cursors[site.number])
    cdef const Step* step = step_at(past, index)
    cdef const double* c = coefficients(step)
    machine.cursors[site.number] = index
    if index == past.steps.count - 1:
        machine.touched = True
    if site.direct or machine.touched:
        machine.shortest_lag = smaller(machine.shortest_lag, now - t if site.direct else 0)
    theta = larger(-2, smaller((t - step.start) / step.width, 3))
    machine.thetas[site.number] = theta
    for k in range(site.runs):
        run_of = &runs[k]
        if run_of.order == 0:
            evaluate_run(out, c + run_of.first, past.size, theta, run_of.count)
        else:
            differentiate_run(out, step, past.size, theta, run_of)
        out += run_of.count
    if machine.lean_width > 0 and site.direct and <int> mode == past.breakpoints.count - 1:
        lean(machine, site, now - t)


cdef void lean(Machine* machine, const ReadSite* site, double lag) noexcept nogil:
    """Let a value just behind a stage share the stage's distance from the provisional step.

    That distance vanishes as the iteration converges. Meanwhile a short lag acts almost as no
    lag, so far fewer iterations are needed, and a lag of zero is an ordinary equation.
    """
    cdef const Run* runs = <const Run*> (machine.pool + site.table)
    cdef const double* stage = machine.arrays[<int> STATE]
    cdef double* out = machine.frame + site.out
    cdef const Step* step = provisional(machine.past)
    cdef double* weight = &machine.leans[site.number]
    cdef double theta = (machine.frame[0] - step.start) / step.width
    cdef int k, i
    if isnan(weight[0]):  # chosen once a step, so that the equation stays smooth
        weight[0] = lag < machine.lean_width
    if weight[0] == 0:
        return
    machine.touched = True
    for k in range(site.runs):
        if runs[k].order:  # values come before derivatives
            break
        for i in range(runs[k].first, runs[k].first + runs[k].count):
            out[0] += stage[i] - polynomial(coefficients(step) + i, machine.past.size, theta)
            out += 1


cdef void piece(Machine* machine, int offset) noexcept nogil:
    cdef const PieceSite* site = <const PieceSite*> (machine.pool + offset)
    cdef const Spline* spline = &machine.inputs[site.input]
    cdef double* frame = machine.frame
    cdef double[2] x = [frame[site.x], frame[site.y] if site.y >= 0 else 0]
    cdef double[2] modes = [frame[site.x_mode], frame[site.y_mode] if site.y >= 0 else 0]
    cdef int[2] orders = [site.x_order, site.y_order]
    cdef int k
    frame[site.out] = NAN
    if isnan(x[0] + x[1] + modes[0] + modes[1]) or machine.halted:
        return
    if spline.function != NULL:
        with gil:
            frame[site.out] = call(<Evaluator> machine.owner, site, x[0], x[1])
        return
    for k in range(2):
        if is_outside(&spline.axes[k], x[k], modes[k]):
            note(machine, OUTSIDE_INPUT, site.input, x[k])
            return
    frame[site.out] = evaluate_spline(spline, x, modes, orders)


cdef double call(Evaluator evaluator, const PieceSite* site, double x, double y) noexcept:
    function = <object> evaluator.machine.inputs[site.input].function
    try:
        return function(x, y, site.x_order, site.y_order)
    except Exception as error:
        evaluator.raised = error
        note(&evaluator.machine, INPUT_RAISED, site.input, x)
    except BaseException as interruption:
        evaluator.interruption = interruption
        evaluator.machine.halted = True
    return NAN


cdef void mode_by_value(Machine* machine, int offset) noexcept nogil:
    cdef const ScalarSite* site = <const ScalarSite*> (machine.pool + offset)
    cdef double g = machine.frame[site.argument]
    if site.kind == LAG and site.snap and isfinite(g):
        g += resolution(machine.past, machine.frame[0])
    machine.frame[site.out] = classify(machine, site.kind, site.detail, g)


cdef void missing(Machine* machine, int offset) noexcept nogil:
    cdef const ScalarSite* site = <const ScalarSite*> (machine.pool + offset)
    cdef double t = machine.frame[site.argument]
    note(machine, NO_HISTORY if site.detail >= 0 else FUTURE_READ, site.detail, t)
    machine.frame[site.out] = NAN


cdef void basis(Machine* machine, int offset) noexcept nogil:
    """How a read responds to one stage value of the current step."""
    cdef const ScalarSite* site = <const ScalarSite*> (machine.pool + offset)
    cdef const Step* step = provisional(machine.past)
    cdef double theta = (machine.frame[site.argument] - step.start) / step.width, value = 0
    cdef int _power
    if theta > 0 and machine.frame[site.kind] == machine.past.breakpoints.count - 1:
        value = derivative(machine.basis, 1, smaller(theta, 3), site.detail)
        for _power in range(site.detail):
            value /= step.width
    machine.frame[site.out] = value


cdef void step_start(Machine* machine, int offset) noexcept nogil:
    cdef const ScalarSite* site = <const ScalarSite*> (machine.pool + offset)
    machine.frame[site.out] = provisional(machine.past).start


cdef class Evaluator:
    """One thread's use of a program, with one set of parameters and inputs."""

    def __init__(self, Program program, parameters, tuple inputs, History history,
                 double rtol, double atol):
        cdef Machine* machine = &self.machine
        cdef Spline* splines
        cdef int k
        self.arena = Arena()
        self.program, self.inputs, self.history = program, inputs, history
        equip(machine)
        machine.services[:] = [
            read, piece, mode_by_value, missing, basis, step_start, serve_integral, serve_jumps
        ]
        machine.frame = self.arena.doubles(program.registers)
        memcpy(machine.frame, program.frame, program.registers * sizeof(double))
        for k, value in enumerate(parameters, 1):
            machine.frame[k] = value
        machine.inputs = splines = <Spline*> self.arena.take(len(inputs) * sizeof(Spline))
        for k, each in enumerate(inputs):
            splines[k] = (<Input?> each).spline
        machine.functions = program.functions
        machine.pool = program.pool
        machine.past = &history.past
        machine.owner = <PyObject*> self
        machine.reads = program.reads
        machine.cursors = self.arena.integers(program.reads)
        machine.leans = self.arena.doubles(2 * program.reads)
        machine.thetas = machine.leans + program.reads
        machine.rtol, machine.atol = rtol, atol
        machine.shortest_lag = INFINITY
        if program.integrals:
            prepare_integrals(machine, self.arena, program.integrals)
        run(machine, 0, NULL)

    cdef int check(self) except -1:
        """Raise what halted the machine, if anything did."""
        if self.machine.halted:
            raise self.interruption or MemoryError("no room for the history of the solution")
        return 0

    def halt(self, interruption):
        """From another thread: make the solve that is using this give up."""
        self.interruption = interruption
        self.machine.halted = True

    @property
    def fault(self):
        """The last fault, with its detail and argument."""
        return self.machine.fault, self.machine.fault_detail, self.machine.fault_argument

    def observe(self, int function, int size, const double[::1] times):
        """A function's outputs from a finished history, one row a time.

        It stops at the first time whose first output is not a number: `fault` then tells why.
        """
        values = np.full((times.shape[0], size), NAN)
        cdef double[:, ::1] out = values
        cdef Machine* machine = &self.machine
        cdef double span = provisional(machine.past).start - machine.past.start
        cdef Py_ssize_t k
        machine.finished = True
        machine.leeway = future_leeway(machine.rtol, machine.atol, span)
        with nogil:
            for k in range(times.shape[0]):
                machine.fault = NO_FAULT
                machine.frame[0] = times[k]
                run(machine, function, &out[k, 0])
                if isnan(out[k, 0]) or poll(machine):
                    break
        self.check()
        return values
