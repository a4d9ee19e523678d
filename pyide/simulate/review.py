"""Decides whether a solve stands, and if not how it is repeated."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from pyide._core.driver import Driver
from pyide._core.dynamics import Status
from pyide._core.spikes import HARMLESS_SPIKE
from pyide.compiler.magnifiers import find_magnifiers
from pyide.compiler.programs import find_loops
from pyide.simulate.caveats import (
    FLUX_WARNING,
    SPIKE_WARNING,
    caveats,
    departure_warning,
    noise_warning,
)
from pyide.simulate.confirmation import TIGHTEST_RTOL, Inquiry, Witness, tighter
from pyide.simulate.refinement import fluxes_of
from pyide.simulate.sizes import Sizes

if TYPE_CHECKING:
    from pyide.simulate.plan import Plan


TOLERABLE_NOISE = 100  # times rtol, that rounding may cost a state with no warning
NEGLIGIBLE_NOISE = 1e-10  # of a state; so much is no surprise, whatever the rtol
SLOPE_SPIKE = 100  # the error of a slope counts in full, and a spike's by about a hundredth
HARMFUL_SPIKE = 0.1  # times 1/rtol: one that may cost the third digit, and so is worth a warning


class Retry(NamedTuple):
    plan: Plan
    sizes: Sizes


def review(
    plan: Plan, values: Mapping[str, float], driver: Driver, sizes: Sizes
) -> Retry | tuple[str, ...]:
    """How to repeat a solve whose result, or failure, cannot stand; or else its warnings."""
    clock = plan.clock
    reads_flux = driver.was_stiff and clock.once(
        "reads a flux", lambda: fluxes_of(clock).are_read()
    )
    reads_slopes = plan.wanted and plan.compiled.neutral_lags and driver.was_stiff
    if driver.is_clear and not (reads_flux or reads_slopes) and sizes.inquiry is None:
        return ()
    if plan.aim and not driver.succeeded:
        return Retry(plan.literal, Sizes(inquiry=sizes.inquiry))
    if not driver.is_clear and (revised := _revise_sizes(plan, values, driver, sizes)):
        return Retry(plan, revised)
    found = _confirm(plan, driver, sizes, reads_flux, _spike(plan, values, driver))
    if isinstance(found, Retry):
        return found
    known = caveats(clock, driver, free=plan.max_step == math.inf, deepest=not sizes.can_deepen)
    return (*known, *filter(None, [_noise(plan, driver), found]))


def _revise_sizes(
    plan: Plan, values: Mapping[str, float], driver: Driver, sizes: Sizes
) -> Sizes | None:
    clock = plan.clock
    lowering = (not plan.looks_back, plan.aim, plan.wanted)

    def loops() -> frozenset[int]:
        return clock.once(("loops", lowering), lambda: find_loops(clock.system, *lowering))

    def magnification(sunk: frozenset[int]) -> int:
        found = clock.once(("magnifiers", sunk), lambda: find_magnifiers(clock.system, sunk))
        return found.given(values)

    witness = functools.partial(_witness, plan, driver)
    return sizes.revised(driver.tolerances, driver.succeeded, loops, magnification, witness)


def _witness(plan: Plan, driver: Driver, earlier: Witness | None) -> Witness:
    return Witness.of(driver, plan.compiled.blocks, len(plan.system.states), earlier)


def _noise(plan: Plan, driver: Driver) -> str | None:
    share, state = driver.tolerances.loudest_noise(len(plan.system.states))
    if plan.steps or share <= max(TOLERABLE_NOISE * plan.asked_rtol, NEGLIGIBLE_NOISE):
        return None
    return noise_warning(plan.system.states[state].name, share)


def _spike(plan: Plan, values: Mapping[str, float], driver: Driver) -> float:
    """By how much a sensitivity has risen, as in a narrow pulse, above what it fell back to.

    The jumps of a neutral equation's sensitivities are found from past slopes, and that of a stiff
    state is off by its error times its fast rate. That counts as a spike too.
    """
    blocks, local = plan.compiled.blocks, plan.clock.values(values)
    if plan.steps or not blocks.parameters or not driver.succeeded:
        return 0.0
    scales = blocks.products([local[name] and 1 / abs(local[name]) for name in blocks.parameters])
    heights = [SLOPE_SPIKE * driver.stiffness * plan.compiled.neutral_lags]
    if spikes := driver.spikes:
        if not math.isnan(spikes.halted_at):
            return 0.0  # no tolerance mends that, and it has a warning of its own
        heights.append(spikes.tallest(scales, forced=True))
        # One that a fast mode has made takes its errors down again.
        crest = spikes.tallest(scales, forced=False)
        heights.append(crest if crest > driver.stiffness ** (1 + blocks.second_order) else 0.0)
    return max(heights)


def _confirm(
    plan: Plan, driver: Driver, sizes: Sizes, reads_flux: bool, spike: float
) -> Retry | str | None:
    """The next step of an inquiry: a retry, or the warning with which it ends, if any."""
    spiky = spike * plan.rtol > HARMLESS_SPIKE * plan.asked_rtol
    if sizes.inquiry is None:
        astray = reads_flux or not math.isnan(driver.departed_at)
        if not (astray or spiky) or plan.steps or driver.status == Status.TOO_MANY_STEPS:
            return None
        warning = FLUX_WARNING if reads_flux and plan.rtol > TIGHTEST_RTOL else None
    else:
        astray, warning, earlier = sizes.inquiry
        if earlier is None:
            return warning
        if not driver.succeeded and (earlier.succeeded or driver.status == Status.TOO_MANY_STEPS):
            given_up = Inquiry(astray, warning, None)
            return Retry(plan.looser, Sizes(level=sizes.level, inquiry=given_up))
        later = _witness(plan, driver, earlier)
        astray = astray and not earlier.agrees_with(later, derivatives=False)
        spiky = spiky and not earlier.ends_like(later)
        if not (astray or spiky):
            return None
        warning = warning if astray and warning != SPIKE_WARNING else None
    if astray and driver.departed_straight and plan.asked_rtol > TIGHTEST_RTOL:
        warning = departure_warning(plan.clock.origin + driver.departed_at)
    elif spiky and spike * plan.rtol > HARMFUL_SPIKE:
        warning = SPIKE_WARNING
    # With no warning at stake, the last and dearest solve would gain too little.
    if plan.rtol <= TIGHTEST_RTOL or (warning is None and tighter(plan.rtol) <= TIGHTEST_RTOL):
        return warning
    inquiry = Inquiry(astray, warning, _witness(plan, driver, None))
    return Retry(plan.tightened, Sizes(level=sizes.level, inquiry=inquiry))
