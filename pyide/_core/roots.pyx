"""Finding breakpoints on the smooth extension (ZivariPiran 2009, section 2.3)."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, isnan, sqrt
from libc.string cimport memcpy

from pyide._core.enclosure cimport enclose_in_time
from pyide._core.history cimport evaluate_step, larger, provisional, resolution, smaller
from pyide._core.intervals cimport STEP_REACH, Sampling, sample_inputs, sampling_with
from pyide._core.operands cimport clear_operands, note_operands, samples_resolve
from pyide._core.tape cimport LAG, note_blind_spot, poll


cdef inline bint outside(const Watched* item, double g) noexcept nogil:
    return item.active and (isnan(g) != item.undefined or g < item.floor or g > item.ceiling)


cdef inline bint may_dip(double first, double second, double bulge) noexcept nogil:
    """Whether a parabola with these heights at its ends, and this bulge, goes below zero."""
    return sqrt(bulge) > sqrt(first) + sqrt(second)


cdef bint resolved(const Watched* item, double a, double m, double b) noexcept nogil:
    """Whether three samples show all that g does to its thresholds between them."""
    cdef double bulge = fabs(a - 2 * m + b)  # twice what a parabola through them has
    if not item.active or not isfinite(bulge) or bulge <= 100 * item.rounding:
        return True  # noise would never be resolved
    if outside(item, m) or outside(item, b):
        return bulge <= fabs(b - a) / 4
    if bulge > 0.05 * smaller(larger(a, b) - item.floor, item.ceiling - smaller(a, b)):
        return False  # far from a threshold too, g must not swing unseen
    return not (
        may_dip(a - item.floor, m - item.floor, bulge)
        or may_dip(m - item.floor, b - item.floor, bulge)
        or may_dip(item.ceiling - a, item.ceiling - m, bulge)
        or may_dip(item.ceiling - m, item.ceiling - b, bulge)
    )


@cython.final
cdef class Watch:
    def __init__(self, Problem problem, Switches switches):
        cdef int k
        self.problem, self.switches = problem, switches
        self.items = <Watched*> problem.arena.take(switches.count * sizeof(Watched))
        for k in range(switches.count):
            if not switches.table[k].timed:
                self.items[self.count].switch = k
                self.count += 1
        self.left = problem.arena.doubles(8 * self.count + problem.layout.size)
        self.bounds = <Interval*> problem.arena.take(2 * self.count * sizeof(Interval))
        self.middle, self.right = self.left + 2 * self.count, self.left + 4 * self.count
        self.probe, self.state = self.left + 6 * self.count, self.left + 8 * self.count

    cdef void restart(self) noexcept nogil:
        cdef Watched* item
        cdef double g
        cdef int w
        self.restarted = self.problem.t
        for w in range(self.count):
            item = &self.items[w]
            item.active = not self.switches.levels[item.switch].size < 0
            item.undefined = isnan(self.problem.modes[item.switch])
            g = self.switches.levels[item.switch].g
            if not fabs(g - item.g) < self.problem.rtol * item.farthest:
                item.farthest = 0
            item.g, item.rate = g, self.switches.rate(item.switch)
        self.restart_bounds()

    cdef void restart_bounds(self) noexcept nogil:
        cdef int w
        for w in range(self.count):
            self.items[w].low = self.switches.bound(self.items[w].switch, 0)
            self.items[w].high = self.switches.bound(self.items[w].switch, 1)

    cdef bint has_closed_in(self, int w) noexcept nogil:
        """After a step: whether a g is nearer to a threshold than the errors of its way there."""
        cdef Watched* item = &self.items[w]
        cdef double gap = smaller(fabs(item.g - item.low), fabs(item.high - item.g))
        cdef double size = item.rounding / (4 * DBL_EPSILON)
        if gap >= item.farthest:
            item.farthest, item.farthest_at = gap, self.problem.t
        return item.active and gap < self.problem.rtol * smaller(item.farthest, size)

    cdef double expected(self, bint lags_only) noexcept nogil:
        """The time left until the first flip, if every g goes straight on."""
        cdef double first = INFINITY, time
        cdef const Watched* item
        cdef int w
        for w in range(self.count):
            item = &self.items[w]
            if item.active and (not lags_only or self.switches.table[item.switch].kind == LAG):
                time = ((item.high if item.rate > 0 else item.low) - item.g) / item.rate
                if 0 < time < first:
                    first = time
        return first

    cdef void sample(self, double t, double* out) noexcept nogil:
        evaluate_step(self.problem.past, provisional(self.problem.past), t,
                      self.problem.layout.blocks, self.state)
        self.problem.evaluate(self.problem.dynamics.functions.watched, t, self.state, out)
        note_operands(self.problem.machine, self.problem.dynamics.functions.watched)

    cdef bint may_hide(self, double a, double b) noexcept nogil:
        """Whether any g could reach a threshold by a pulse between the samples of a panel.

        An integral is bounded by its samples so far. If that leaves a doubt, it is bounded by those
        of this panel alone, or else no panel would be short enough."""
        cdef int k
        if not self.leaves_doubt(a, b):
            return False
        if self.problem.machine.quadratures == NULL:
            return True
        clear_operands(self.problem.machine, self.problem.dynamics.functions.watched)
        for k in range(3):
            self.sample(a + k * (b - a) / 2, self.probe)
        return self.leaves_doubt(a, b)

    cdef bint leaves_doubt(self, double a, double b) noexcept nogil:
        cdef int function = self.problem.dynamics.functions.watched, w
        cdef Sampling sampling = sampling_with(STEP_REACH)
        cdef const Watched* item
        cdef Interval g
        sample_inputs(&sampling, (b - a) / (self.problem.end - self.problem.start))
        if b - a < 4 * resolution(self.problem.past, b) or samples_resolve(
            self.problem.machine, function, &sampling
        ):
            return False
        enclose_in_time(self.problem.machine, function, a, b, &sampling, self.bounds)
        if sampling.flat_input >= 0:
            note_blind_spot(self.problem.machine, sampling.flat_input, a, b)
        for w in range(self.count):
            item, g = &self.items[w], self.bounds[w]
            if item.active and g.hidden > 100 * item.rounding:
                if g.low < item.floor or g.high > item.ceiling:
                    return True
        return False

    cdef Root scan(self, double end, bint stalled) noexcept nogil:
        """The first root after the current time. `stalled`: the last one gained no time."""
        cdef double a = self.problem.t, longest = (end - a) / 2, b, m, size
        cdef double shortest = larger(1e-8 * longest, 4 * resolution(self.problem.past, end))
        cdef double least = DBL_EPSILON * longest
        cdef Root root = Root(end, -1, 0, False)
        cdef Watched* item
        cdef bint fine
        cdef int w, panels = 0
        clear_operands(self.problem.machine, self.problem.dynamics.functions.watched)
        self.sample(a, self.left)
        for w in range(self.count):
            item, size = &self.items[w], self.left[self.count + w]
            item.rounding = 4 * DBL_EPSILON * size if isfinite(size) else 0
            item.floor = smaller(item.low, self.left[w]) - item.rounding
            item.ceiling = larger(item.high, self.left[w]) + item.rounding
        self.stride = self.stride or longest
        while a < end and root.switch < 0:
            b = a + larger(smaller(self.stride, longest), 2 * resolution(self.problem.past, a))
            b = end if b > end - 0.1 * (b - a) else b
            m = (a + b) / 2
            self.sample(m, self.middle)
            self.sample(b, self.right)
            panels += 1
            if panels % 256 == 0 and poll(self.problem.machine):
                break
            fine = True
            for w in range(self.count):
                fine &= resolved(&self.items[w], self.left[w], self.middle[w], self.right[w])
            if (not fine and b - a > 2 * shortest) or (b - a > least and self.may_hide(a, b)):
                self.stride = (b - a) / 2
                continue
            self.stride = larger(self.stride, 2 * (b - a))
            root = self.first_root(a, m, self.left, self.middle, stalled)
            if root.switch < 0:
                root = self.first_root(m, b, self.middle, self.right, stalled)
            for w in range(self.count):
                item = &self.items[w]
                item.g = self.right[w]
                item.rate = (self.left[w] - 4 * self.middle[w] + 3 * self.right[w]) / (b - a)
            memcpy(self.left, self.right, self.count * sizeof(double))
            a = b
        return root

    cdef Root first_root(self, double a, double b, const double* at_a, const double* at_b,
                         bint stalled) noexcept nogil:
        cdef Root root = Root(b, -1, 0, False)
        cdef const Watched* item
        cdef double level, time
        cdef int w, direction
        cdef bint leaving
        for w in range(self.count):
            item = &self.items[w]
            if not outside(item, at_b[w]):
                continue
            direction = (at_b[w] > item.ceiling) - (at_b[w] < item.floor)
            level = item.high if direction > 0 else item.low
            time = a
            if direction == 0 or direction * (at_a[w] - level) < 0:
                time = self.locate(w, a, b, at_a[w], at_b[w], level, 0)
            else:
                # It stands on its threshold. If it is leaving, the root to find is its return.
                leaving = a == self.restarted and direction * self.switches.rate(item.switch) < 0
                if leaving or stalled:
                    level = item.ceiling if direction > 0 else item.floor
                    level += 4 * DBL_EPSILON * (at_b[w] - at_a[w])
                    time = self.locate(w, a, b, at_a[w], at_b[w], level, 0)
            if root.switch < 0 or time < root.time:
                root = Root(time, item.switch, direction, False)
        return root

    cdef double locate(self, int w, double a, double b, double g_a, double g_b, double level,
                       double speed) noexcept nogil:
        """The first time at which g has reached level + speed * t, by the Illinois method."""
        cdef double f_a = g_a - level - speed * a, f_b = g_b - level - speed * b, t, f
        cdef bint edge = isnan(g_a) or isnan(g_b), rising = f_b > f_a
        cdef int iteration, kept = 0
        for iteration in range(200):
            t = a + (b - a) * f_a / (f_a - f_b)
            if not a < t < b or iteration % 8 == 7:
                t = a + (b - a) / 2
                if not a < t < b:
                    break
            self.sample(t, self.probe)
            f = self.probe[w] - level - speed * t
            if f == 0 and not edge:
                return t
            if isnan(self.probe[w]) != isnan(g_a) if edge else isnan(f) or (f > 0) == rising:
                b, f_b, f_a, kept = t, f, f_a / 2 if kept > 0 else f_a, 1
            else:
                a, f_a, f_b, kept = t, f, f_b / 2 if kept < 0 else f_b, -1
        return b

    cdef Root overtaking(self, double end) noexcept nogil:
        """Where a lag turned negative, if one clearly has by `end`."""
        cdef double t = self.problem.t, near, g
        cdef int w, k
        self.switches.steps += 1
        for w in range(self.count):
            k = self.items[w].switch
            if not self.items[w].active or self.switches.table[k].kind != LAG:
                continue
            near = 2 * resolution(self.problem.past, end)
            g = self.items[w].g
            self.switches.note_lag(end - g)
            if g > end + near and g > end + near + self.switches.leeway(k):
                self.sample(t, self.probe)
                if self.probe[w] < t:
                    t = self.locate(w, t, end, self.probe[w], g, 0, 1)
                return Root(t, k, 1, True)
        return Root(end, -1, 0, False)
