"""jitcdde, voles and RoadRunner. Each gives its modes: a way to measure at any tolerance."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import timed
from problems import Problem

Modes = dict[str, Callable[[float], tuple[Any, float]]]


def build_jitcdde(problem: Problem, **settings: Any) -> Any:
    import jitcdde
    import symengine

    count, names = len(problem.rates), dict[str, Any]()
    for i in range(count):
        names[f"y{i}"] = jitcdde.y(i)
        for k, lag in enumerate(problem.lags):
            names[f"y{i}_{k}"] = jitcdde.y(i, jitcdde.t - lag)
            names[f"d{i}_{k}"] = jitcdde.dy(i, jitcdde.t - lag)
    swaps = {symengine.Symbol(name): value for name, value in names.items()}
    rates = [symengine.sympify(rate).subs(swaps) for rate in problem.rates]
    model = jitcdde.jitcdde(rates, max_delay=max(problem.lags) + 1, verbose=False, **settings)
    model.compile_C(simplify=False)
    return model


def anchors(problem: Problem) -> list[tuple[float, list[float], list[float]]]:
    import symengine

    t, history = symengine.Symbol("t"), [symengine.sympify(x) for x in problem.history]
    return [
        (time, [float(x.subs(t, time)) for x in history], [float(x.diff(t)) for x in history])
        for time in (-max(problem.lags) - 1.0, -0.1, 0.0)
    ]


def jitcdde(problem: Problem) -> Modes:
    model = build_jitcdde(problem, automatic_anchor_helpers=len(problem.rates) > 3)
    past, neutral = anchors(problem), "d0_" in problem.rates[0]

    def restart() -> None:
        model.purge_past()
        model.add_past_points(past)

    def adaptive(tolerance: float) -> Any:
        restart()
        model.set_integration_parameters(
            rtol=tolerance, atol=tolerance * problem.atol, pws_rtol=tolerance,
            first_step=1e-2, min_step=1e-18,
        )  # fmt: skip
        model.adjust_diff(1e-9 if neutral else 1e-7)
        return model.integrate(problem.end)

    def fixed(tolerance: float) -> Any:
        """A step that divides every lag, which spares the work in Python."""
        unit = math.gcd(*(round(100 * lag) for lag in problem.lags), 100) / 100
        restart()
        model.adjust_diff(1e-7)
        steps = math.ceil(unit / (tolerance ** (1 / 3) * (30 if unit < 1 else 1)))
        return model.integrate_blindly(problem.end, unit / steps)

    runs = {"adaptive": adaptive} | ({} if neutral else {"fixed": fixed})
    return {name: timed(lambda x, run=run: functools.partial(run, x)) for name, run in runs.items()}


def voles(problem: Problem) -> Modes:
    from voles import solve_VIDE

    def run(quadrature: str, tolerance: float) -> Any:
        count = (
            math.ceil(4 * tolerance ** (-1 / 6)) * (16 if quadrature == "collocation" else 4) + 1
        )
        t = np.linspace(0, problem.end, count)
        return solve_VIDE(
            kernel_values=0.5 * np.exp(-t * t), a_values=np.full(count, -1.0), g_values=np.sin(t),
            soln_init_value=1.0, time_step=t[1], coll_divs=4, quadrature=quadrature,
        )[-1:]  # fmt: skip

    return {
        name: timed(lambda x, name=name: functools.partial(run, name, x))
        for name in ("collocation", "product")
    }


def roadrunner(problem: Problem) -> Modes:
    import libsbml
    from roadrunner import RoadRunner

    document = libsbml.SBMLDocument(3, 1)
    sbml, names = document.createModel(), [f"y{i}" for i in range(len(problem.rates))]
    for name, rate, value in zip(names, problem.rates, problem.history, strict=True):
        parameter, rule = sbml.createParameter(), sbml.createRateRule()
        parameter.setId(name)
        parameter.setValue(float(value))
        parameter.setConstant(False)
        rule.setVariable(name)
        rule.setMath(libsbml.parseL3Formula(rate))
    model = RoadRunner(libsbml.writeSBMLToString(document))
    model.timeCourseSelections = names

    def make(stiff: bool, tolerance: float) -> Callable[[], Any]:
        model.integrator.stiff = stiff
        model.integrator.relative_tolerance = tolerance
        model.integrator.absolute_tolerance = tolerance * problem.atol

        def run() -> Any:
            model.reset()
            return np.array(model.simulate(0, problem.end, 2)[-1])

        return run

    return {name: timed(functools.partial(make, name == "BDF")) for name in ("Adams", "BDF")}
