"""A program at work: its frame, and the services through which it reads inputs and modes."""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN, isfinite, isnan, sqrt
from libc.string cimport memcpy

from pyide._core.cuts cimport serve_jumps
from pyide._core.enclosure cimport enclose_in_time
from pyide._core.history cimport Past, find_step, provisional, resolution, smaller, step_at
from pyide._core.integrals cimport prepare_integrals, serve_integral
from pyide._core.intervals cimport STEP_REACH, Sampling, sampling_with
from pyide._core.reads cimport basis, read_service
from pyide._core.reevaluation cimport evaluate_with_errors, mend_constants, reevaluate
from pyide._core.splines cimport Input, Spline, evaluate_spline, is_outside
from pyide._core.tape cimport (
    INPUT_RAISED, LAG, NO_FAULT, OUTSIDE_INPUT, Cursor, Errors, Fault, Interval, Number, PieceSite,
    Range, ScalarSite, equip, note, poll, run,
)
from pyide._core.thresholds cimport classify, classify_on_the_dot

import numpy as np

cdef double LEEWAY = 20  # tolerances by which its error may carry a vanishing lag into the future
cdef double STEPS_IN_A_SCALE = 1000  # so that at rtol = 1e-6 a read is 2% of a step ahead at most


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
    if isnan(frame[site.out]) and isfinite(x[0] + x[1]):  # a gap in the input's table
        note(machine, OUTSIDE_INPUT, site.input, x[0])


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
    if site.snap:
        machine.frame[site.out] = classify_on_the_dot(machine, site.kind, site.detail, g)
    else:
        machine.frame[site.out] = classify(machine, site.kind, site.detail, g)


cdef void missing(Machine* machine, int offset) noexcept nogil:
    cdef const ScalarSite* site = <const ScalarSite*> (machine.pool + offset)
    cdef double t = machine.frame[site.argument]
    note(machine, <Fault> site.kind, site.detail, t)
    machine.frame[site.out] = NAN


cdef void step_start(Machine* machine, int offset) noexcept nogil:
    cdef const ScalarSite* site = <const ScalarSite*> (machine.pool + offset)
    machine.frame[site.out] = provisional(machine.past).start


cdef double time_scale(const Past* past, double t) noexcept nogil:
    """What the error of a lag is relative to: the span, unless that is mostly a rest."""
    cdef int step = find_step(past, t, 0, max(past.steps.count - 2, 0), -1)
    return smaller(
        provisional(past).start - past.start, STEPS_IN_A_SCALE * step_at(past, step).width
    )


cdef class Evaluator:
    """One thread's use of a program, with one set of parameters and inputs.

    `tolerances` holds a double for each component of the history, where `atol` does not serve all.
    """

    def __init__(self, Program program, parameters, tuple inputs, History history,
                 double rtol, double atol, bytes tolerances=b""):
        cdef Machine* machine = &self.machine
        cdef Spline* splines
        cdef int k
        self.arena = Arena()
        self.program, self.inputs, self.history = program, inputs, history
        equip(machine)
        machine.services[:] = [
            read_service(), piece, mode_by_value, missing, basis, step_start, serve_integral,
            serve_jumps,
        ]
        machine.frame = self.arena.doubles(program.registers)
        memcpy(machine.frame, program.frame, program.registers * sizeof(double))
        for k, value in enumerate(parameters, 1):
            machine.frame[k] = value
        machine.registers, machine.reevaluate = program.registers, reevaluate
        machine.enclosures = <Interval*> self.arena.take(
            program.registers * (sizeof(Interval) + sizeof(Number))
        )
        machine.numbers = <Number*> (machine.enclosures + program.registers)
        machine.ranges = <Range*> self.arena.take(program.operand_count * sizeof(Range))
        machine.inputs = splines = <Spline*> self.arena.take(len(inputs) * sizeof(Spline))
        for k, each in enumerate(inputs):
            splines[k] = (<Input?> each).spline
        machine.functions = program.functions
        machine.pool = program.pool
        machine.past = &history.past
        machine.owner = <PyObject*> self
        machine.reads = program.reads
        machine.cursors = <Cursor*> self.arena.take(program.reads * sizeof(Cursor))
        machine.rtol = rtol
        machine.tolerances = self.arena.doubles(history.past.size)
        for k in range(history.past.size):
            machine.tolerances[k] = atol
        memcpy(machine.tolerances, <const char*> tolerances,
               min(<size_t> len(tolerances), history.past.size * sizeof(double)))
        machine.shortest_lag = INFINITY
        if program.integrals:
            prepare_integrals(machine, self.arena, program.integrals)
        run(machine, 0, NULL)
        mend_constants(machine)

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

    @property
    def blind_spot(self):
        """A callable that was constant over a long step, and the ends of that step; or None."""
        cdef Range step = self.machine.blind_spot
        return (self.machine.flat_input, step.low, step.high) if step.high > step.low else None

    def hidden_area(self, int function, double low, double high, double ratio, double negligible):
        """For a function of a positive time alone: a bound on the area that samples would miss, if
        each is `ratio` times as late as the one before. A `negligible` bound is not refined."""
        cdef Sampling sampling = sampling_with(STEP_REACH)
        cdef Interval bound
        enclose_in_time(&self.machine, function, low, high, &sampling, &bound)
        cdef double area = bound.hidden * (high - low), middle = sqrt(low) * sqrt(high)
        if area <= negligible or high <= ratio * low or low == 0:
            return area
        area = self.hidden_area(function, low, middle, ratio, negligible)
        return area + self.hidden_area(function, middle, high, ratio, negligible)

    def observe(self, int function, int size, const double[::1] times):
        """A function's outputs from a finished history, one row a time.

        It stops at the first time whose first output is not a number: `fault` then tells why.
        """
        values = np.full((times.shape[0], size), NAN)
        cdef double[:, ::1] out = values
        cdef Machine* machine = &self.machine
        cdef Py_ssize_t k
        machine.finished = True
        with nogil:
            for k in range(times.shape[0]):
                machine.fault = NO_FAULT
                machine.frame[0] = times[k]
                machine.leeway = LEEWAY * machine.rtol * time_scale(machine.past, times[k])
                run(machine, function, &out[k, 0])
                if isnan(out[k, 0]) or poll(machine):
                    break
        self.check()
        return values

    def observe_errors(self, int function, const double[::1] times):
        """Three rows for a function with one output: its values, a bound on their rounding, and a
        bound on what the errors of the states do to them."""
        values = np.empty((3, times.shape[0]))
        cdef double[:, ::1] out = values
        cdef Machine* machine = &self.machine
        cdef Errors errors
        cdef Py_ssize_t k
        machine.finished = True
        with nogil:
            for k in range(times.shape[0]):
                machine.frame[0] = times[k]
                machine.leeway = LEEWAY * machine.rtol * time_scale(machine.past, times[k])
                evaluate_with_errors(machine, function, &out[0, k], &errors)
                out[1, k], out[2, k] = errors.rounding, errors.tolerance
                if poll(machine):
                    break
        self.check()
        return values
