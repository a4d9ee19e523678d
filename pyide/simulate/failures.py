"""Puts into words why a solve, or the reading of a solution, failed."""

from __future__ import annotations

import math
from collections.abc import Iterator

from pyide._core.dynamics import Problem, Status
from pyide._core.evaluator import Evaluator
from pyide._core.tape import Fault
from pyide.compiler.blocks import Blocks
from pyide.model.graph import USES_TIME, USES_VARIABLES, Op, walk
from pyide.model.system import State, System
from pyide.simulate.clock import Clock

_FUTURE = "an argument lies in the future"
_REASONS = {
    Status.TOO_MANY_STEPS: (
        "too many steps: {max_steps:,} were tried; raise max_steps, loosen the tolerances or, if "
        "the problem is stiff, use method='radau'"
    ),
    Status.FUTURE_ARGUMENT: (
        f"{_FUTURE}: a lag is turning negative, or the limit of an integral is passing t; "
        "a model may read only the past"
    ),
    Status.NO_CONTINUATION: (
        "the solution cannot be continued: on either side of a switch or a jump in the past, the "
        "equations drive it back to the other; smooth the jump, or model the sliding motion"
    ),
    Status.BREAKPOINTS_PILE_UP: (
        "breakpoints pile up, so the solution cannot be continued; look for a neutral lag that "
        "vanishes, or a condition that flips ever faster"
    ),
    Status.EVENTS_PILE_UP: (
        "events pile up: the event on line {line} fires again and again while time stands almost "
        "still; add a condition that ends it, such as a 'stop'. To hold a state at a bound, "
        "make its rate 0 there, as in x' = rate if x > 0 or rate > 0 else 0"
    ),
    Status.BAD_SCHEDULE: (
        "the event on line {line} needs a time that is a number, and a positive period"
    ),
    Status.BAD_ACTION: "the event on line {line} gives a state a value that is NaN or infinite",
    Status.BAD_CONDITION: "the condition of the event on line {line} is NaN",
    Status.NO_CONVERGENCE: (
        "the iteration within a step does not converge; use more steps or method='radau', and "
        "check that a neutral term whose lag vanishes has a coefficient below 1"
    ),
    Status.LEAPS_POLE: (
        "a divisor reaches zero, and no step is short enough to stop before it; if a rate such as "
        "S/(K + S) is meant to end when S runs out, write it as (S/(K + S) if S > 0 else 0)"
    ),
    Status.STEP_TOO_SMALL: (
        "the step size fell to the rounding error of t: the solution is singular here, or cannot "
        "be continued, or the tolerances are tighter than rounding allows"
    ),
}
_RUNAWAY = 1e9  # times its value: what a state that runs away would gain over the time so far
_ADVICE_NAN = "look for a logarithm, root or power of a negative number, or a division by zero"
# The last step that failed was a few roundings of t long. An Euler step may have to be longer to
# meet the same fault; these are its lengths, in roundings of t.
_PROBES = (16, 2**10, 2**20, 2**30)


def describe_debt(time: float) -> str:
    """See `borrow` in _core/tolerances.pyx."""
    return (
        f"at t = {time:.10g}, a rate is infinite, and so singular that the rounding of t keeps "
        "its integral from the tolerance; loosen rtol, or count time from that instant"
    )


def describe_fault(clock: Clock, evaluator: Evaluator) -> str | None:
    """What the last service that failed could not do."""
    system, (fault, detail, argument) = clock.system, evaluator.fault
    if fault in (Fault.OUTSIDE_INPUT, Fault.INPUT_RAISED):
        argument += clock.origin * ((list(system.inputs)[detail], 0) in clock.timed_axes)
    elif fault not in (Fault.WRONG_SLOPE, Fault.REPELLING_SLOPE):
        argument += clock.origin
    match fault:
        case Fault.NO_HISTORY:
            name = system.states[detail].name
            return (
                f"{name!r} is read at {argument:.10g}, before the start, but has no history; "
                f"add a line {name}(t < start) = ..."
            ) + _advice_on_calls(system)
        case Fault.WRONG_SLOPE:
            name = system.states[detail].name
            return (
                f"the stated value of {name}' at the start contradicts its equation, whose right "
                f"side is then {argument:.10g}; state a value that the equation returns, or none"
            )
        case Fault.REPELLING_SLOPE:
            name = system.states[detail].name
            return (
                f"at the stated value of {name}' the neutral term has the coefficient "
                f"{argument:.3g}; where its lag vanishes, that must be below 1 in size"
            )
        case Fault.UNSTATED_SLOPE:
            name = system.states[detail].name
            return f"a stated slope depends on that of {name!r}; state {name}' at the start too"
        case Fault.FUTURE_READ:
            return f"{_FUTURE}: the solution is read at {argument:.10g}{_advice_on_calls(system)}"
        case Fault.OUTSIDE_INPUT:
            name = list(system.inputs)[detail]
            return (
                f"the input {name!r} is read at {argument:.17g}, outside its range; extend its "
                "data to there, with the values that the input really has. Those before the start "
                f"may be written {name}(t < start) = ..."
            )
        case Fault.INPUT_RAISED:
            name = list(system.inputs)[detail]
            return f"the input {name!r} raised {evaluator.raised!r} at {argument:.10g}"
        case Fault.FORGOTTEN:
            return (
                f"the solution is read at {argument:.10g}, which dense_output=False has dropped "
                "because no lag had reached so far back; solve with dense_output=True"
            )
        case Fault.DIVERGENT_INTEGRAL:
            return f"an integral diverges at {argument:.10g}; its kernel must be integrable there"
        case Fault.UNRESOLVED_INTEGRAL:
            return (
                f"the integral from {argument:.10g} does not reach the tolerance: its integrand is "
                "singular inside the range, or oscillates too long without decaying; split the "
                "integral there, give it a finite limit, or loosen rtol"
            )
    return None


