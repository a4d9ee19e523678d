"""The stored solution: polynomials on steps, and the breakpoints between them."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.string cimport memcpy, memmove, memset

from pyide._core.memory cimport append

import numpy as np

cdef object ndarray = np.ndarray, DOUBLE = np.dtype(float)


cdef double derivative(const double* c, size_t stride, double theta, int order) noexcept nogil:
    """A derivative of a step's polynomial with respect to theta."""
    cdef double total = 0, factor
    cdef int power, k
    for power in range(TERMS - 1, order - 1, -1):
        factor = 1
        for k in range(order):
            factor *= power - k
        total = total * theta + factor * c[power * stride]
    return total


cdef int find_step(const Past* past, double t, int first, int last, int hint) noexcept nogil:
    """The last of the steps first..last that starts by t, or else the first."""
    cdef int middle
    if first <= hint <= last:
        if step_at(past, hint).start <= t:
            if hint == last or t < step_at(past, hint + 1).start:
                return hint
            first = hint + 1
            if first == last or t < step_at(past, first + 1).start:
                return first
        elif hint > first and step_at(past, hint - 1).start <= t:
            return hint - 1
    while first < last:
        middle = last - (last - first) // 2
        if step_at(past, middle).start <= t:
            first = middle
        else:
            last = middle - 1
    return first


cdef int find_segment(const Past* past, double t) noexcept nogil:
    """The last segment that starts by t; -1 before the start."""
    cdef int first = -1, last = past.breakpoints.count - 1, middle
    if last >= 0 and breakpoint_at(past, last).time <= t:
        return last
    while first < last:
        middle = last - (last - first) // 2
        if breakpoint_at(past, middle).time <= t:
            first = middle
        else:
            last = middle - 1
    return first


cdef void evaluate_step(const Past* past, const Step* step, double t, int spacing,
                        double* out) noexcept nogil:
    """Every component or, with a `spacing` of blocks, the solution without its sensitivities."""
    cdef double theta = (t - step.start) / step.width
    cdef const double* c = coefficients(step)
    cdef size_t stride = past.size
    cdef int i = 0
    while i < past.size:
        out[i] = polynomial(c + i, stride, theta)
        i += spacing


