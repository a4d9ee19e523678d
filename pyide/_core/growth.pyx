"""The limit that growing modes set to a step.

Error control cannot see a disturbance that is below the tolerance. A step that is long beside the
period of a mode damps it, even if in truth it grows, and the solution then stays on a branch that
has turned unstable. So the equations are linearised along the solution, and their roots are counted
in the part of the right half plane that the step does not follow. The step is shortened until
there are none.
"""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, ceil, isnan, sqrt

from pyide._core.characteristic cimport Linearisation
from pyide._core.history cimport (
    TERMS, Past, breakpoint_at, coefficients, evaluate_step, larger, provisional, smaller, step_at,
)
from pyide._core.tape cimport Program
from pyide._core.winding cimport UNKNOWN

# The step times the rate, real and imaginary, up to which a method follows a mode. There it damps
# an oscillation by about 1e-5 a radian, and Radau's stability function is well short of its pole.
cdef int HIGH_ORDER = 8
cdef double HIGH_REACH = 4, HIGH_TURN = 2.2
cdef double LOW_REACH = 2.5, LOW_TURN = 0.7

cdef double FOLDS = 1  # a mode that grows by less than e over the span does not matter
cdef double FOLDS_FROM_ROUNDING = 20  # nor by less than e^20, if it starts below rounding
cdef double PRECISION = 1.25  # the factor to which the limit is found
cdef double RELEASE = 4  # a limit that is this far above the step is dropped
cdef double ROUNDS = 8  # of a lag, after which growth that it feeds back counts as lasting
cdef double LAG_TURNS = 1.5  # of a lag's phase, that hold the lowest of its oscillating modes

# When the modes are examined. The steps in between pay for it: so many for each evaluation of the
# matrix, which costs about a twentieth of an implicit step and half of an explicit one.
cdef double WAIT_CALM = 3, WAIT_ALERT = 0.1, WAIT_EXPLICIT = 8
# The share of the time since the last jump that may pass unexamined. Explicit steps damp far less.
cdef double LATENESS = 0.03, LATENESS_EXPLICIT = 0.15
cdef double FORESIGHT = 2  # times the last interval: how far the coefficients are extrapolated
cdef double CAUTION = 1.5  # the factor on their extrapolated change
cdef int FEWEST_UNWATCHED = 30, ENTRIES_A_STEP = 100  # see `steps_unwatched`

# A long step may leap a whole spell of instability, so the coefficients are looked at inside it:
# so often over the span if they follow the time; less often if there are kernels to weigh, or if it
# is only that the modes have had to be counted.
cdef double LOOKS_DRIVEN = 256, LOOKS_COUNTED = 24
cdef double USUAL_COLOURS = 8, USUAL_WORK = 500  # what costs more is done that much less often
cdef double CHANGE_CALM = 0.25, CHANGE_ALERT = 0.02  # of a coefficient, that such a look acts on


cdef bint may_hide_growth(Stepper stepper) noexcept nogil:
    """An explicit step is stable only if it is near to following every mode. A mode that it does
    not follow is then the fastest, and shows in the differences of its stages."""
    return stepper.adaptive and (
        stepper.implicit
        or stepper.fastest > (HIGH_TURN if stepper.order >= HIGH_ORDER else LOW_TURN)
    )


