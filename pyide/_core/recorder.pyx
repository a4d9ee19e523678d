"""Output at given times, with memory that stays flat."""

cimport cython

from pyide._core.history cimport (
    Past, Step, coefficients, find_step, forget, larger, polynomial, resolution, step_at,
    step_holding,
)

cdef enum:
    LEAST_KEPT = 32  # steps

cdef double MARGIN = 1.5  # times the longest lag so far is kept, since lags may grow


@cython.final
cdef class Recorder:
    """Fills out[block, state, time], whose times are contiguous. `order` sorts the times."""

    def __init__(self, const double[::1] times, const Py_ssize_t[::1] order, double[:, :, :] out,
                 bint forgets):
        self.arrays = (times, order, out)
        self.times, self.order, self.out = &times[0], &order[0], &out[0, 0, 0]
        self.count, self.states = times.shape[0], out.shape[1]
        self.block_stride = out.strides[0] // <Py_ssize_t> sizeof(double)
        self.state_stride = out.strides[1] // <Py_ssize_t> sizeof(double)
        self.forgets, self.next_check = forgets, 2 * LEAST_KEPT

    def recorded(self):
        """The times, and what was recorded at them."""
        return self.arrays[0], self.arrays[2]

    cdef void record(self, Problem problem, bint finished) noexcept nogil:
        """The current time itself waits until the end, for an event may yet change it."""
        cdef const Past* past = problem.past
        cdef const Step* step
        cdef double t, near = resolution(past, problem.t), theta
        cdef int index = 0, block, i
        cdef Py_ssize_t k
        while self.done < self.count:
            k = self.order[self.done]
            t = self.times[k]
            if t > problem.t + (2 * near if finished else -2 * near):
                return
            index = step_holding(past, t, index)
            step = step_at(past, index)
            theta = larger(0, (t - step.start) / step.width)
            for block in range(past.blocks):
                for i in range(self.states):
                    self.out[block * self.block_stride + i * self.state_stride + k] = polynomial(
                        coefficients(step) + i * past.blocks + block, past.size, theta
                    )
            self.done += 1

    cdef void keep_up(self, Problem problem, Switches switches) noexcept nogil:
        cdef Past* past = problem.past
        cdef int last = past.steps.count - 1, needless
        if not self.forgets or past.steps.count < self.next_check or problem.dynamics.endless:
            return
        self.record(problem, False)
        self.longest = larger(self.longest, switches.longest_lag())
        needless = find_step(past, problem.t - MARGIN * self.longest, 0, last, -1) - LEAST_KEPT
        if needless > 0:
            forget(past, needless)
        self.next_check = past.steps.count + past.steps.count // 2 + LEAST_KEPT
