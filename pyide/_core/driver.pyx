"""The one loop that joins a stepper, the controller, the history and the breakpoints."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, isnan
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from pyide._core.blur cimport Blur
from pyide._core.breakpoints cimport Breakpoints
from pyide._core.controller cimport Controller
from pyide._core.dynamics cimport (
    BREAKPOINTS_PILE_UP, FINISHED, FUTURE_ARGUMENT, HALTED, LEAPS_POLE, NEEDS_GROWTH,
    NEEDS_LOWER_TOLERANCES, NEEDS_STIFF_STEPPER, NEEDS_TRUE_KERNELS, NOT_FINITE, NO_CONTINUATION,
    NO_CONVERGENCE, RUNNING, SINGULAR_RATE, STEP_TOO_SMALL, STOPPED, TOO_MANY_STEPS, Problem,
    Status,
)
from pyide._core.events cimport Events
from pyide._core.growth cimport Growth, may_hide_growth, steps_unwatched
from pyide._core.history cimport (
    commit, evaluate_step, larger, provisional, resolution, set_taylor, smaller,
)
from pyide._core.inspection cimport Inspector
from pyide._core.lulls cimport Lull
from pyide._core.recorder cimport Recorder
from pyide._core.roots cimport Root, Watch
from pyide._core.saturation cimport Saturation
from pyide._core.singularities cimport SingularStep
from pyide._core.spikes cimport Spikes
from pyide._core.stepper cimport ESTIMATED, UNCONVERGED, UNDEFINED, Outcome, Stepper
from pyide._core.switches cimport Switches
from pyide._core.tape cimport (
    DIVERGENT_INTEGRAL, NO_FAULT, Fault, Machine, Range, all_finite, note, poll,
)
from pyide._core.tolerances cimport Tolerances

cdef enum:
    STALLS = 200  # restarts in a row that gain next to no time
    CHATTER = 100  # doubtful flips, which cost more than lower tolerances would
    PATIENCE = 15  # steps that must look stiff, or not, before the method changes

# Step times eigenvalue, from which stability holds an explicit step back. At tight tolerances an
# eigenvalue does so earlier, which shows in its being far above the solution's own pace.
cdef double STIFF = 2.5
cdef double STABLE = 4  # the same, up to which it is safe if growth holds the step back anyway
cdef double STIFF_FOLDS = 100  # the fastest rate times the span, from which a solve counts as stiff
cdef double RETREAT = 0.9  # of a step that is given up: the longest that the next may be
cdef double CREEP = 64  # resolutions of time, within which a singular point counts as reached
cdef double ONSET_LENGTH = 1000  # in reaches of `creep`: how long after a breakpoint an onset lasts
cdef double WORTH_SWITCHING = 300  # explicit steps that would remain
# In resolutions of time: the gain that is next to none for any restart, and for a located root,
# which the errors of the solution blur.
cdef double STALLED = 4
cdef double STALLED_ROOT = 3e4


@cython.final
cdef class Driver:
    """With `switching`, `run` asks for a stiff stepper when it first needs one. It asks for
    `growth` when explicit steps have been long enough to hide a growing mode."""

    cdef readonly Problem problem
    cdef Stepper stepper, spare
    cdef Controller controller
    cdef Switches switches
    cdef Watch watch
    cdef readonly Blur blur
    cdef readonly Tolerances tolerances
    cdef Inspector inspector
    cdef SingularStep singular_step
    cdef readonly Events events
    cdef readonly Breakpoints breakpoints
    cdef readonly Status status
    cdef readonly long long steps, rejected
    cdef long long max_steps
    cdef double stop  # the next time known ahead at which a step must end
    cdef bint stop_is_breakpoint  # and not merely the end
    cdef double last_restart
    cdef int stalls, last_root
    cdef int doubtful_flips  # of conditions whose two sides were equal within the tolerances
    cdef bint begun, switching, stiff
    cdef int suspicion, patience
    cdef readonly Recorder recorder  # or None
    cdef public Growth growth  # or None
    cdef long long unwatched  # steps that might have hidden a growing mode
    cdef bint growth_asked
    cdef readonly Spikes spikes  # None unless there are sensitivities to hold to the tolerance
    cdef Lull lull  # None if the caller has stated the tolerances
    cdef Saturation saturation  # None with fixed steps
    cdef readonly double departed_at  # when a growing mode first ended a lull; or NaN
    cdef readonly bint departed_straight  # whether that mode did not oscillate
    cdef readonly double stiffness  # the sum of the stepper's, over the steps that outrun a mode

    def __init__(self, Problem problem, Tolerances tolerances, Stepper stepper, bint switching,
                 long long max_steps, double max_step, int steps, Recorder recorder, magnitudes):
        self.tolerances, self.inspector = tolerances, Inspector(problem, tolerances)
        self.problem, self.stepper, self.recorder = problem, stepper, recorder
        self.switching, self.max_steps, self.patience = switching, max_steps, PATIENCE
        self.controller = Controller(problem, max_step, steps, stepper.looks_back)
        self.singular_step = SingularStep(problem)
        self.lull = Lull(problem) if tolerances.by_default and not steps else None
        self.saturation = None if steps else Saturation(problem, tolerances)
        if steps:
            problem.spreads = None
        elif problem.layout.blocks > 1 and problem.slack == 1:
            self.spikes = Spikes(problem)
        self.departed_at = NAN
        self.switches = Switches(problem)
        self.watch = Watch(problem, self.switches)
        self.blur = Blur(problem, self.switches)
        self.events = Events(problem)
        self.breakpoints = Breakpoints(
            problem, self.switches, self.events, magnitudes, max(stepper.order, 6)
        )

    def run(self, Stepper stiff=None):
        """Go on until the end, a failure, or the need for `stiff`. `status` says which."""
        if stiff is not None:
            self.spare = stiff
        with nogil:
            self.proceed()
        self.problem.evaluator.check()

    @property
    def needs_stiff_stepper(self):
        return self.status == NEEDS_STIFF_STEPPER

    @property
    def needs_growth(self):
        return self.status == NEEDS_GROWTH

    @property
    def succeeded(self):
        return self.status == FINISHED or self.status == STOPPED

    @property
    def was_stiff(self):
        """Whether a fast rate may have turned the states' small errors into large ones."""
        return self.stiffness > STIFF_FOLDS

    @property
    def was_coarse(self):
        """Whether a step has resolved a state's value, but not how that curves."""
        return self.lull is not None and self.lull.was_coarse

    @property
    def stranded_at(self):
        """When a state was found within rounding of an equilibrium that is unstable; or NaN."""
        if self.growth is not None and not isnan(self.growth.stranded_at):
            return self.growth.stranded_at
        if self.saturation is None or self.departed_straight:  # which has a warning of its own
            return NAN
        return self.saturation.lost_at

    @property
    def is_clear(self):
        """Whether it has succeeded with no doubt about its tolerances or what its steps missed."""
        cdef Range blind_spot = self.problem.machine.blind_spot
        return (
            self.status in (FINISHED, STOPPED) and blind_spot.high <= blind_spot.low
            and (self.growth is None or isnan(self.growth.untold_at)) and isnan(self.stranded_at)
            and not (self.tolerances.following and self.tolerances.in_doubt)
            and isnan(self.departed_at) and isnan(self.blur.first)
            and not self.tolerances.has_been_loud()
            and (self.spikes is None or not self.spikes.in_doubt(self.tolerances.scales))
        )

    cdef void proceed(self) noexcept nogil:
        if not self.begun:
            self.status = self.begin()
        if self.status == NEEDS_GROWTH:
            self.status = RUNNING
        while self.status == RUNNING or (
            self.status == NEEDS_STIFF_STEPPER and self.spare is not None
        ):
            if self.status == NEEDS_STIFF_STEPPER:
                self.change_method()
            self.status = self.advance()
            if self.recorder is not None:
                self.recorder.keep_up(self.problem, self.switches)
        if (self.status == FINISHED or self.status == STOPPED) and self.tolerances.in_debt():
            self.status = SINGULAR_RATE
        set_taylor(self.problem.past, self.problem.t, 1, self.problem.state, self.problem.slope,
                   NULL)
        if self.recorder is not None and self.status not in (NEEDS_STIFF_STEPPER, NEEDS_GROWTH):
            self.recorder.record(self.problem, True)

    cdef void change_method(self) noexcept nogil:
        with gil:  # for the reference counts alone
            self.stepper, self.spare = self.spare, self.stepper
        self.stepper.restart(0)
        self.stiff, self.suspicion = not self.stiff, 0

    cdef Status begin(self) noexcept nogil:
        self.begun, self.last_restart = True, -INFINITY
        self.tolerances.begin()
        cdef Status status = self.resume(self.breakpoints.begin())
        if status == RUNNING:
            self.controller.begin(self.stepper.exponent, self.stop)
            self.controller.h = smaller(self.controller.h, self.controller.longest)
        return status

    cdef Status resume(self, Status status) noexcept nogil:
        """After a restart: see whether the solution can go on, and find the next stop."""
        cdef double t = self.problem.t
        self.take_in_state()
        if status != RUNNING:
            return status
        if t >= self.problem.end:
            return FINISHED
        if self.switches.ahead_of_time() >= 0:
            return FUTURE_ARGUMENT
        if not all_finite(self.problem.state, self.problem.layout.size):
            return NOT_FINITE
        self.stepper.restart(self.breakpoints.order)
        self.watch.restart()
        if self.growth is not None and self.breakpoints.order <= 1:
            self.growth.restart()
        if self.lull is not None and self.breakpoints.order <= 1:
            self.lull.weight = self.lull.has_ended = 0  # whatever follows, the jump has seeded it
        self.plan_stop()
        if not all_finite(self.problem.slope, self.problem.layout.size):
            return self.leave_singular_point()
        return RUNNING

    cdef Status leave_singular_point(self) noexcept nogil:
        """A rate is not finite at this instant, but may be integrable."""
        cdef double end
        cdef Fault fault = self.problem.machine.fault
        if self.controller.steps or fault not in (NO_FAULT, DIVERGENT_INTEGRAL):
            return NOT_FINITE
        end = self.singular_step.leave(self.stop)
        return NOT_FINITE if isnan(end) else self.take_singular_step(end)

    cdef Status take_singular_step(self, double end) noexcept nogil:
        cdef double t = self.problem.t
        self.tolerances.borrow(self.singular_step.errors)
        evaluate_step(self.problem.past, provisional(self.problem.past), end, 1, self.problem.state)
        if not self.commit_step(end):
            return HALTED
        self.problem.refresh()
        self.stepper.restart(0)
        self.controller.h = larger((end - t) / 2, CREEP * resolution(self.problem.past, end))
        return RUNNING if all_finite(self.problem.slope, self.problem.layout.size) else NOT_FINITE

    cdef void plan_stop(self) noexcept nogil:
        """Of times a rounding error apart, the end comes first, and then an event's."""
        cdef double event = self.events.next_time(), flip = self.switches.next_flip()
        cdef double t = self.problem.t
        cdef double near = resolution(self.problem.past, smaller(event, self.problem.end))
        self.stop = event if event <= flip + near else flip
        self.stop = larger(self.stop, t + resolution(self.problem.past, t))
        self.stop_is_breakpoint = self.stop <= self.problem.end + near
        if self.stop >= self.problem.end - near:
            self.stop = self.problem.end

    cdef Status advance(self) noexcept nogil:
        """One attempt, and whatever follows from it."""
        cdef double t = self.problem.t, h = self.controller.h, end, ahead
        cdef Outcome outcome
        if self.steps + self.rejected >= self.max_steps:
            return TOO_MANY_STEPS
        if poll(self.problem.machine):
            return HALTED
        h = self.stepper.shape(h)
        if not self.controller.steps:
            ahead = self.watch.expected(not self.controller.rejected)
            h = smaller(h, larger(ahead * (1 if self.controller.rejected else 1.1), 0.01 * h))
        end = self.controller.target(larger(h, resolution(self.problem.past, t) / 2), self.stop)
        h = end - t
        self.problem.machine.fault = NO_FAULT
        outcome = self.stepper.attempt(h)
        if outcome == ESTIMATED and self.stepper.error <= 1:
            if self.lull is not None and self.lull.has_ended:
                self.examine_departure()
            if self.growth is not None and not self.growth.is_followed(self.stepper, h):
                self.rejected += 1
                self.controller.h, self.controller.rejected = self.growth.longest, True
                return (
                    RUNNING if self.controller.h >= resolution(self.problem.past, t) / 2
                    else STEP_TOO_SMALL
                )
            return self.finish_step(end)

        self.rejected += 1
        if self.controller.steps:
            return NOT_FINITE if outcome == UNDEFINED else NO_CONVERGENCE
        if outcome != UNDEFINED:
            self.tolerances.after_attempt(self.stepper, h, self.controller.rejected)
        self.controller.reject(h, self.stepper.error if outcome == ESTIMATED else INFINITY,
                               self.stepper.exponent)
        if outcome == UNCONVERGED and not self.stiff and self.suspects_stiffness(3):
            return NEEDS_STIFF_STEPPER
        if self.controller.h < resolution(self.problem.past, t) / 2:
            return self.creep(outcome)
        return RUNNING

    cdef void examine_departure(self) noexcept nogil:
        """A lull has ended. Modes that oscillate come in pairs."""
        cdef double duration = self.problem.t - self.lull.began
        cdef int growing = 0 if self.growth is None else self.growth.count_growing(duration)
        self.lull.has_ended = False
        if growing and isnan(self.departed_at):
            self.departed_at = self.problem.t
            self.departed_straight = growing % 2 and not self.growth.oscillated

    cdef Status creep(self, Outcome outcome) noexcept nogil:
        """No step succeeds. If a breakpoint is within rounding, the branch may just end there, or
        a rate be infinite."""
        cdef double t = self.problem.t, reach = CREEP * resolution(self.problem.past, t)
        cdef double end = smaller(t + reach, self.stop)
        cdef Root root = Root(end, -1, 0, False)
        cdef double since_breakpoint = t - larger(self.last_restart, self.problem.start)
        cdef Machine saved = self.problem.machine[0]
        if self.problem.spreads is not None and self.problem.spreads.give_up():
            self.controller.h = reach
            return RUNNING
        cdef double empty = self.singular_step.run_out(end - t)
        if empty < self.stop:
            return self.run_out(empty)
        self.problem.machine.fault = saved.fault
        set_taylor(self.problem.past, t, reach, self.problem.state, self.problem.slope, NULL)
        if self.watch.count:
            root = self.watch.scan(end, False)
        if (root.switch >= 0 or end == self.stop) and (
            self.singular_step.reach(root.time) if root.time > t else outcome == UNDEFINED
        ):
            if root.time > t:
                self.tolerances.borrow(self.singular_step.errors)
            self.controller.h = 1e-6 * (self.problem.end - self.problem.start)
            return self.arrive(root, False)
        note(self.problem.machine, saved.fault, saved.fault_detail, saved.fault_argument)
        if outcome != UNDEFINED and since_breakpoint < reach * ONSET_LENGTH and (
            self.tolerances.allow_onset(self.stepper.state)
        ):
            self.controller.h = reach
            return RUNNING
        if self.switching and not self.stiff and outcome == UNCONVERGED:
            self.controller.h = 1e-6 * (self.problem.end - self.problem.start)
            return NEEDS_STIFF_STEPPER
        if outcome == UNCONVERGED:
            return NO_CONVERGENCE
        return NOT_FINITE if outcome == UNDEFINED else STEP_TOO_SMALL

    cdef Status run_out(self, double end) noexcept nogil:
        """Take the step on which a state comes to rest at zero. Conditions on it then have no speed
        to go by."""
        cdef Status status = self.take_singular_step(end)
        if status != RUNNING or not self.watch.count:
            return status
        self.switches.by_value = True
        return self.restart(Root(end, -1, 0, False))

    cdef Status finish_step(self, double end) noexcept nogil:
        """Accept the step, up to the first switch that flips on it, unless it hides anything."""
        cdef double t = self.problem.t, beyond
        cdef Root root = Root(end, -1, 0, False)
        cdef Status status
        if self.watch.count:
            # Looking a little further saves a tiny step to a root that was just missed.
            beyond = end if self.controller.steps else smaller(end + 0.01 * (end - t), self.stop)
            root = self.watch.scan(beyond, self.stalls > 1)
            if root.switch < 0:
                root = self.watch.overtaking(beyond)
            if root.switch < 0:
                root.time = end
            elif root.time > self.stop - resolution(self.problem.past, self.stop):
                root.time = self.stop
        if not self.controller.steps:
            if not self.inspector.passes(self.stepper, root.time):
                return self.retreat(end - t)
            self.tolerances.after_attempt(self.stepper, end - t, False)
            self.blur.examine(root, end)
        if self.lull is not None and root.time == end < self.stop:
            self.lull.note_step(self.stepper, self.is_held())
        self.controller.accept(end - t, self.stepper.error, self.stepper.exponent)
        if self.growth is not None:
            self.controller.h = smaller(self.controller.h, self.growth.longest)
        status = self.arrive(root, root.time == end)
        if status == RUNNING and self.looks_misplaced():
            return NEEDS_STIFF_STEPPER
        if may_hide_growth(self.stepper):
            self.unwatched += 1
            self.stiffness += self.stepper.stiffness
        if status == RUNNING and self.growth is None and self.wants_growth():
            self.growth_asked = True
            return NEEDS_GROWTH
        return status

    cdef bint wants_growth(self) noexcept nogil:
        """After many steps that could hide a mode; or when a lull ends, or comes to a full stop."""
        if self.growth_asked:
            return False
        return self.unwatched >= steps_unwatched(self.problem.layout.states) or (
            self.lull is not None
            and (self.lull.has_ended or (self.lull.was_still and self.stepper.fastest == INFINITY))
        )

    cdef bint is_held(self) noexcept nogil:
        """Whether it is a growing mode, and not the error, that limits the step."""
        return self.growth is not None and self.controller.h >= self.growth.longest

    cdef Status retreat(self, double h) noexcept nogil:
        """Give up a step in which, or just after which, the inspector has found something."""
        cdef double t = self.problem.t, least = CREEP * resolution(self.problem.past, t)
        cdef Status status
        self.rejected += 1
        # `creep` judges by the last attempt, so a short one must come first.
        h = smaller(larger(self.inspector.safe_length, least if h > 2 * least else 0), RETREAT * h)
        self.tolerances.after_attempt(self.stepper, h, self.controller.rejected)
        self.controller.h, self.controller.rejected = h, True
        if self.controller.h < resolution(self.problem.past, t) / 2:
            status = self.creep(ESTIMATED)
            return LEAPS_POLE if status == STEP_TOO_SMALL and self.inspector.found_pole else status
        return RUNNING

    cdef Status arrive(self, Root root, bint whole) noexcept nogil:
        """Move along the provisional step to root.time, and restart if anything happens there."""
        cdef size_t bytes = self.problem.layout.size * sizeof(double)
        cdef double t = root.time
        cdef bint restarting = root.switch >= 0 or (t == self.stop and self.stop_is_breakpoint)
        restarting |= t >= self.problem.end and self.watch.count > 0  # a root may lie just there
        if t > self.problem.t:
            if whole:
                memcpy(self.problem.state, self.stepper.state, bytes)
                memcpy(self.problem.slope, self.stepper.slope, bytes)
            else:
                evaluate_step(self.problem.past, provisional(self.problem.past), t,
                              1, self.problem.state)
                self.switches.note_root()
                self.stepper.polish(t, self.problem.state)
            if not self.commit_step(t):
                return HALTED
            self.stepper.accepted()
            if self.problem.dynamics.fit_count and not self.problem.fits_hold():
                return NEEDS_TRUE_KERNELS
            # A root may be a lag's crossing of the very breakpoint that would be pruned.
            if self.problem.dynamics.neutral and root.switch < 0 and self.breakpoints.prune(
                self.controller.h
            ):
                self.watch.restart_bounds()
                self.plan_stop()
        else:
            self.rejected += 1
        if root.future:
            return FUTURE_ARGUMENT
        if self.breakpoints.ties.derived:
            self.breakpoints.check_rests(self.watch)
        if not restarting:
            return FINISHED if t >= self.problem.end else RUNNING

        if not whole or self.problem.layout.blocks > 1:
            memcpy(self.stepper.slope, self.problem.slope, bytes)
            self.problem.refresh()
            if not all_finite(self.problem.slope, self.problem.layout.size):
                memcpy(self.problem.slope, self.stepper.slope, bytes)  # the old branch has ended
        set_taylor(self.problem.past, t, 1, self.problem.state, self.problem.slope,
                   self.problem.curvature)
        return self.restart(root)

    cdef bint commit_step(self, double end) noexcept nogil:
        """Store the provisional step. The state must be that at its end."""
        if not commit(self.problem.past, end):
            self.problem.machine.halted = True
            return False
        self.problem.t = end
        self.steps += 1
        self.take_in_state()
        return True

    cdef void take_in_state(self) noexcept nogil:
        """After a step or a restart."""
        self.tolerances.follow()
        if self.problem.spreads is not None:
            self.problem.spreads.follow(self.problem.t, self.problem.state, self.problem.slope)
        if self.saturation is not None:
            self.saturation.follow()
        if self.spikes is not None:
            self.spikes.follow()
        self.inspector.begin_step()

    cdef Status restart(self, Root root) noexcept nogil:
        """Cross a breakpoint. What crossed a threshold may have been the step's own error: then the
        switch flips back, at once or a moment later, and a shorter step will tell."""
        cdef double t = self.problem.t, near = resolution(self.problem.past, t)
        cdef double least = STALLED * near
        cdef double mode = self.problem.modes[root.switch] if root.switch >= 0 else NAN
        cdef bint again = root.switch == self.last_root >= 0, wavers
        cdef Status status
        if root.switch >= 0:  # on a clock that starts late, roots may well be that close
            least += STALLED_ROOT * smaller(near, 16 * DBL_EPSILON * (t - self.problem.start))
        self.stalls = 1 if t - self.last_restart > least else self.stalls + 1
        if self.stalls > STALLS:
            self.problem.culprit = root.switch
            return NO_CONTINUATION if again else BREAKPOINTS_PILE_UP
        self.last_restart, self.last_root = t, root.switch
        self.doubtful_flips += self.blur.length > 0
        self.blur.before_restart()
        status = self.breakpoints.restart(root)
        self.blur.after_restart(status == STOPPED)
        if self.blur.first == t or self.doubtful_flips > CHATTER:
            self.doubtful_flips = 0
            if self.tolerances.blame_troughs():
                return NEEDS_LOWER_TOLERANCES
        if status == NO_CONTINUATION and t >= self.problem.end:
            return FINISHED
        wavers = again and (
            self.stalls > 2 or (self.breakpoints.order and self.problem.modes[root.switch] == mode)
        )
        if wavers and not self.controller.steps and self.controller.h > 1e4 * least:
            self.controller.h *= 0.1
        return self.resume(status)

    cdef double steps_left(self) noexcept nogil:
        return (self.problem.end - self.problem.t) / self.controller.h

    cdef bint suspects_stiffness(self, int weight) noexcept nogil:
        self.suspicion += weight
        return (
            self.switching and self.suspicion >= self.patience
            and self.steps_left() > WORTH_SWITCHING
        )

    cdef bint looks_misplaced(self) noexcept nogil:
        """Whether the other method would do better. Each needless change makes the next rarer."""
        if not self.switching:
            return False
        cdef bint held = self.is_held() and self.stepper.stiffness < STABLE
        if not self.stiff:
            if self.stepper.stiffness > smaller(STIFF, 0.25 + 8 * self.stepper.pace) and not held:
                # The more steps are at stake, the less evidence is needed.
                return self.suspects_stiffness(4 if self.steps_left() > 4 * WORTH_SWITCHING else 1)
        elif self.stepper.stiffness < STIFF / 3 or held:
            self.suspicion += 1
            if self.suspicion >= self.patience:
                self.patience += PATIENCE
                return True
            return False
        self.suspicion = max(self.suspicion - 1, 0)
        return False


def run_all(list drivers):
    """Run several drivers without taking the GIL in between."""
    cdef Py_ssize_t count = len(drivers), k
    cdef void** pointers = <void**> malloc((count + 1) * sizeof(void*))
    if pointers == NULL:
        raise MemoryError()
    for k in range(count):
        pointers[k] = <void*> <Driver> drivers[k]
    with nogil:
        for k in range(count):
            (<Driver> pointers[k]).proceed()
            if (<Driver> pointers[k]).problem.machine.halted:
                break
    free(pointers)
    for k in range(count):
        (<Driver> drivers[k]).problem.evaluator.check()
