"""Puts into words what a solve that has succeeded may yet have got wrong."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from pyide._core.driver import Driver
from pyide._core.tolerances import Regrowth
from pyide.model.system import System
from pyide.simulate.clock import Clock

FLUX_WARNING = (
    "a condition, lag or integral reads the net rate of a very fast process, which is a small "
    "difference of large terms, and tighter solves did not confirm the result; write that process "
    "as being at its equilibrium"
)
SPIKE_WARNING = (
    "a sensitivity passes through a pulse or a transient so fast that its errors there may "
    "outweigh its later values; write the pulse as an event, or the fast process as an "
    "equilibrium"
)


def caveats(clock: Clock, driver: Driver, free: bool, deepest: bool) -> Iterator[str]:
    """`free` says that the steps had no limit. A caller who set one has heeded the warnings that
    ask for it. `deepest` says that the absolute tolerances can go no lower."""
    system, origin = clock.system, clock.origin
    if free and (blind_spot := driver.problem.evaluator.blind_spot):
        index, start, end = blind_spot
        yield _blind_spot_warning(list(system.inputs)[index], origin + start, origin + end)
    untold_at = driver.growth.untold_at if free and driver.growth else math.nan
    yield from _growth_warnings(origin + untold_at, origin + driver.stranded_at)
    regrowths = driver.tolerances.regrowths() if deepest and driver.tolerances.in_doubt else ()
    lost = [state for state, how in regrowths if how == Regrowth.SELF_AMPLIFIED]
    if lost:
        yield _trough_warning(system, lost[0])
    if driver.spikes and not math.isnan(driver.spikes.halted_at):
        yield _halt_warning(origin + driver.spikes.halted_at)
    if not math.isnan(driver.blur.first):
        yield _blur_warning(origin + driver.blur.first)


def departure_warning(time: float) -> str:
    """See _core/lulls.pyx."""
    return (
        f"near t = {time:.10g}, the solution leaves an unstable equilibrium from so close by that "
        "rounding decides when, and perhaps to which side; write the equations for the distance "
        "from that equilibrium, or add the small inflow or disturbance that a real system has"
    )


def noise_warning(name: str, share: float) -> str:
    """See `measure_noise` in _core/tolerances.pyx."""
    return (
        f"the rate of {name!r} is a small difference of large terms, whose rounding may cost it "
        f"{share:.0e} of its size at each step; put the terms that cancel together in brackets, as "
        "in inflow + (kb*B - kf*A)"
    )


def magnification_warning(name: str, parameters: Sequence[str]) -> str:
    """For a definition, or for its derivative by `parameters`. See refinement.py."""
    if parameters:
        return (
            f"the derivative of {name!r} by {' and '.join(map(repr, parameters))} is a small "
            "difference of large terms, and no finer solution could be had, so it may be far off; "
            "differentiate an amount instead of its rate, or make the fast process instantaneous"
        )
    return (
        f"{name!r} magnifies the errors of the states, as a small difference of large terms does, "
        "and no finer solution could be had, so it may be far off; make it a state with an "
        "equation of its own"
    )


def _growth_warnings(untold_at: float, stranded_at: float) -> Iterator[str]:
    """Where a solution may have stayed on an unstable branch. A time is NaN for nowhere."""
    if not math.isnan(untold_at):
        yield (
            f"at t = {untold_at:.10g}, the model has too many barely damped modes to tell whether "
            "one grows; long steps would damp it, and hold the solution on an unstable branch; "
            "pass max_step= below a third of the shortest period"
        )
    if not math.isnan(stranded_at):
        yield (
            f"at t = {stranded_at:.10g}, the solution has come to rest, to the last digit, on an "
            "equilibrium that is now unstable, so rounding decides whether and when it leaves; "
            "write the equations for the logarithm of the distance from that equilibrium, or add "
            "the small inflow or disturbance that a real system would have"
        )


def _blind_spot_warning(name: str, start: float, end: float) -> str:
    """A callable that is constant at every sample gives the steps no scale to keep to."""
    return (
        f"the input {name!r} is a Python function, into which pyide cannot "
        f"see; it was constant wherever it was sampled on the step from t = {start:.10g} to "
        f"{end:.10g}, so a short pulse there would be missed; pass max_step= below the width of "
        "its shortest feature, or give it as a spline or a formula"
    )


def _halt_warning(time: float) -> str:
    """See _core/spikes.pyx."""
    return (
        f"at t = {time:.10g} a state runs out under a root, where second derivatives jump, so "
        "later ones are wrong; first derivatives are right, so take differences of them"
    )


def _blur_warning(time: float) -> str:
    """See _core/blur.pyx."""
    return (
        f"at t = {time:.10g} a condition changed while its two sides were equal to within the "
        "tolerances, so the solver's own error may have changed it, as when a state only tends to "
        "a threshold; move the threshold to a value that the state clearly passes, and keep atol "
        "and rtol well below the distance"
    )


def _trough_warning(system: System, state: int) -> str:
    """For a state that has regrown at the lowest tolerances there are."""
    name = repr(system.states[state].name) if state < len(system.states) else "an integral"
    return (
        f"{name} sank to the least numbers that a double holds and then grew back, so its size "
        "from there on may be far off; write its equation for its logarithm"
    )
