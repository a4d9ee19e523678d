"""Timed and conditional events."""

cimport cython
from libc.math cimport INFINITY, NAN, ceil, isfinite, isnan
from libc.string cimport memcpy

from pyide._core.dynamics cimport (
    BAD_ACTION, BAD_SCHEDULE, EVENTS_PILE_UP, HALTED, RUNNING, STOPPED,
)
from pyide._core.history cimport larger, resolution, smaller
from pyide._core.memory cimport append
from pyide._core.sensitivities cimport board, follow
from pyide._core.ties cimport EXACT, comes_first

cdef enum:
    HASTY_FIRINGS = 50

cdef double HASTE = 1e-7  # of the time since a train of firings began
cdef double PAUSE = 1e3  # times the next interval: one so long lies between two trains
cdef double HASTY_RESOLUTIONS = 16  # an interval this short is hasty in any train


@cython.final
cdef class Events:
    def __init__(self, Problem problem):
        cdef int blocks = problem.layout.blocks, widest = 0, k
        self.problem = problem
        self.table = problem.dynamics.events
        self.count, self.rows = problem.dynamics.event_count, problem.dynamics.row_count
        self.log = problem.arena.buffer(sizeof(Firing))
        self.size = self.rows + self.count * (2 + blocks + sizeof(Watchdog) // sizeof(double))
        self.repeats = problem.arena.doubles(self.size + self.count + 2 * self.rows * blocks)
        self.truths = self.repeats + self.rows
        self.due, self.motions = self.truths + self.count, self.truths + 2 * self.count
        self.watchdogs = <Watchdog*> (self.motions + self.count * blocks)
        self.values = self.repeats + self.size
        self.schedule = self.values + self.count
        for k in range(self.count):
            self.truths[k] = NAN
            self.watchdogs[k].last = -INFINITY
            widest = max(widest, self.table[k].size)
        self.candidate = problem.arena.doubles(blocks)
        self.jets = problem.arena.doubles(widest * problem.layout.jet)

    def firings(self):
        cdef const Firing* log = <const Firing*> self.log.data
        return [(log[k].event, log[k].time) for k in range(self.log.count)]

    cdef Status begin(self) noexcept nogil:
        """Work out the timetable, and pass over what lies before the start."""
        cdef double t = self.problem.t, early = t - resolution(self.problem.past, t), first, period
        cdef int blocks = self.problem.layout.blocks, row
        self.problem.evaluate(
            self.problem.dynamics.functions.schedule, t, self.problem.state, self.schedule
        )
        for row in range(self.rows):
            self.problem.culprit = self.problem.dynamics.timetable[row]
            first, period = self.schedule[2 * row * blocks], self.schedule[(2 * row + 1) * blocks]
            if not self.table[self.problem.culprit].periodic:
                if isnan(first):
                    return BAD_SCHEDULE
                self.repeats[row] = first < early
            elif first > -INFINITY and period > 0:
                self.repeats[row] = larger(first < early, ceil((early - first) / period))
            else:
                return BAD_SCHEDULE
        return RUNNING

    cdef double time_of(self, int row) noexcept nogil:
        cdef const double* first = self.schedule + 2 * row * self.problem.layout.blocks
        if self.repeats[row] == 0:
            return first[0]
        if not self.table[self.problem.dynamics.timetable[row]].periodic:
            return INFINITY
        return first[0] + self.repeats[row] * first[self.problem.layout.blocks]

    cdef double next_time(self) noexcept nogil:
        cdef double first = INFINITY
        cdef int row
        for row in range(self.rows):
            first = smaller(first, self.time_of(row))
        return first

    cdef void notice(self, const double* motion) noexcept nogil:
        """Mark the conditions that the last change of modes turned true."""
        cdef int blocks = self.problem.layout.blocks, k
        if self.count == 0:
            return
        self.problem.evaluate(self.problem.dynamics.functions.conditions, self.problem.t,
                              self.problem.state, self.values)
        for k in range(self.count):
            if self.values[k] == 1 and self.truths[k] == 0:
                self.due[k] = True
                memcpy(self.motions + k * blocks, motion, blocks * sizeof(double))
            self.truths[k] = self.values[k]

    cdef int undefined(self) noexcept nogil:
        """An event whose condition is not a number, or -1."""
        cdef int k
        for k in range(self.count):
            if isnan(self.truths[k]):
                return k
        return -1

    cdef int choose(self, double* motion, Side side, int leader) noexcept nogil:
        """The event that is due first on this side, and its motion; or -1. Events that are due
        together go in the order written."""
        cdef double t = self.problem.t, late = t + resolution(self.problem.past, t)
        cdef int blocks = self.problem.layout.blocks, chosen = -1, row = 0, event, k
        cdef const double* first
        for event in range(self.count):
            if self.due[event] and (chosen < 0 or side != EXACT and comes_first(
                self.motions + event * blocks, motion, blocks, side, leader
            )):
                chosen, self.chosen_row = event, -1
                memcpy(motion, self.motions + event * blocks, blocks * sizeof(double))
            while row < self.rows and self.problem.dynamics.timetable[row] == event:
                if self.time_of(row) <= late:
                    first = self.schedule + 2 * row * blocks
                    for k in range(blocks):
                        self.candidate[k] = first[k] + self.repeats[row] * first[blocks + k]
                    if chosen < 0 or side != EXACT and comes_first(
                        self.candidate, motion, blocks, side, leader
                    ):
                        chosen, self.chosen_row = event, row
                        memcpy(motion, self.candidate, blocks * sizeof(double))
                row += 1
        return chosen

    cdef void strike_off(self, int event) noexcept nogil:
        """The event that was chosen last is about to fire."""
        if self.chosen_row >= 0:
            self.repeats[self.chosen_row] += 1
        else:
            self.due[event] = False

    cdef bint piles_up(self, int event) noexcept nogil:
        """Note a firing, and say whether the intervals have shrunk to nothing.

        They are measured against their own train, so that a rest before it changes nothing.
        """
        cdef Watchdog* watchdog = &self.watchdogs[event]
        cdef double t = self.problem.t, interval = t - watchdog.last
        cdef double least = HASTY_RESOLUTIONS * resolution(self.problem.past, t)
        if watchdog.interval > PAUSE * interval:
            watchdog.began = watchdog.last
        if interval <= larger(HASTE * (t - watchdog.began), least):
            watchdog.hasty += 1
        else:
            watchdog.hasty = 0
        watchdog.last, watchdog.interval = t, interval
        return watchdog.hasty > HASTY_FIRINGS

    cdef Status act(self, int event, const double* motion) noexcept nogil:
        """Board the breakpoint and assign the new values, which all see the old state."""
        cdef const Event* rule = &self.table[event]
        cdef Firing* firing = <Firing*> append(self.log)
        cdef double t = self.problem.t
        cdef const double* jet
        cdef int k
        if firing == NULL:
            self.problem.machine.halted = True
            return HALTED
        firing[0] = Firing(t, event)
        self.problem.culprit = event
        if rule.conditional and self.piles_up(event):
            return EVENTS_PILE_UP
        self.problem.evaluate(rule.action, t, self.problem.state, self.jets)
        for k in range(rule.size):
            if not isfinite(self.jets[k * self.problem.layout.jet]):
                return BAD_ACTION
        board(self.problem, motion)
        for k in range(rule.size):
            jet = self.jets + k * self.problem.layout.jet
            follow(&self.problem.layout, jet, motion,
                   self.problem.state + rule.targets[k] * self.problem.layout.blocks)
        return STOPPED if rule.stops else RUNNING