cdef void set_taylor(Past* past, double t, double width, const double* state, const double* slope,
                     const double* curvature) noexcept nogil:
    cdef Step* step = provisional(past)
    cdef double* c = coefficients(step)
    cdef int size = past.size, i
    step.start = t
    step.width = width
    memset(c + 2 * size, 0, (TERMS - 2) * size * sizeof(double))
    for i in range(size):
        c[i] = state[i]
        c[size + i] = width * slope[i] if slope[i] - slope[i] == 0 else 0
    if curvature != NULL:
        for i in range(size // past.blocks):
            c[2 * size + i * past.blocks] = width * width * curvature[i] / 2


cdef inline void shift_pair(double* out, const double* source, size_t stride, double shift,
                            double ratio, int terms) noexcept nogil:
    """Horner's shift of two neighbouring polynomials, which one vector instruction serves. A lone
    polynomial is its own neighbour."""
    cdef double[TERMS][2] c
    cdef double scale = 1
    cdef int second = stride > 1, power, j, k
    for power in range(TERMS):
        c[power][0], c[power][1] = source[power * stride], source[power * stride + second]
    for power in range(TERMS):
        for j in range(TERMS - 2, power - 1, -1):
            for k in range(2):
                c[j][k] += shift * c[j + 1][k]
        out[power * stride] = scale * c[power][0] if power < terms else 0
        out[power * stride + second] = scale * c[power][1] if power < terms else 0
        scale *= ratio


cdef void extrapolate(Past* past, const Step* source, double t, double width) noexcept nogil:
    """Continue a polynomial from t. Far outside its step the high terms are noise, and are cut."""
    cdef Step* target = provisional(past)
    cdef double shift = (t - source.start) / source.width, ratio = width / source.width
    cdef int terms = TERMS if ratio < 2.5 else 4 if ratio < 20 else 2
    cdef size_t size = past.size, i = 0
    while i < size:  # the last pair overlaps the one before
        i = min(i, size - min(size, <size_t> 2))
        shift_pair(coefficients(target) + i, coefficients(source) + i, size, shift, ratio, terms)
        i += 2
    target.start = t
    target.width = width


cdef void forget(Past* past, int count) noexcept nogil:
    """Drop the oldest steps. Breakpoints stay, because modes count them."""
    cdef Breakpoint* point
    cdef int k
    past.steps.count -= count
    past.version += 1
    memmove(past.steps.data, step_at(past, count), past.steps.count * past.steps.item_size)
    for k in range(max(past.forgotten, 0), past.breakpoints.count):
        point = breakpoint_at(past, k)
        if point.first_step <= count:
            past.forgotten = k
        point.first_step = max(point.first_step - count, 0)


cdef bint commit(Past* past, double end) noexcept nogil:
    """Finish the provisional step at `end`. The caller must then fill the new one."""
    cdef Step* step = <Step*> append(past.steps)
    if step == NULL:
        return False
    step.start = end
    past.version += 1
    return True


cdef bint same_motion(const double* a, const double* b, int blocks) noexcept nogil:
    cdef int k
    for k in range(1, blocks):
        if fabs(a[k] - b[k]) > 1e-9 * (fabs(a[k]) + fabs(b[k])):
            return False
    return True


cdef bint add_breakpoint(Past* past, double time, int order, const double* motion) noexcept nogil:
    """Breakpoints that coincide are one, unless a change of parameters would part them.

    Then a segment of no length lies between them, holding the values after the first alone:
    later crossings need each one's share of the jump.
    """
    cdef Breakpoint* point
    past.version += 1
    if past.breakpoints.count:
        point = breakpoint_at(past, past.breakpoints.count - 1)
        if point.first_step == past.steps.count - 1:
            if same_motion(motion, motion_of(point), past.blocks):
                point.order = min(point.order, order)
                return True
            if not commit(past, time):
                return False
            memcpy(provisional(past), step_at(past, past.steps.count - 2), past.steps.item_size)
    point = <Breakpoint*> append(past.breakpoints)
    if point == NULL:
        return False
    point.time = time
    point.order = order
    point.first_step = past.steps.count - 1
    memcpy(motion_of(point), motion, past.blocks * sizeof(double))
    motion_of(point)[0] = time
    return True


cdef class History:
    """The owner of a Past. Once its solve has ended, nothing changes it."""

    def __cinit__(self, int size, int blocks, double start):
        self.arena = Arena()
        self.past.start, self.past.forgotten = start, -1
        self.past.size = size
        self.past.blocks = blocks
        self.past.steps = self.arena.buffer(sizeof(Step) + TERMS * sizeof(double) * size)
        self.past.breakpoints = self.arena.buffer(sizeof(Breakpoint) + blocks * sizeof(double))
        if append(self.past.steps) == NULL:
            raise MemoryError()
        memset(provisional(&self.past), 0, self.past.steps.item_size)
        provisional(&self.past)[0] = Step(start, 1)

    @property
    def nbytes(self):
        return self.past.steps.count * self.past.steps.item_size

    def mesh(self, int count):
        """A read-only array: the times at which steps start or end, each once, and then a row for
        each of the first `count` states."""
        cdef const Past* past = &self.past
        cdef int steps = past.steps.count, column = 0, k, i
        cdef size_t columns = 1
        cdef const Step* step
        for k in range(1, steps):
            columns += step_at(past, k).start > step_at(past, k - 1).start
        cdef bytes data = PyBytes_FromStringAndSize(NULL, (1 + count) * columns * sizeof(double))
        cdef double* out = <double*> <char*> data
        for k in range(steps):
            step = step_at(past, k)
            if k + 1 < steps and step_at(past, k + 1).start <= step.start:
                continue
            out[column] = step.start
            step = step_at(past, step_holding(past, step.start, k))
            for i in range(count):
                out[(1 + i) * columns + column] = coefficients(step)[i * past.blocks]
            column += 1
        return ndarray((1 + count, columns), DOUBLE, data)

    def sample(self, const double[::1] times, int first, int stride, int count):
        """`count` components, `stride` apart, at times within the span: one row a component."""
        values = np.empty((count, times.shape[0]))
        cdef double[:, ::1] out = values
        cdef const Past* past = &self.past
        cdef const Step* step
        cdef const double* c
        cdef int i, index = 0
        cdef Py_ssize_t k
        cdef double t, theta
        with nogil:
            for k in range(times.shape[0]):
                t = times[k]
                index = step_holding(past, t, index)
                step = step_at(past, index)
                theta = larger(0, (t - step.start) / step.width)
                c = coefficients(step) + first
                for i in range(count):
                    out[i, k] = polynomial(c + i * stride, past.size, theta)
        return values

    def gather(self, const double[::1] times, const int[::1] states, int count):
        """For each pair of a time within the span and a state, a row of its first blocks."""
        cdef const Past* past = &self.past
        cdef bytes data = PyBytes_FromStringAndSize(NULL, times.shape[0] * count * sizeof(double))
        cdef double* out = <double*> <char*> data
        cdef const Step* step
        cdef int index = 0, i
        cdef Py_ssize_t k
        for k in range(times.shape[0]):
            index = step_holding(past, times[k], index)
            step = step_at(past, index)
            for i in range(count):
                out[k * count + i] = polynomial(
                    coefficients(step) + states[k] * past.blocks + i, past.size,
                    larger(0, (times[k] - step.start) / step.width),
                )
        return ndarray((times.shape[0], count), DOUBLE, data)

    def arrays(self):
        """One row a step (start, width, coefficients); one a breakpoint (order, step, motion)."""
        cdef const Past* past = &self.past
        cdef const Breakpoint* point
        cdef double[:, ::1] steps = np.empty((past.steps.count, 2 + TERMS * past.size))
        cdef double[:, ::1] points = np.empty((past.breakpoints.count, 2 + past.blocks))
        memcpy(&steps[0, 0], past.steps.data, past.steps.count * past.steps.item_size)
        for k in range(past.breakpoints.count):
            point = breakpoint_at(past, k)
            points[k, 0] = point.order
            points[k, 1] = point.first_step
            memcpy(&points[k, 2], motion_of(point), past.blocks * sizeof(double))
        return np.asarray(steps), np.asarray(points)

    @staticmethod
    def from_arrays(const double[:, ::1] steps, const double[:, ::1] points):
        cdef History history = History(
            (steps.shape[1] - 2) // TERMS, points.shape[1] - 2, steps[0, 0]
        )
        cdef Past* past = &history.past
        cdef Breakpoint* point
        for k in range(steps.shape[0]):
            if k and not commit(past, 0):
                raise MemoryError()
            memcpy(provisional(past), &steps[k, 0], past.steps.item_size)
        for k in range(points.shape[0]):
            point = <Breakpoint*> append(past.breakpoints)
            if point == NULL:
                raise MemoryError()
            point[0] = Breakpoint(points[k, 2], <int> points[k, 0], <int> points[k, 1])
            memcpy(motion_of(point), &points[k, 2], past.blocks * sizeof(double))
        return history
