"""Decides whether a solve stands, and if not how it is repeated."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from pyide._core.driver import Driver
from pyide._core.dynamics import Status
from pyide.compiler.magnifiers import find_magnifiers
from pyide.compiler.programs import find_loops
from pyide.simulate.caveats import FLUX_WARNING, caveats, departure_warning
from pyide.simulate.confirmation import TIGHTEST_RTOL, Inquiry, Witness, tighter
from pyide.simulate.refinement import fluxes_of
from pyide.simulate.sizes import Sizes

if TYPE_CHECKING:
    from pyide.simulate.plan import Plan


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
    if driver.is_clear and not reads_flux and sizes.inquiry is None:
        return ()
    if plan.aim and not driver.succeeded:
        return Retry(plan.literal, Sizes(inquiry=sizes.inquiry))
    if not driver.is_clear and (revised := _revise_sizes(plan, values, driver, sizes)):
        return Retry(plan, revised)
    found = _confirm(plan, driver, sizes, reads_flux)
    if isinstance(found, Retry):
        return found
    known = caveats(clock, driver, free=plan.max_step == math.inf, deepest=not sizes.can_deepen)
    return (*known, *filter(None, [found]))


def _revise_sizes(
    plan: Plan, values: Mapping[str, float], driver: Driver, sizes: Sizes
) -> Sizes | None:
    clock, blocks = plan.clock, plan.compiled.blocks
    lowering = (not plan.looks_back, plan.aim, plan.wanted)

    def loops() -> frozenset[int]:
        return clock.once(("loops", lowering), lambda: find_loops(clock.system, *lowering))

    def magnification(sunk: frozenset[int]) -> int:
        found = clock.once(("magnifiers", sunk), lambda: find_magnifiers(clock.system, sunk))
        return found.given(values)

    def witness(earlier: Witness | None) -> Witness:
        return Witness.of(driver, blocks, len(clock.system.states), earlier, derivatives=True)

    return sizes.revised(driver.tolerances, driver.succeeded, loops, magnification, witness)


def _confirm(plan: Plan, driver: Driver, sizes: Sizes, reads_flux: bool) -> Retry | str | None:
    """The next step of an inquiry: a retry, or the warning with which it ends, if any."""
    blocks, count = plan.compiled.blocks, len(plan.system.states)
    if sizes.inquiry is None:
        if not reads_flux and math.isnan(driver.departed_at):
            return None
        if plan.rtol <= TIGHTEST_RTOL or driver.status == Status.TOO_MANY_STEPS:
            return None
        warning = FLUX_WARNING if reads_flux else None
    else:
        warning, earlier = sizes.inquiry
        if earlier is None:
            return warning
        if earlier.agrees_with(Witness.of(driver, blocks, count, earlier)):
            return None
        if not driver.succeeded:
            return Retry(plan.looser, Sizes(level=sizes.level, inquiry=Inquiry(warning, None)))
    if driver.departed_straight:
        warning = departure_warning(plan.clock.origin + driver.departed_at)
    # With no warning at stake, the last and dearest solve would gain too little.
    if plan.rtol <= TIGHTEST_RTOL or (warning is None and tighter(plan.rtol) <= TIGHTEST_RTOL):
        return warning
    inquiry = Inquiry(warning, Witness.of(driver, blocks, count, None))
    return Retry(plan.tightened, Sizes(level=sizes.level, inquiry=inquiry))