cdef long long steps_unwatched(int states) noexcept nogil:
    """An explicit step damps an oscillation by a tenth at most, so a few hide little. The Jacobian
    of a large model may be dense, and is compiled only when the steps have cost as much."""
    return max(FEWEST_UNWATCHED, <long long> states * states // ENTRIES_A_STEP)


@cython.final
cdef class Growth:
    def __init__(self, Problem problem, Program program, Linearisation form, bint strict):
        self.problem, self.span, self.strict = problem, problem.end - problem.start, strict
        self.matrix = Characteristic(problem, program, form)
        self.winding = Winding(self.matrix)
        self.state = problem.arena.doubles(problem.layout.size)
        self.longest, self.untold_at, self.stranded_at = INFINITY, NAN, NAN
        self.examined_at = self.jumped_at = self.due_at = self.safe_until = problem.start
        self.doubted_since = self.once_too_long = INFINITY
        self.thrift = 1

    cdef bint is_followed(self, Stepper stepper, double h) noexcept nogil:
        """Whether the provisional step is short enough. If not, `longest` is the next to try."""
        cdef double looks = 1, t
        cdef bint due
        cdef int look
        if self.longest == INFINITY and not may_hide_growth(stepper):
            return True
        if self.matrix.form.driven or not self.plain:
            looks = LOOKS_DRIVEN
            if self.matrix.form.kernel.entries or not self.matrix.form.driven:
                looks = LOOKS_COUNTED
            looks /= larger(self.thrift, self.matrix.form.point.colour_count / USUAL_COLOURS)
            looks = ceil(looks * h / self.span)
        self.wait -= 1
        for look in range(1, <int> looks + 1):
            t = self.problem.t + h * look / looks
            due = look == looks and self.is_due(t, h, stepper.implicit)
            if not (due or looks > 1):
                break
            self.matrix.work = 0
            evaluate_step(self.problem.past, provisional(self.problem.past), t,
                          self.problem.layout.blocks, self.state)
            self.matrix.linearise(t, self.state)
            if not due and self.matrix.change() <= (CHANGE_ALERT if self.alert else CHANGE_CALM):
                continue
            self.due_at = INFINITY
            self.reach = HIGH_REACH if stepper.order >= HIGH_ORDER else LOW_REACH
            self.turn = HIGH_TURN if stepper.order >= HIGH_ORDER else LOW_TURN
            if self.strict:
                self.reach = self.turn
            self.update_limit(t, h)
            self.matrix.remember()
            self.examined_at, self.thrift = t, larger(self.matrix.work / USUAL_WORK, 1)
            self.wait = self.matrix.work * (
                (WAIT_ALERT if self.alert else WAIT_CALM) if stepper.implicit else WAIT_EXPLICIT
            )
            if h > PRECISION * self.longest:
                # The growth may begin only late in the step, so the next attempt looks again.
                self.longest = larger(self.longest, h / RELEASE)
                self.examined_step, self.once_too_long = 0, smaller(self.once_too_long, h)
                return False
        return True

    cdef bint is_due(self, double t, double h, bint implicit) noexcept nogil:
        """Whether to examine the end of a step. A slow branch is crossed in a few long steps, so
        those are examined whatever it costs. So are those as long as one that has missed a mode,
        since the solution may return there."""
        cdef double lateness = LATENESS_EXPLICIT
        if implicit:
            lateness = smaller(LATENESS * self.thrift, lateness)
        if self.wait <= 0 or t > self.due_at or h > RELEASE * self.examined_step:
            return True
        return t > self.safe_until and (
            t - self.examined_at > lateness * (t - self.jumped_at)
            or (implicit and h >= self.once_too_long)
        )

    cdef int count_growing(self, double duration) noexcept nogil:
        """The modes at the start of the provisional step that would grow within this time, however
        slowly they turn."""
        self.matrix.linearise(self.problem.t, self.problem.state)
        self.reach = self.turn = FOLDS
        self.resting, self.examined_step = self.leave_out_resting(True), 0
        return max(self.count_missed(duration, FOLDS * self.span / duration), 0)

    cdef void restart(self) noexcept nogil:
        """The solution or its slope has jumped, and so may the coefficients have."""
        self.jumped_at = self.safe_until = self.problem.t

    cdef void update_limit(self, double t, double h) noexcept nogil:
        """Count the modes, unless a cheap bound or the last count shows that there is no need."""
        cdef int resting
        self.plain = self.longest == INFINITY and not self.resting and self.is_plainly_stable(t, h)
        if self.plain:
            self.alert, self.doubted_since = False, INFINITY
            return
        self.doubted_since = smaller(self.doubted_since, self.problem.t)
        cdef bint whole = self.longest < INFINITY or not self.postpone_lags(t, h)
        resting = self.leave_out_resting(True)
        if h > self.examined_step or resting != self.resting or self.matrix.change() > 0:
            self.resting = resting
            self.longest = self.examine(t, h)
        if whole and self.longest == INFINITY:
            self.doubted_since = INFINITY

    cdef bint is_plainly_stable(self, double t, double h) noexcept nogil:
        """Whether the diagonal dominates. If it would still do so after the coefficients had gone
        on changing as they lately have, the next steps need no examination."""
        cdef double ahead = FORESIGHT * (t - self.examined_at)
        if ahead > h and self.matrix.is_dominant(self.turn / ahead, True, CAUTION * FORESIGHT):
            self.examined_step, self.safe_until = ahead, t + ahead
        elif self.matrix.is_dominant(self.turn / h, True, 0):
            self.examined_step = h
        else:
            return False
        return True

    cdef bint postpone_lags(self, double t, double h) noexcept nogil:
        """Leave out the lags that cannot yet have fed growth back, and say whether there are any.
        Coefficients may not last. Until a disturbance has gone round a lag several times, the term
        is a known force, and a step that is no longer than the lag takes it in full."""
        cdef double bound = larger((t - self.doubted_since) / ROUNDS, h / PRECISION)
        if self.matrix.longest_lag < bound:
            return False
        self.due_at = t + ROUNDS * larger(self.matrix.shortest_lag, bound)
        self.matrix.keep_lags_below(bound)
        return True

    cdef int leave_out_resting(self, bint settled) noexcept nogil:
        """States that are exactly at rest stay so, however unstable. Leave out those that have
        always been, and with `settled` those that have come to rest too. Return their number."""
        cdef const double* c = coefficients(provisional(self.problem.past))
        cdef int blocks = self.problem.layout.blocks, count = 0, i, power, k
        cdef size_t size = self.problem.layout.size
        cdef bint moves
        for i in range(self.matrix.states):
            moves = False
            for power in range(1, TERMS):
                for k in range(i * blocks, (i + 1) * blocks):
                    moves |= c[power * size + k] != 0
                if moves:
                    break
            moves = moves or (not settled and self.has_settled(i))
            self.matrix.weights[i] = moves
            count += not moves
        return count

    cdef bint has_settled(self, int state) noexcept nogil:
        """Whether a state has changed since the solution last jumped."""
        cdef const Past* past = self.problem.past
        cdef int point = past.breakpoints.count - 1, i = state * self.problem.layout.blocks
        while point > 0 and point > past.forgotten and breakpoint_at(past, point).order > 0:
            point -= 1
        return self.problem.state[i] != coefficients(
            step_at(past, max(breakpoint_at(past, point).first_step, 0))
        )[i]

    cdef Contour contour(self, double h, double folds) noexcept nogil:
        return Contour(folds / self.span, self.reach / h, self.turn / h)

    cdef int count_missed(self, double h, double folds) noexcept nogil:
        """The growing modes that a step of h does not follow."""
        cdef Contour contour = self.contour(h, folds)
        cdef int count
        self.top, self.winding.neared = contour.frequency, False
        if self.matrix.is_dominant(contour.frequency, True, 0):
            return 0
        self.matrix.refine_kernels()
        self.top = self.winding.dominant_from(contour.frequency)
        count = self.winding.count_outside(&contour, self.top)
        if count == UNKNOWN and self.winding.steepen():
            count = self.winding.count_outside(&contour, self.top)
        return count

    cdef bint misses_growth(self, double t, double h) noexcept nogil:
        """Whether a shorter step is needed. What no step can mend is noted for a warning."""
        cdef int count
        if self.resting and isnan(self.stranded_at):
            if self.leave_out_resting(False) < self.resting:
                count = self.count_missed(h, FOLDS_FROM_ROUNDING)
                self.leave_out_resting(True)
                if count > 0 and count > self.count_missed(h, FOLDS_FROM_ROUNDING):
                    self.stranded_at = t
        count = self.count_missed(h, FOLDS)
        if (count == UNKNOWN or self.winding.is_blunt()) and isnan(self.untold_at):
            self.untold_at = t
        if count > 0 and not self.limited:
            self.limited, self.oscillated = True, count % 2 == 0
        return count > 0

    cdef double examine(self, double t, double h) noexcept nogil:
        """The longest step that follows every growing mode, or infinity if that is above h."""
        cdef double long = h if self.longest == INFINITY else RELEASE * h, short, middle
        if not self.matrix.change():  # coefficients that stay are examined once for all steps
            long = larger(long, self.span)
        cdef bint missed = self.misses_growth(t, long)
        self.examined_step, self.alert = long, self.winding.neared and not missed
        if not missed:
            return INFINITY
        short = self.turn / self.top
        if self.matrix.longest_lag:
            short = larger(short, self.step_for_lags(short))
        while long > PRECISION * short:
            middle = sqrt(long * short)
            if self.count_missed(middle, FOLDS):
                long = middle
            else:
                short = middle
        return short

    cdef double step_for_lags(self, double shortest) noexcept nogil:
        """A lag makes whole series of modes grow, or even endless ones, at much the same rate. It
        is enough to follow the first. Return a step that does, or 0 if the series are stable."""
        cdef double[2] lags = [self.matrix.longest_lag, self.matrix.shortest_lag]
        cdef double step
        cdef Contour contour
        cdef int k
        if self.problem.dynamics.neutral and self.count_missed(shortest, FOLDS) > 0:
            # The series is endless. Any disturbance then grows from one lag to the next.
            return self.turn * lags[1] / (2 * M_PI * LAG_TURNS)
        for k in range(1 + (lags[1] < lags[0])):
            step = self.turn * lags[k] / (2 * M_PI * LAG_TURNS)
            contour = self.contour(step, FOLDS)
            if step > shortest and self.winding.count_inside(&contour) >= 2:
                return step
        return 0
