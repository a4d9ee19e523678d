# When events are due, and what they do to the state.

cimport cython

from pyide._core.dynamics cimport Event, Problem, Status
from pyide._core.memory cimport Buffer
from pyide._core.ties cimport Side


cdef struct Firing:
    double time
    int event


cdef struct Watchdog:
    double last  # when the event last fired
    double interval  # between its last two firings
    double began  # the train of firings that it is in
    int hasty  # how many firings in a row have come very soon after the one before


@cython.final
cdef class Events:
    cdef Problem problem
    cdef const Event* table
    cdef int count, rows
    cdef double* schedule
    cdef double* values
    cdef double* jets
    cdef Buffer* log
    cdef double* candidate  # the motion of an event that is due
    cdef int chosen_row  # of the timetable; -1 if `choose` chose a condition

    # What a restart changes, in one block of `size` numbers.
    cdef int size
    cdef double* repeats  # how often each row of the timetable has fired, or been passed over
    cdef double* truths  # of the conditions
    cdef double* due  # whether each condition has turned true and waits to fire
    cdef double* motions  # of the breakpoint at which it did
    cdef Watchdog* watchdogs

    cdef Status begin(self) noexcept nogil
    cdef double time_of(self, int row) noexcept nogil
    cdef double next_time(self) noexcept nogil
    cdef void notice(self, const double* motion) noexcept nogil
    cdef int undefined(self) noexcept nogil
    cdef int choose(self, double* motion, Side side, int leader) noexcept nogil
    cdef void strike_off(self, int event) noexcept nogil
    cdef bint piles_up(self, int event) noexcept nogil
    cdef Status act(self, int event, const double* motion) noexcept nogil