def describe_failure(
    clock: Clock, blocks: Blocks, problem: Problem, status: Status, max_steps: int
) -> str:
    system, reason = clock.system, None
    if status in (Status.NOT_FINITE, Status.BAD_ACTION, Status.BAD_CONDITION):
        reason = describe_fault(clock, problem.evaluator)
    if reason is None and status in (
        Status.NOT_FINITE,
        Status.STEP_TOO_SMALL,
        Status.NO_CONVERGENCE,
    ):
        reason = _describe_runaway(system, blocks, problem, status)
    if reason is None and status == Status.NOT_FINITE:
        reason = _describe_undefined(system, blocks, problem)
    if reason is None:
        events = system.events
        line = events[problem.culprit].place.line if 0 <= problem.culprit < len(events) else 0
        reason = _REASONS[status].format(max_steps=max_steps, line=line)
        reason += _advice_on_calls(system) if status == Status.FUTURE_ARGUMENT else ""
    return f"at t = {clock.origin + problem.t:.10g}, {reason}"


def _describe_runaway(
    system: System, blocks: Blocks, problem: Problem, status: Status
) -> str | None:
    for k, (y, rate) in enumerate(zip(*problem.vectors(), strict=True)):
        change = rate * (problem.t - problem.start)
        if not math.isfinite(y):
            continue
        if abs(y) > 1e100 or (abs(y) > 10 and change / y > _RUNAWAY):
            return (
                f"the solution blows up: {_name(system, blocks, k)} has reached {y:.3g} and "
                "grows without bound; end the span earlier, or check signs and parameters"
            )
        index, block = divmod(k, blocks.count)
        outruns = status != Status.NOT_FINITE and abs(change) > _RUNAWAY * abs(y) > 0
        if outruns and not block and (line := _trigger_on(system, index)):
            return (
                f"{_name(system, blocks, k)} has reached {y:.3g}, and moves faster than the "
                f"rounding of t can follow; if the event on line {line} is meant to end that, as "
                "it does a spike, bring its threshold within this value, which hardly changes "
                "its time"
            )
    return None


def _trigger_on(system: System, state: int) -> int | None:
    """The line of the first event whose condition reads a state."""
    for event in system.events:
        nodes = walk([event.condition] if event.condition else [])
        if any(node.op is Op.STATE and node.value == state for node in nodes):
            return event.place.line
    return None


def _name(system: System, blocks: Blocks, component: int) -> str:
    index, block = divmod(component, blocks.count)
    what = repr(system.states[index].name) if index < len(system.states) else "an integral"
    return f"a sensitivity of {what}" if block else what


def _describe_undefined(system: System, blocks: Blocks, problem: Problem) -> str:
    """Names the first value or right side that is not finite, now or a moment later."""
    state, slope = problem.vectors()

    infinite = [k for k, x in enumerate(state) if not math.isfinite(x)]
    if infinite and problem.evaluations and all(k % blocks.count for k in infinite):
        return (
            f"{_name(system, blocks, infinite[0])} is infinite, since its parameter moves a point "
            "at which a rate is infinite; fix that parameter, or use a rate that begins finite"
        )

    def trials() -> Iterator[tuple[str, list[float]]]:
        if problem.evaluations == 0:
            yield "the value of {} is {}", state
        yield "the derivative of {} is {}", slope
        rounding = math.ulp(max(abs(problem.t), abs(problem.start)))
        for length in _PROBES:
            ahead = problem.slope_ahead(length * rounding)
            yield "the derivative of {} turns {} just after this time", ahead

    for wording, vector in trials():
        if bad := [k for k, x in enumerate(vector) if not math.isfinite(x)]:
            first = min(bad, key=lambda k: k % blocks.count > 0)  # a state before a sensitivity
            kind = "NaN" if math.isnan(vector[first]) else "infinite"
            advice = _ADVICE_NAN
            if (index := first // blocks.count) < len(system.states):
                advice += _advice_on_equation(system.states[index], problem.t == problem.start)
            return f"{wording.format(_name(system, blocks, first), kind)}; {advice}"
    return f"a right side turns NaN or infinite just after this time; {_ADVICE_NAN}"


def _advice_on_equation(state: State, at_start: bool) -> str:
    nodes = walk([state.rate])
    if at_start and not state.slope and any(x.op is Op.PAST and x.value[1] for x in nodes):
        return (
            f". If its neutral lag vanishes here, state the first slope, as {state.name}'(0) = ..."
        )
    names = sorted({repr(x.value[0]) for x in nodes if x.op is Op.INPUT})
    return (
        f". The equation reads {', '.join(names)}: a cubic spline through a table may swing beyond "
        "its values, which SciPy's PchipInterpolator does not"
    ) * bool(names)


def _advice_on_calls(system: System) -> str:
    """A state that is called with no t in its argument is often a slip, which a history hides."""
    roots = [x for state in system.states for x in (state.rate, state.initial) if x]
    for node in walk([*roots, *system.definitions.values()]):
        if node.op is Op.PAST and not node.args[0].uses & (USES_TIME | USES_VARIABLES):
            name = system.states[node.value[0]].name
            if node.args[0] is not system.start:
                return f". {name}(...) is {name} at some time; to multiply, write {name}*(...)"
    return ""
