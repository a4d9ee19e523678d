"""The restart at a breakpoint, and the propagation of its order."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memcpy, memset

from pyide._core.dynamics cimport (
    BAD_CONDITION, EVENTS_PILE_UP, HALTED, NO_CONTINUATION, NOT_FINITE, RUNNING, STOPPED,
)
from pyide._core.history cimport (
    Breakpoint, Past, Step, add_breakpoint, breakpoint_at, coefficients, derivative, larger,
    motion_of, resolution, same_motion, set_taylor, smaller, step_at,
)
from pyide._core.memory cimport append, item
from pyide._core.sensitivities cimport alight, board
from pyide._core.tangents cimport find_tangent_motions
from pyide._core.tape cimport KINK, LAG, NO_FAULT, SIGN, all_finite
from pyide._core.ties cimport ABOVE, BELOW, EXACT, LEAVING, REACHING, STARTING, comes_first

cdef enum:
    SMOOTH = 1000  # the order of no jump at all
    BUDGET = 500  # mild breakpoints for each original one; as in compiler/programs.py
    PRUNE_AFTER = 256  # breakpoints of a neutral equation

cdef double AGREEMENT = 10  # tolerances, within which two orders of the sources give one result
cdef double CANCELLED = 1e-9  # of the terms of a difference, below which it counts as zero


cdef void forget_overwritten(Switches switches, int event) noexcept nogil:
    """A g that the event has overwritten has leapt, however little it moved. So after
    `when x < 0: x = 0` the condition is false again, and x cannot sink on unseen."""
    cdef int k
    for k in range(switches.count):
        if switches.table[k].overwriter == event:
            switches.seen[k] = INFINITY


cdef inline bint passes_empty_segment(Switches switches, int k) noexcept nogil:
    """Whether a lag is between two jumps that only a change of the parameters would part."""
    return (
        switches.table[k].kind == LAG and switches.bound(k, 0) == switches.bound(k, 1)
        and switches.pending(k) != 0
    )


@cython.final
cdef class Breakpoints:
    def __init__(self, Problem problem, Switches switches, Events events, magnitudes,
                 int method_order):
        cdef int size = problem.layout.size, blocks = problem.layout.blocks, k
        cdef int derived = (problem.layout.parameters > 0) + problem.layout.second_order
        cdef size_t total = 0
        self.problem, self.switches, self.events = problem, switches, events
        self.ties = Ties(problem, switches, magnitudes)
        # Each derivative by a parameter makes a moving jump one order rougher.
        self.highest_order = min(method_order, problem.dynamics.highest_order) + derived
        self.least_smoothing = self.highest_order - derived - 2
        self.mild_order, self.credit = 3 + derived, BUDGET
        for k in range(switches.count):
            if switches.table[k].kind == LAG:
                self.least_smoothing = min(self.least_smoothing, switches.table[k].smoothing)
        self.marks = problem.arena.buffer(sizeof(Mark) + blocks * sizeof(double))
        self.directions = problem.arena.integers(2 * switches.count)
        self.waiting = self.directions + switches.count
        self.motion = problem.arena.doubles(3 * blocks + 2 * size + problem.layout.states + blocks)
        self.other_motion, self.first_motion = self.motion + blocks, self.motion + 2 * blocks
        self.old_slope = self.motion + 3 * blocks
        self.sizes = self.old_slope + size  # with room for the outputs of the initial function
        self.limits = problem.arena.doubles(3 * size)
        if blocks > 1:
            for k in range(3):
                self.outcomes[k].state = problem.arena.doubles(size + switches.count)
                self.outcomes[k].modes = self.outcomes[k].state + size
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
                Region(&self.marks.count, sizeof(int)),
            ]
            for k in range(REGIONS):
                total += self.regions[k].size
            self.snapshot = <char*> problem.arena.take(total)

    def table(self):
        """The bytes of the marks, which are rows of doubles."""
        cdef Py_ssize_t size = self.marks.count * self.marks.item_size
        return self.marks.data[:size] if size else b""

    cdef Status begin(self) noexcept nogil:
        """Record the start as the first breakpoint. The initial sensitivities are derivatives
        along it already, so only their conversion back to a fixed time is left to do."""
        cdef int size = self.problem.layout.size, blocks = self.problem.layout.blocks, i
        cdef Past* past = self.problem.past
        cdef double* initial = self.sizes
        cdef Status status
        self.problem.evaluate(
            self.problem.dynamics.functions.initial, self.problem.t, NULL, initial
        )
        memcpy(self.problem.state, initial, size * sizeof(double))
        memcpy(self.motion, initial + size, blocks * sizeof(double))
        for i in range(self.problem.layout.states):
            self.problem.slope[i * blocks] = initial[size + blocks + i]
        set_taylor(past, self.problem.t, 1, self.problem.state, self.problem.slope, NULL)
        if not add_breakpoint(past, self.problem.t, self.problem.dynamics.start_order, self.motion):
            self.problem.machine.halted = True
            return HALTED
        if not all_finite(self.problem.state, size):
            return NOT_FINITE
        status = self.events.begin()
        if status != RUNNING:
            return status
        self.starting, self.switches.held = True, -1
        status = self.restart(Root(self.problem.t, -1, 0, False))
        self.starting = False
        return status

    cdef Status restart(self, Root root) noexcept nogil:
        """Carry the solution over the current instant. The slope must be that from the left."""
        cdef Status status
        if not self.starting:
            self.switches.catch_up(root.switch, root.direction)
            self.ties.note_peaks()
            if (root.switch >= 0 or self.switches.by_value) and self.problem.layout.blocks > 1:
                find_tangent_motions(self.switches, self.ties.peaks)
        self.keep(False)
        status = self.resolve(root, ABOVE)
        if self.mixed and not self.problem.machine.halted:
            status = self.compare_sides(root, status)
        self.one_sided |= self.ties.leaves_a_cut_in_doubt(
            motion_of(breakpoint_at(self.problem.past, 0)) if self.starting else self.first_motion
        )
        if self.one_sided:
            self.mark(SMOOTH, NULL)
        self.ties.note_rests()
        self.switches.end_restart()
        if status == RUNNING and self.events.undefined() >= 0:
            self.problem.culprit = self.events.undefined()
            return BAD_CONDITION
        return HALTED if self.problem.machine.halted else status

    cdef Status compare_sides(self, Root root, Status status) noexcept nogil:
        """Sources that coincide have been taken one at a time, in their order on the side above,
        so that each added its own share of the jump. If the side below gives another result, the
        derivatives are one-sided. And a side is kept only if it leaves the solution as it is."""
        cdef Outcome* above = self.note_outcome(status, ABOVE)
        cdef int blocks = self.problem.layout.blocks
        cdef bint one_sided = self.one_sided
        cdef Side side = EXACT
        self.keep(True)
        cdef Outcome* below = self.note_outcome(self.resolve(root, BELOW), BELOW)
        one_sided |= self.one_sided or not self.agree(above, below, 1)
        one_sided = one_sided or self.differs_under_another_leader(root, above)
        self.keep(True)
        cdef Outcome* exact = self.note_outcome(self.resolve(root, EXACT), EXACT)
        if self.agree(above, exact, blocks):
            side = ABOVE
        elif self.agree(below, exact, blocks):
            side = BELOW
        status = exact.status
        if side != EXACT:
            self.keep(True)
            status = self.resolve(root, side)
        self.one_sided = one_sided or side != ABOVE
        return status

    cdef bint differs_under_another_leader(self, Root root, const Outcome* above) noexcept nogil:
        """Three sources have more orders than one and its reverse, so each of the other parameters
        takes its turn at moving them most. The outcomes borrow the place of the exact one."""
        cdef bint differs = False
        cdef const Outcome* other
        cdef int turn
        for turn in range(2 * (self.problem.layout.parameters - 1)):
            self.ties.leader = 2 + turn // 2
            self.keep(True)
            other = self.note_outcome(self.resolve(root, BELOW if turn % 2 else ABOVE), EXACT)
            differs = self.one_sided or not self.agree(above, other, 1)
            if differs or self.problem.machine.halted:
                break
        self.ties.leader = 1
        return differs

    cdef Outcome* note_outcome(self, Status status, Side place) noexcept nogil:
        cdef Outcome* outcome = &self.outcomes[<int> place + 1]
        cdef bint counts
        cdef int k
        if not all_finite(self.problem.state, self.problem.layout.size):
            status = NOT_FINITE if status == RUNNING else status
        outcome.status, outcome.firings = status, self.events.log.count
        memcpy(outcome.state, self.problem.state, self.problem.layout.size * sizeof(double))
        for k in range(self.switches.count):  # a lag's mode counts segments, which vary by side
            counts = self.switches.table[k].kind != LAG and self.switches.levels[k].size >= 0
            outcome.modes[k] = self.problem.modes[k] if counts else 0
        return outcome

    cdef bint agree(self, const Outcome* a, const Outcome* b, int stride) noexcept nogil:
        """In every component or, with a `stride` of blocks, in the solution itself."""
        cdef double tolerance
        cdef int i = 0
        if a.status != b.status or a.firings != b.firings:
            return False
        while i < self.problem.layout.size:
            tolerance = self.problem.atol[i] + self.problem.rtol * fabs(a.state[i])
            if fabs(a.state[i] - b.state[i]) > AGREEMENT * tolerance + CANCELLED * self.sizes[i]:
                return False
            i += stride
        for i in range(self.switches.count):
            if fabs(a.modes[i] - b.modes[i]) > 0:
                return False
        return True

    cdef Status resolve(self, Root root, Side side) noexcept nogil:
        """Flip every switch that must, fire the first event that is due, and so on until calm."""
        cdef int limit = 1000 + 10 * self.switches.count + 2 * self.problem.past.breakpoints.count
        cdef int blocks = self.problem.layout.blocks, flips = 0, firings = 0, event
        cdef bint stopping = False, flipping
        cdef Status status
        self.side, self.order, self.changes = side, SMOOTH, 0
        self.mixed = self.one_sided = self.kinked = self.forced = False
        memset(self.waiting, 0, self.switches.count * sizeof(int))
        if side == ABOVE and blocks > 1 and self.ties.leader == 1:
            memset(self.sizes, 0, self.problem.layout.size * sizeof(double))
        if self.starting:
            memcpy(self.motion, motion_of(breakpoint_at(self.problem.past, 0)),
                   blocks * sizeof(double))
            memset(self.old_slope, 0, self.problem.layout.size * sizeof(double))
            self.ties.begin_instant(self.problem.dynamics.start_order, self.motion)
            self.close(0, STARTING)
            self.one_sided = self.ties.probe(self.events.count, self.ties.origin)
        else:
            self.ties.begin_instant(SMOOTH, self.motion)
        if root.switch >= 0 and root.direction == 0:
            self.switches.seen[root.switch] = NAN
            memset(self.motion, 0, blocks * sizeof(double))
            self.open(1)
            self.close(1, LEAVING)
        while not self.problem.machine.halted:
            flipping, event = self.choose_flips(&root), -1
            if not flipping or (side != EXACT and blocks > 1):
                event = self.events.choose(self.other_motion, side, self.ties.leader)
            if flipping and event >= 0:
                flipping = not self.postponed and not comes_first(
                    self.other_motion, self.motion, blocks, side, self.ties.leader
                )
            if flipping:
                flips += 1
                if flips > limit:
                    return STOPPED if stopping else NO_CONTINUATION
                self.flip(&root, flips > 5 + 2 * self.switches.count)
                continue
            if event < 0:
                break
            firings += 1
            if firings > 1000 + self.events.rows:
                self.problem.culprit = event
                return EVENTS_PILE_UP
            status = self.fire(event)
            if status != RUNNING and status != STOPPED:
                return status
            stopping |= status == STOPPED
        return STOPPED if stopping else RUNNING

    cdef bint choose_flips(self, Root* root) noexcept nogil:
        """Set `directions` for the pending switches that move first and together, and `motion`.

        On neither side all that are pending belong together, so the rest go before any other.
        """
        cdef int blocks = self.problem.layout.blocks, count = self.switches.count, k
        cdef bint found = False, resuming = False, late = False, last
        for k in range(count if self.side == EXACT else 0):
            resuming |= self.waiting[k] != 0
        for k in range(count):
            if resuming:
                self.directions[k] = self.waiting[k]
            elif k == root.switch and root.direction:
                self.directions[k] = root.direction
            else:
                self.directions[k] = self.switches.pending(k)
            if self.directions[k] == 0 or blocks == 1:
                found |= self.directions[k] != 0
                continue
            self.switches.motion_of_flip(k, self.directions[k], self.other_motion)
            last = self.ties.side_of_lag(k, self.other_motion) * self.side < 0
            if not found or late > last or late == last and comes_first(
                self.other_motion, self.motion, blocks, self.side, self.ties.leader
            ):
                memcpy(self.motion, self.other_motion, blocks * sizeof(double))
                late = last
            found = True
        for k in range(count if blocks > 1 else 0):
            if self.directions[k]:
                self.switches.motion_of_flip(k, self.directions[k], self.other_motion)
                self.waiting[k] = 0
                if not same_motion(self.other_motion, self.motion, blocks):
                    self.waiting[k] = self.directions[k] if self.side == EXACT else 0
                    self.directions[k], self.mixed = 0, True
        self.postponed = late
        return found

    cdef void flip(self, Root* root, bint wavering) noexcept nogil:
        """Flip the switches that have been chosen."""
        cdef int blocks = self.problem.layout.blocks, order = SMOOTH, own, kind, k
        cdef double* modes = self.problem.modes
        cdef bint grazed = self.switches.grazed or not all_finite(self.motion + 1, blocks - 1)
        cdef bint reaching = False
        self.kinked, self.forced = False, blocks > 1
        for k in range(self.switches.count):
            if self.directions[k] == 0:
                continue
            own = self.switches.order_of_flip(k, self.directions[k])
            kind = self.switches.table[k].kind
            order = min(order, own)
            self.problem.culprit = k
            self.credit += BUDGET * (kind != LAG)
            self.kinked |= kind != LAG
            self.forced = self.forced and self.ties.side_of_lag(k, self.motion) != EXACT
            if grazed and own <= self.ties.derived + (kind != KINK):
                self.one_sided |= kind == LAG or not self.ties.is_unmoved(k)
            if wavering:
                self.switches.slack[k] = 0  # let g itself decide, at the state that goes on
                self.switches.displaced = False
            if k == root.switch:
                root.switch = -1
        for k in range(1, blocks):
            if not isfinite(self.motion[k]):
                self.motion[k] = 0
        self.open(order)
        board(self.problem, self.motion)
        for k in range(self.switches.count):
            modes[k] += self.directions[k]
            if self.directions[k] and modes[k] == 0:
                reaching |= self.switches.table[k].kind in (SIGN, KINK)
        self.close(order, REACHING if reaching else LEAVING)

    cdef Status fire(self, int event) noexcept nogil:
        """Fire the event that has been chosen, whose motion is `other_motion`."""
        cdef int blocks = self.problem.layout.blocks
        cdef int order = 0 if self.events.table[event].size else SMOOTH
        cdef Status status
        memcpy(self.motion, self.other_motion, blocks * sizeof(double))
        self.events.strike_off(event)
        self.credit += BUDGET
        self.kinked = self.forced = False
        if blocks > 1:
            self.one_sided |= self.ties.probe(event, self.motion)
            if self.starting and not self.events.table[event].conditional:
                # On one side it comes before the start, and never fires.
                self.one_sided |= not same_motion(
                    self.motion, motion_of(breakpoint_at(self.problem.past, 0)), blocks
                )
        self.open(order)
        status = self.events.act(event, self.motion)
        if status == RUNNING or status == STOPPED:
            forget_overwritten(self.switches, event)
            self.close(order, LEAVING)
        return status

    cdef void open(self, int order) noexcept nogil:
        """Before a change: end the current segment, if any lag could carry the jump further."""
        cdef int blocks = self.problem.layout.blocks
        self.motion[0] = self.problem.t
        if self.changes == 0:
            memcpy(self.first_motion, self.motion, blocks * sizeof(double))
        self.changes += 1
        self.mixed |= not same_motion(self.motion, self.first_motion, blocks)
        self.order = min(self.order, order)
        if order <= self.highest_order:
            self.mark(order, self.motion)
        memcpy(self.old_slope, self.problem.slope, self.problem.layout.size * sizeof(double))
        if self.mild_order <= order <= self.highest_order - self.least_smoothing:
            self.credit -= 1
            if self.credit < 0:  # an argument that swings to and fro multiplies them
                self.highest_order, self.credit = order + self.least_smoothing - 1, BUDGET // 5
        if order + self.least_smoothing <= self.highest_order:
            if not add_breakpoint(self.problem.past, self.problem.t, order, self.motion):
                self.problem.machine.halted = True

    cdef void close(self, int order, Phase phase) noexcept nogil:
        """After a change: let the other switches follow, and correct the sensitivities."""
        cdef bint complete = True
        cdef int k
        self.follow_modes()
        while self.ties.place(self.motion, self.side, phase, &self.mixed):
            board(self.problem, self.motion)
            self.follow_modes()
        for k in range(self.switches.count if self.side == EXACT else 0):
            if self.waiting[k] and self.waiting[k] != self.switches.pending(k):
                self.waiting[k] = 0
            if passes_empty_segment(self.switches, k):
                self.waiting[k] = self.switches.pending(k)
            complete &= self.waiting[k] == 0
        if complete:
            self.events.notice(self.motion)
        if self.changes and self.ties.order_is_remembered(self.motion, self.old_slope):
            self.one_sided |= not self.forced
        if order > 1 and self.kinked and self.problem.dynamics.neutral and self.slope_jumped():
            self.open(1)  # the derivative of a kink in a history, which its order does not foresee

    cdef void follow_modes(self) noexcept nogil:
        cdef double* slope = self.problem.slope
        cdef int size = self.problem.layout.size, i
        set_taylor(self.problem.past, self.problem.t, 1, self.problem.state, slope, NULL)
        self.problem.machine.fault = NO_FAULT
        self.switches.settle()
        self.problem.refresh()
        if not all_finite(slope, size):
            self.take_limit()
        for i in range(size if self.problem.layout.blocks > 1 else 0):
            self.sizes[i] = larger(fabs(self.problem.state[i]), self.sizes[i])
        alight(self.problem, self.motion)
        self.switches.measure_jets()

    cdef void check_rests(self, Watch watch) noexcept nogil:
        """After a step: a switch may have stayed on its threshold, or have come to rest on it."""
        cdef int w
        if self.ties.resting and self.ties.has_rested():
            self.mark(SMOOTH, NULL)
            self.ties.resting = False
        for w in range(watch.count):
            if watch.has_closed_in(w) and self.ties.has_settled(
                watch.items[w].switch, self.problem.t - watch.items[w].farthest_at
            ):
                self.mark(SMOOTH, NULL)
                watch.items[w].farthest = 0  # once is enough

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
        """Any doubt counts as a jump, which costs no more than a few needless stops."""
        cdef double old, new
        cdef int state
        for state in range(self.problem.layout.states):
            old = self.old_slope[state * self.problem.layout.blocks]
            new = self.problem.slope[state * self.problem.layout.blocks]
            if fabs(new - old) > larger(self.problem.rtol, CANCELLED) * (fabs(new) + fabs(old)):
                return True
        return False

    cdef void keep(self, bint restore) noexcept nogil:
        """Save all that `resolve` changes, or restore it. Only sensitivities need this."""
        cdef char* copy = self.snapshot
        cdef int k
        if copy == NULL:
            return
        for k in range(REGIONS):
            if restore and self.regions[k].size:
                memcpy(self.regions[k].data, copy, self.regions[k].size)
            elif self.regions[k].size:
                memcpy(copy, self.regions[k].data, self.regions[k].size)
            copy += self.regions[k].size
        if restore:
            self.problem.past.version += 1
            set_taylor(self.problem.past, self.problem.t, 1, self.problem.state,
                       self.problem.slope, self.problem.curvature)

    cdef void mark(self, int order, const double* motion) noexcept nogil:
        """Record a breakpoint or, with no motion, that derivatives are one-sided from now on."""
        cdef int blocks = self.problem.layout.blocks
        cdef Mark* mark
        cdef double* stored
        if self.marks.count and motion != NULL:
            mark = <Mark*> item(self.marks, self.marks.count - 1)
            stored = <double*> (mark + 1)
            if stored[0] == self.problem.t and same_motion(stored, motion, blocks):
                mark.order = min(mark.order, order)
                return
        mark = <Mark*> append(self.marks)
        if mark == NULL:
            self.problem.machine.halted = True
            return
        mark.order, mark.one_sided = order, motion == NULL
        stored = <double*> (mark + 1)
        if motion == NULL:
            motion = self.ties.origin
        memcpy(stored, motion, blocks * sizeof(double))
        stored[0] = self.problem.t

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
