"""A model and the options of a solve, checked and compiled once, then run for any parameters."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyide._core.driver import Driver
from pyide._core.dynamics import Problem, Status
from pyide._core.explicit import Explicit
from pyide._core.growth import Growth
from pyide._core.newton import Newton
from pyide._core.past import PastStages
from pyide._core.radau import Radau
from pyide._core.recorder import Recorder
from pyide._core.stepper import Stepper
from pyide._core.tolerances import Tolerances
from pyide.compiler.programs import (
    Compiled,
    Jacobian,
    compile_dynamics,
    compile_jacobian,
    has_kernel_to_fit,
)
from pyide.compiler.sparsity import check_coupling
from pyide.concurrency import cached_property
from pyide.errors import LimitError, OptionError, SolveError, suggestion
from pyide.model import Model
from pyide.simulate import methods, options
from pyide.simulate.clock import FAR, Clock
from pyide.simulate.confirmation import steps_allowed, tighter
from pyide.simulate.failures import describe_debt, describe_failure
from pyide.simulate.inputs import has_jumps, prepare_inputs
from pyide.simulate.record import Record
from pyide.simulate.review import Retry, review
from pyide.simulate.samples import Samples
from pyide.simulate.sizes import DEPTHS, Sizes
from pyide.simulate.solution import Solution
from pyide.simulate.tableau import Tableau

Floats = NDArray[np.float64]

MAX_STEPS = 1_000_000
FIXED_STEP_RTOL = 1e-13  # iterations and quadratures must not blur a method's own error
FIVE_STAGES_BELOW = 1e-4  # the rtol from which Radau of order 9 is cheaper than that of order 5
FIXED_STEP_ATOL = 1e-7  # of a stated atol, for the same reason
HIDDEN_SHARE = 1e-3  # of the least stated atol: where that of a hidden state begins
LARGEST_SCALE = 1e70  # of a parameter, so that the square of its reciprocal is not lost
PLANS_KEPT = 16
KERNEL_SHARE = 1e-3  # of rtol, that the error of a sum of exponentials may be
UNKNOWN_SIZES = Sizes()
# Options that cannot change.
_PLAIN = frozenset([type(None), bool, int, float, str, tuple, np.float64])


class Recipe(NamedTuple):
    """What a solution needs besides its record to be solved again, more finely."""

    method: str | Tableau
    stated_atol: Sequence[float]
    dense_output: bool
    max_step: float
    slack: float
    end: float
    guesses: Sequence[float] | None
    level: int
    followed_atol: bytes

    def finer(self, record: Record, deeper: bool) -> Record | None:
        """With a lower rtol or, if `deeper`, a lower atol; None if there is no lower one."""
        rtol, level = (
            (record.rtol, self.level + 1) if deeper else (tighter(record.rtol), self.level)
        )
        if level == len(DEPTHS) or not (deeper or rtol < record.rtol):
            return None
        model, blocks = record.model, record.blocks
        stated = zip(model.states, self.stated_atol, strict=True)
        plan = Plan(
            model, dict(zip(model._system.inputs, record.inputs, strict=True)), self.method, rtol,
            {name: atol * (rtol / record.rtol) for name, atol in stated if atol},
            blocks.parameters, blocks.second_order, dense_output=self.dense_output,
            max_step=self.max_step, max_steps=steps_allowed(sum(record.counts[:2])),
            _slack=self.slack,
        ).suited_to(record.values, record.start, self.end)  # fmt: skip
        guesses = self.guesses if plan.compiled.blocks == blocks else None
        return plan._solve(
            record.values, record.start, self.end, record.t_eval, Sizes(guesses, level), 0
        )._record


class Plan:
    """The options are those of `solve`, which explains them."""

    def __init__(
        self,
        model: Model,
        inputs: Mapping[str, Any] | None = None,
        method: str | Tableau = "auto",
        rtol: float = 1e-6,
        atol: float | Mapping[str, float] | None = None,
        sensitivities: Iterable[str] | None = None,
        second_order: bool = False,
        steps: int | None = None,
        interpolation: str = "hermite",
        dense_output: bool = True,
        max_step: float = math.inf,
        max_steps: int = MAX_STEPS,
        *,
        _slack: float = 1.0,
    ) -> None:
        self.slack = _slack  # how much looser the sensitivities may be than the solution
        self.model = model
        self.system = system = options.system_of(model)
        self.clock = Clock.of(model)
        self.looser = self  # the plan that this one was tightened from
        self.steps = 0 if steps is None else options.count(steps, "steps")
        self.method = method
        self.tableau = None if method == "auto" else choose_tableau(method, self.steps)
        self.looks_back = back = self.tableau is not None and methods.looks_back(self.tableau)
        self.hermite = is_hermite(interpolation, back)
        wanted, second = options.sensitivity_names(system, sensitivities), bool(second_order)
        if second and not wanted:
            raise OptionError("second_order needs the parameters, as in sensitivities=['tau']")
        self.wanted, self.second = wanted, second
        self.inputs = prepare_inputs(system, inputs)
        for name, given in zip(system.inputs, self.inputs, strict=True):
            if name in system.continuous_inputs and has_jumps(given):
                raise OptionError(
                    f"the input {name!r} jumps, and the derivative of an integral over it would "
                    f"miss that; read it as {name}(s), or split the integral where it jumps"
                )
        self.dense_output = dense_output
        self.max_step = options.positive(max_step, "max_step")
        self.max_steps = options.count(max_steps, "max_steps", 10**18)
        self.rtol, self.stated_atol = options.tolerances(system, rtol, atol)
        if self.steps:
            self.rtol = FIXED_STEP_RTOL
        self.asked_rtol = self.rtol  # which a tightened plan keeps
        # Two aims serve all tolerances, so that a new tolerance seldom compiles again.
        aim = 1e-10 if self.rtol >= 1e-5 else 1e-12 if self.rtol >= 1e-10 else 0.0
        fitting = (
            method == "auto"
            and not self.steps
            and model._once(
                ("has a kernel to fit", wanted), lambda: has_kernel_to_fit(system, wanted)
            )
        )
        if method == "radau":
            self._check_coupling()
        self._compile(aim if fitting else 0.0)
        if self.compiled.kernel_error > KERNEL_SHARE * self.rtol:
            self._compile(0.0)
        compiled = self.compiled
        if back and compiled.neutral_lags:
            raise OptionError(
                "the past-stage schemes do not solve neutral equations; use method='auto'"
            )
        if second and (
            compiled.rough_kernel or any(has_jumps(self.inputs[k]) for k in compiled.kernel_inputs)
        ):
            raise OptionError(
                "second_order is not available for an equation whose kernel jumps at many places "
                "(a step input, floor, or a curved condition); write the kernel with 'if' on t - s"
            )

    def _check_coupling(self) -> None:
        rates = [state.rate for state in self.system.states]
        self.clock.once("coupling", lambda: check_coupling(rates))

    def _compile(self, aim: float) -> None:
        # The past-stage schemes are the paper's way with integrals, so none is hidden from them.
        key = (not self.looks_back, aim, self.wanted, self.second)
        self.compiled: Compiled = self.clock.once(
            ("dynamics", key), lambda: compile_dynamics(self.system, *key)
        )
        self.aim = aim if self.compiled.kernel_error else 0.0
        # The user knows no scale for a hidden state, so its tolerance always follows its size.
        share = FIXED_STEP_ATOL if self.steps else 1.0
        stated = [share * atol for atol in self.stated_atol]
        least = min(filter(None, stated), default=0.0)
        self.atol = stated + [-HIDDEN_SHARE * least] * (self.compiled.blocks.states - len(stated))

    @cached_property
    def literal(self) -> Plan:
        """This plan with every kernel as it is written, and none as a sum of exponentials."""
        plan = self._copy()
        plan._compile(0.0)
        return plan

    @cached_property
    def tightened(self) -> Plan:
        """This plan with all its tolerances lowered alike."""
        plan = self._copy()
        plan.looser, plan.rtol = self, tighter(self.rtol)
        plan.stated_atol = [atol * (plan.rtol / self.rtol) for atol in self.stated_atol]
        plan._compile(self.aim if self.compiled.kernel_error <= KERNEL_SHARE * plan.rtol else 0.0)
        return plan

    def _copy(self) -> Plan:
        plan = copy.copy(self)
        for name in ("_jacobian", "_collocation", "literal", "tightened", "_by_clock"):
            plan.__dict__.pop(name, None)
        return plan

    def suited_to(self, values: Mapping[str, float], start: float, end: float) -> Plan:
        plan = self
        if abs(start) > FAR * (end - start) > 0:
            plan = self._on(Clock.for_span(self.model, values, self.inputs, start, end))
        assumed = plan.compiled.assumed.items()
        return plan if not assumed or assumed <= plan.clock.values(values).items() else plan.literal

    def _on(self, clock: Clock) -> Plan:
        if clock not in self._by_clock:
            plan = self._copy()
            plan.looser, plan.clock, plan.system = plan, clock, clock.system
            plan._compile(self.aim)
            self._by_clock[clock] = plan
        return self._by_clock[clock]

    @cached_property
    def _by_clock(self) -> dict[Clock, Plan]:
        return {self.clock: self}

    @classmethod
    def reuse(cls, model: Model, *settings: Any, **named: Any) -> Plan:
        """An earlier plan if the options are the same, as they are in a loop of solves."""
        key = (*settings, *named, *named.values()) if named else settings
        if type(model) is not Model or not _PLAIN.issuperset(map(type, key)):
            return cls(model, *settings, **named)
        plans: dict[Any, Plan] = model._once("plans", dict)
        try:
            plan = plans.get(key)
        except TypeError:  # a tuple that holds something changeable
            plans, key, plan = {}, (), None
        if plan is None:
            if len(plans) >= PLANS_KEPT:
                plans.clear()
            plan = plans[key] = cls(model, *settings, **named)
        return plan

    def prepare(
        self,
        values: Mapping[str, float],
        start: float,
        end: float,
        recorder: Recorder | None,
        sizes: Sizes,
    ) -> tuple[Problem, Driver]:
        blocks, clock, inputs = self.compiled.blocks, self.clock, self.inputs
        if clock.origin:
            values, inputs = clock.values(values), clock.inputs(inputs)
            start, end = clock.time(start), clock.time(end)
        factors = scales = magnitudes = [1.0]
        if blocks.parameters:
            # A derivative by a large parameter is small, so its absolute tolerance must be too.
            sizes_of = [min(abs(values[name]), LARGEST_SCALE) for name in blocks.parameters]
            factors = blocks.products([1 / max(1.0, x) for x in sizes_of])
            scales = blocks.products([bool(x) / max(1.0, x) for x in sizes_of])
            magnitudes = blocks.products(sizes_of)
        problem = Problem(
            self.compiled.dynamics, values.values(), inputs, start, end, self.rtol, self.slack
        )
        tolerances = Tolerances(
            problem,
            self.atol,
            factors,
            scales,
            sizes.guesses,
            DEPTHS[sizes.level],
            sizes is UNKNOWN_SIZES or sizes.can_deepen,
        )
        max_steps = self.max_steps + self.steps
        if sizes.inquiry is not None and sizes.inquiry.witness is not None:
            max_steps = min(max_steps, steps_allowed(sizes.inquiry.witness.attempts))
        switching = self.method == "auto" and not self.steps
        driver = Driver(
            problem, tolerances, self._stepper(problem), switching, max_steps,
            self.max_step, self.steps, recorder, magnitudes,
        )  # fmt: skip
        if (self.method == "radau" and not self.steps) or sizes.inquiry is not None:
            self._watch_growth(problem, driver)
        return problem, driver

    def _stepper(self, problem: Problem) -> Stepper:
        if self.tableau is None:
            if self.method == "radau":
                return self._radau(problem)
            formula = methods.dopri5() if self.method == "dopri5" else methods.dop853()
        else:
            formula = methods.formula(self.tableau)
        if self.looks_back:
            return PastStages(problem, formula, self.hermite, self.steps)
        return Explicit(problem, formula, not self.steps)

    def _radau(self, problem: Problem) -> Radau:
        return Radau(problem, Newton(problem, *self._collocation), not self.steps)

    def _watch_growth(self, problem: Problem, driver: Driver) -> None:
        try:
            jacobian = self._jacobian
        except LimitError:  # explicit steps damp little, and Radau raises this for itself
            return
        strict = self.rtol < self.asked_rtol
        driver.growth = Growth(problem, jacobian.program, jacobian.linearisation, strict)

    @cached_property
    def _jacobian(self) -> Jacobian:
        self._check_coupling()
        blocks = self.compiled.blocks
        return self.clock.once(
            ("jacobian", self.aim, blocks), lambda: compile_jacobian(self.system, self.aim, blocks)
        )

    @cached_property
    def _collocation(self) -> tuple[Any, ...]:
        """The arguments of Newton that serve every problem."""
        jacobian = self._jacobian
        stages = 5 if self.rtol < FIVE_STAGES_BELOW and not self.steps else 3
        functions = jacobian.program, jacobian.instant, jacobian.memory
        *arrays, fill = jacobian.pattern
        return stages, methods.radau(stages), *functions, *(x.tobytes() for x in arrays), fill

    def complete(self, problem: Problem, driver: Driver) -> bool:
        """Go on with a driver that has asked for the Jacobian; and say whether it succeeded."""
        if driver.needs_growth:
            self._watch_growth(problem, driver)
            driver.run()
        if driver.needs_stiff_stepper:
            if driver.growth is None:
                self._watch_growth(problem, driver)
            driver.run(self._radau(problem))
        return driver.succeeded

    def solve(
        self,
        t_span: tuple[float, float],
        params: Mapping[str, float] | None,
        t_eval: ArrayLike | None = None,
    ) -> Solution:
        values = options.parameter_values(self.system, params)
        start, end = options.span(self.system, values, t_span)
        times = None if t_eval is None else options.times(t_eval, start, end, "t_eval").ravel()
        if times is None and not self.dense_output:
            raise OptionError("dense_output=False keeps nothing but t_eval, so that is needed")
        plan = self.suited_to(values, start, end)
        return plan._solve(values, start, end, times, UNKNOWN_SIZES, 0)

    def _solve(
        self,
        values: Mapping[str, float],
        start: float,
        end: float,
        times: Floats | None,
        sizes: Sizes,
        spent: int,
    ) -> Solution:
        recorder = samples = None
        if times is not None and not self.dense_output:
            blocks = self.compiled.blocks
            out = np.full((blocks.states, blocks.count, len(times)), math.nan)
            local = self.clock.times(times)
            recorder = Recorder(local, np.argsort(times), out.swapaxes(0, 1), True)
            samples = Samples(local, out.reshape(blocks.count * blocks.states, len(times)))
        problem, driver = self.prepare(values, start, end, recorder, sizes)
        driver.run()
        succeeded = self.complete(problem, driver)
        problem.evaluations += spent
        found = review(self, values, driver, sizes)
        if isinstance(found, Retry):
            return found.plan._solve(values, start, end, times, found.sizes, problem.evaluations)
        recipe = None
        if self.system.definitions and succeeded and not self.steps:
            recipe = self._recipe(driver, sizes, end)
        solution = self.solution(values, (start, end), driver, times, samples, found, recipe)
        if not succeeded:
            raise self.failure(driver, solution, found)
        return solution

    def _recipe(self, driver: Driver, sizes: Sizes, end: float) -> Recipe | None:
        """None unless the solve has left errors that a definition could magnify unduly."""
        if not (driver.was_stiff or driver.was_coarse or not driver.is_clear):
            return None
        return Recipe(
            self.method, self.stated_atol, self.dense_output, self.max_step, self.slack, end,
            sizes.guesses, sizes.level, driver.tolerances.followed(),
        )  # fmt: skip

    def solution(
        self,
        values: Mapping[str, float],
        span: tuple[float, float],
        driver: Driver,
        times: Floats | None,
        samples: Samples | None = None,
        warnings: tuple[str, ...] = (),
        recipe: Recipe | None = None,
    ) -> Solution:
        problem, clock = driver.problem, self.clock
        end = span[1] if problem.t == problem.end else clock.origin + problem.t
        return Solution(Record(
            self.model, values, self.inputs, self.compiled.blocks, samples or problem.history,
            span[0], end, self.rtol, 0.0, times,
            driver.breakpoints.table(), driver.events.firings(),
            (driver.steps, driver.rejected, problem.evaluations), clock, problem.tolerances(),
            warnings, recipe,
        ))  # fmt: skip

    def failure(
        self, driver: Driver, partial: Solution | None, warnings: tuple[str, ...]
    ) -> SolveError:
        problem, clock = driver.problem, self.clock
        if driver.status == Status.SINGULAR_RATE:
            time = clock.origin + driver.tolerances.debt_time
            return SolveError(describe_debt(time), time, None)
        message = describe_failure(
            clock, self.compiled.blocks, problem, driver.status, self.max_steps
        )
        message = ". Before that: ".join([message, *warnings[-1:]])
        error = SolveError(message, clock.origin + problem.t, partial)
        error.__cause__ = problem.evaluator.raised
        return error


def choose_tableau(method: Any, steps: int) -> Tableau | None:
    """The tableau that a method stands for; None for those that are more than a tableau."""
    if isinstance(method, Tableau):
        if method.embedded is None and not steps:
            raise OptionError(
                "this tableau has no embedded weights to control its error; pass steps="
            )
        return method
    if not isinstance(method, str) or method not in methods.NAMES:
        hint = suggestion(method, methods.NAMES) or f"; choose from {', '.join(methods.NAMES)}"
        raise OptionError(f"there is no method {method!r}{hint}")
    return methods.past_tableau(method)


def is_hermite(interpolation: str, looks_back: bool) -> bool:
    if interpolation not in ("hermite", "newton"):
        raise OptionError(f"interpolation is 'hermite' or 'newton', not {interpolation!r}")
    if interpolation == "newton" and not looks_back:
        raise OptionError("interpolation applies to 'past2', 'past3' and 'past4' alone")
    return interpolation == "hermite"
