"""The restart at a breakpoint, and the propagation of its order."""

from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memcpy

from pyide._core.dynamics cimport (
    BAD_CONDITION, EVENTS_PILE_UP, HALTED, NO_CONTINUATION, NOT_FINITE, RUNNING, STOPPED,
    all_finite,
)
from pyide._core.history cimport (
    Breakpoint, Past, Step, add_breakpoint, breakpoint_at, coefficients, derivative,
    resolution, same_motion, set_taylor, smaller, step_at,
)
from pyide._core.memory cimport append, item
from pyide._core.sensitivities cimport alight, board
from pyide._core.tape cimport LAG, NO_FAULT

cdef enum:
    SMOOTH = 1000  # the order of no jump at all
    BUDGET = 500  # mild breakpoints for each original one; as in compiler/programs.py
    PRUNE_AFTER = 256  # breakpoints of a neutral equation


cdef bint comes_first(const double* a, const double* b, int blocks) noexcept nogil:
    """Which breakpoint is earlier once the first parameter that parts them has grown."""
    cdef int k
    for k in range(1, blocks):
        if not same_motion(a + k - 1, b + k - 1, 2):
            return a[k] < b[k]
    return False


cdef class Breakpoints:
    def __init__(self, Problem problem, Switches switches, Events events, int method_order):
        cdef int size = problem.layout.size, blocks = problem.layout.blocks, k
        cdef int derived = (problem.layout.parameters > 0) + problem.layout.second_order
        cdef size_t total = 0
        self.problem, self.switches, self.events = problem, switches, events
        # Each derivative by a parameter makes a moving jump one order rougher.
        self.highest_order = min(method_order, problem.dynamics.highest_order) + derived
        self.least_smoothing = self.highest_order - derived - 2
        self.mild_order, self.credit = 3 + derived, BUDGET
        for k in range(switches.count):
            if switches.table[k].kind == LAG:
                self.least_smoothing = min(self.least_smoothing, switches.table[k].smoothing)
        self.marks = problem.arena.buffer(sizeof(Mark) + blocks * sizeof(double))
        self.directions = problem.arena.integers(switches.count)
        self.motion = problem.arena.doubles(3 * blocks + 2 * size + problem.layout.states + blocks)
        self.other_motion, self.first_motion = self.motion + blocks, self.motion + 2 * blocks
        self.old_slope = self.motion + 3 * blocks
        self.outcome = self.old_slope + size
        self.limits = problem.arena.doubles(3 * size)
        if blocks > 1:
            self.regions[:] = [
                Region(problem.state, size * sizeof(double)),
                Region(problem.slope, size * sizeof(double)),
                Region(problem.curvature, problem.layout.states * sizeof(double) * (derived > 1)),
                Region(problem.modes, switches.count * sizeof(double)),
                Region(switches.slack, switches.count * (2 + problem.layout.jet) * sizeof(double)),
                Region(switches.levels, switches.count * sizeof(switches.levels[0])),
                Region(events.repeats, events.size * sizeof(double)),
                Region(&events.log.count, sizeof(int)),
                Region(&problem.past.steps.count, sizeof(int)),
                Region(&problem.past.breakpoints.count, sizeof(int)),
            ]
            for k in range(10):
                total += self.regions[k].size
            self.snapshot = <char*> problem.arena.take(total)

    def table(self):
        """The bytes of the marks, which are rows of doubles."""
        cdef Py_ssize_t size = self.marks.count * self.marks.item_size
        return self.marks.data[:size] if size else b""

    cdef Status begin(self) noexcept nogil:
        """The start is a breakpoint that the solution is already aboard."""
        cdef int size = self.problem.layout.size, blocks = self.problem.layout.blocks, i
        cdef Past* past = self.problem.past
        cdef Status status
        self.problem.evaluate(
            self.problem.dynamics.functions.initial, self.problem.t, NULL, self.outcome
        )
        memcpy(self.problem.state, self.outcome, size * sizeof(double))
        memcpy(self.motion, self.outcome + size, blocks * sizeof(double))
        for i in range(self.problem.layout.states):
            self.problem.slope[i * blocks] = self.outcome[size + blocks + i]
        set_taylor(past, self.problem.t, 1, self.problem.state, self.problem.slope, NULL)
        if not add_breakpoint(past, self.problem.t, self.problem.dynamics.start_order, self.motion):
            self.problem.machine.halted = True
            return HALTED
        if not all_finite(self.problem.state, size):
            return NOT_FINITE
        status = self.events.begin()
        if status != RUNNING:
            return status
        self.close(0)
        return self.restart(Root(self.problem.t, -1, 0, False))

    cdef Status restart(self, Root root) noexcept nogil:
        """Carry the solution over the current instant. The slope must be that from the left.

        Sources that coincide are taken one at a time, so each adds its own share of the jump. If
        the opposite order gives another result, the derivatives are only one-sided.
        """
        cdef int size = self.problem.layout.size, k
        cdef double* state = self.problem.state
        cdef bint one_sided = False
        cdef double scale
        cdef Status status
        self.switches.measure()
        for k in range(self.switches.count):  # whatever a step changed, it changed continuously
            if self.switches.seen[k] == self.switches.seen[k]:
                self.switches.seen[k] = self.switches.levels[k].g
            self.switches.slack[k] = 0
        if root.switch >= 0 and root.direction:
            self.switches.slack[root.switch] = fabs(
                self.switches.levels[root.switch].g
                - self.switches.bound(root.switch, root.direction > 0)
            )
        self.switches.measure_jets()
        self.switches.held = -1
        if root.switch >= 0 and root.direction * self.switches.rate(root.switch) < 0:
            self.switches.held = root.switch
        self.keep(False)
        status = self.resolve(root, False)
        if self.mixed and status == RUNNING:
            self.keep(True)
            self.resolve(root, True)
            memcpy(self.outcome, state, size * sizeof(double))
            self.keep(True)
            status = self.resolve(root, False)
            for k in range(size):
                scale = self.problem.atol[k] + 1e-9 * fabs(state[k])
                scale += self.problem.rtol * fabs(state[k])
                one_sided |= not fabs(state[k] - self.outcome[k]) <= 100 * scale
        self.mark(one_sided or self.grazed)
        if status == RUNNING and self.events.undefined() >= 0:
            self.problem.culprit = self.events.undefined()
            return BAD_CONDITION
        return HALTED if self.problem.machine.halted else status

    cdef Status resolve(self, Root root, bint backwards) noexcept nogil:
        """Flip every switch that must, fire the first event that is due, and so on until calm."""
        cdef int limit = 1000 + 10 * self.switches.count + 2 * self.problem.past.breakpoints.count
        cdef int flips = 0, firings = 0, event, order, own, k
        cdef double* modes = self.problem.modes
        cdef bint stopping = False
        cdef Status status
        self.order, self.mixed, self.grazed = SMOOTH, False, False
        if root.switch >= 0 and root.direction == 0:
            self.switches.seen[root.switch] = NAN
            for k in range(self.problem.layout.blocks):
                self.motion[k] = 0
            self.open(1)
            self.close(1)
        while not self.problem.machine.halted:
            event = self.events.take(self.motion, True) if backwards else -1
            if event < 0 and self.choose_flips(&root, backwards):
                order = SMOOTH
                for k in range(self.switches.count):
                    if self.directions[k]:
                        own = self.switches.order_of_flip(k, self.directions[k])
                        order = min(order, own)
                        self.problem.culprit = k
                        self.credit += BUDGET * (self.switches.table[k].kind != LAG)
                        if flips > 4 + 2 * self.switches.count:
                            self.switches.slack[k] = 0  # it wavers, so let g itself decide
                flips += 1
                if flips > limit:
                    return STOPPED if stopping else NO_CONTINUATION
                self.open(order)
                board(self.problem, self.motion)
                for k in range(self.switches.count):
                    modes[k] += self.directions[k]
                self.close(order)
                continue
            if event < 0:
                event = self.events.take(self.motion, backwards)
            if event < 0:
                break
            firings += 1
            self.credit += BUDGET
            if firings > 1000 + self.events.rows:
                self.problem.culprit = event
                return EVENTS_PILE_UP
            order = 0 if self.events.table[event].size else SMOOTH
            self.open(order)
            status = self.events.act(event, self.motion)
            if status != RUNNING and status != STOPPED:
                return status
            stopping |= status == STOPPED
            self.close(order)
        return STOPPED if stopping else RUNNING

    cdef bint choose_flips(self, Root* root, bint backwards) noexcept nogil:
        """Set `directions` for the pending switches that move first and together, and `motion`."""
        cdef int blocks = self.problem.layout.blocks, k
        cdef bint found = False
        for k in range(self.switches.count):
            self.directions[k] = self.switches.pending(k)
            if k == root.switch and root.direction:
                self.directions[k] = root.direction
            if self.directions[k] == 0:
                continue
            self.switches.motion_of_flip(k, self.directions[k], self.other_motion)
            if not found or comes_first(self.other_motion, self.motion, blocks) != backwards:
                memcpy(self.motion, self.other_motion, blocks * sizeof(double))
            found = True
        for k in range(self.switches.count if blocks > 1 else 0):
            if self.directions[k]:
                self.switches.motion_of_flip(k, self.directions[k], self.other_motion)
                self.directions[k] *= same_motion(self.other_motion, self.motion, blocks)
        if root.switch >= 0 and self.directions[root.switch]:
            root.switch = -1
        for k in range(1, blocks if found else 0):
            if not isfinite(self.motion[k]):
                self.motion[k] = 0
                self.grazed = True
        return found

    cdef void open(self, int order) noexcept nogil:
        """Before a change: end the current segment, if any lag could carry the jump further."""
        cdef int blocks = self.problem.layout.blocks
        self.motion[0] = self.problem.t
        if self.order < SMOOTH:
            self.mixed |= not same_motion(self.motion, self.first_motion, blocks)
        if order < self.order:
            self.order = order
            memcpy(self.first_motion, self.motion, blocks * sizeof(double))
        memcpy(self.old_slope, self.problem.slope, self.problem.layout.size * sizeof(double))
        if self.mild_order <= order <= self.highest_order - self.least_smoothing:
            self.credit -= 1
            if self.credit < 0:  # an argument that swings to and fro multiplies them
                self.highest_order, self.credit = order + self.least_smoothing - 1, BUDGET // 5
        if order + self.least_smoothing <= self.highest_order:
            if not add_breakpoint(self.problem.past, self.problem.t, order, self.motion):
                self.problem.machine.halted = True

    cdef void close(self, int order) noexcept nogil:
        """After a change: let the other switches follow, and correct the sensitivities."""
        cdef double* slope = self.problem.slope
        cdef double t = self.problem.t
        set_taylor(self.problem.past, t, 1, self.problem.state, slope, NULL)
        self.problem.machine.fault = NO_FAULT
        self.switches.settle()
        self.problem.refresh()
        if not all_finite(slope, self.problem.layout.size):
            self.take_limit()
        alight(self.problem, self.motion)
        self.switches.measure_jets()
        self.events.notice(self.motion)
        if order > 1 and self.problem.dynamics.neutral and self.slope_jumped():
            self.open(1)  # the derivative of a kink in a history, which its order does not foresee

    cdef void take_limit(self) noexcept nogil:
        """The slope from just after the instant, where the new branch may be 0/0, or undefined
        because rounding left g short of its threshold. A pole has no limit, and stays a failure."""
        cdef double near = resolution(self.problem.past, self.problem.t)
        cdef double* slope = self.problem.slope
        cdef double* later = self.limits
        cdef double* sooner = self.limits + self.problem.layout.size
        cdef int i
        self.rates_after(near, later)
        self.rates_after(near / 2, sooner)
        for i in range(self.problem.layout.size):
            if not isfinite(slope[i]) and fabs(sooner[i]) <= 1.001 * fabs(later[i]) < INFINITY:
                slope[i] = sooner[i]

    cdef void rates_after(self, double delay, double* out) noexcept nogil:
        cdef double* state = self.limits + 2 * self.problem.layout.size
        cdef int i
        for i in range(self.problem.layout.size):
            state[i] = self.problem.state[i]
            if isfinite(self.old_slope[i]):
                state[i] += delay * self.old_slope[i]
        self.problem.rates(self.problem.t + delay, state, out)

    cdef bint slope_jumped(self) noexcept nogil:
        cdef double elapsed = self.problem.t - self.problem.start, tolerance
        cdef const double* slope = self.problem.slope
        cdef int state, i
        for state in range(self.problem.layout.states):
            i = state * self.problem.layout.blocks
            tolerance = self.problem.atol[i] + self.problem.rtol * fabs(self.problem.state[i])
            tolerance = 1e3 * tolerance / elapsed + 1e-6 * fabs(slope[i])
            if fabs(slope[i] - self.old_slope[i]) > tolerance:
                return True
        return False

    cdef void keep(self, bint restore) noexcept nogil:
        """Save all that `resolve` changes, or restore it. Only sensitivities need this."""
        cdef char* copy = self.snapshot
        cdef int k
        if copy == NULL:
            return
        for k in range(10):
            if restore and self.regions[k].size:
                memcpy(self.regions[k].data, copy, self.regions[k].size)
            elif self.regions[k].size:
                memcpy(copy, self.regions[k].data, self.regions[k].size)
            copy += self.regions[k].size
        if restore:
            self.problem.past.version += 1
            set_taylor(self.problem.past, self.problem.t, 1, self.problem.state,
                       self.problem.slope, self.problem.curvature)

    cdef void mark(self, bint one_sided) noexcept nogil:
        cdef Mark* mark = NULL
        cdef size_t bytes = self.problem.layout.blocks * sizeof(double)
        if self.order > self.highest_order and not one_sided:
            return
        if self.marks.count:
            mark = <Mark*> item(self.marks, self.marks.count - 1)
            if (<double*> (mark + 1))[0] < self.problem.t:
                mark = NULL
        if mark == NULL:
            mark = <Mark*> append(self.marks)
            if mark == NULL:
                self.problem.machine.halted = True
                return
            mark.order, mark.one_sided = SMOOTH + 1, 0
        mark.one_sided = mark.one_sided or one_sided
        if self.order < mark.order:
            mark.order = self.order
            memcpy(mark + 1, self.first_motion, bytes)

    cdef bint prune(self, double h) noexcept nogil:
        """Forget the last breakpoint if a step of size h could not tell it from a smooth point.

        A neutral equation never smooths its jumps, but it may damp them.
        """
        cdef Past* past = self.problem.past
        cdef int last = past.breakpoints.count - 1, i, k, order
        cdef const Breakpoint* point = breakpoint_at(past, last)
        cdef double jump, before, after
        if last < PRUNE_AFTER or point.first_step != past.steps.count - 2:
            return False
        if breakpoint_at(past, last - 1).time == point.time:
            return False
        cdef const Step* old = step_at(past, point.first_step - 1)
        cdef const Step* new = step_at(past, point.first_step)
        for i in range(past.size):
            jump, before, after = 0, 1, 1
            for order in range(3):
                jump += fabs(
                    after * derivative(coefficients(new) + i, past.size, 0, order)
                    - before * derivative(coefficients(old) + i, past.size,
                                          (point.time - old.start) / old.width, order)
                )
                before *= h / old.width / (order + 1)
                after *= h / new.width / (order + 1)
            if 10 * jump > self.problem.atol[i] + self.problem.rtol * fabs(self.problem.state[i]):
                return False
        past.breakpoints.count -= 1
        past.version += 1
        for k in range(self.switches.count):
            if self.switches.table[k].kind == LAG:
                self.problem.modes[k] = smaller(last - 1, self.problem.modes[k])
        return True
