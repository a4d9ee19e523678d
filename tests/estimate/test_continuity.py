"""Fits whose cost has kinks and jumps, where a breakpoint passes a data point."""

import numpy as np
import pytest
from estimate.cases import THESIS

import pyide
from pyide.estimate.continuity import follow_descent
from pyide.estimate.data import match
from pyide.estimate.misfit import SingleShooting
from pyide.estimate.problem import Problem, Work
from pyide.estimate.space import Space

T = np.arange(1.0, 9.0)
SENSJAC = {"Kermack-McKendrick": 37_344, "neutral": 60_604}  # ZivariPiran 2009, Table 6.5


@pytest.mark.parametrize("name", THESIS)
def test_the_fits_of_the_thesis_recover_the_truth(name):
    case, evaluations = THESIS[name], []
    data = case.data()
    for start in case.starts(10):
        fit = pyide.fit(case.model, data, estimate=list(start), start=start, bounds=case.bounds)
        assert fit.success and case.error(fit.params) < 1e-5
        evaluations.append(fit.evaluations)
    assert np.mean(evaluations) <= SENSJAC.get(name, np.inf)


def descend(model, data, start):
    """The method of the thesis alone, with no approach before it."""
    space, work = Space.of(model, list(start)), Work()
    problem = Problem(SingleShooting(model, match(model, data)), space, {"rtol": 1e-9})
    descent = follow_descent(problem, work.evaluate(problem, space.encode(start)), work)
    assert descent.converged
    return space.decode(descent.point.x)


RAMP = pyide.Model("y' = b if t > onset else 0\ny(0) = 0")


@pytest.mark.parametrize("onset", [1.5, 3.0, 6.5])
def test_the_descent_crosses_borders_in_either_direction(onset):
    data = {"t": T, "y": 2 * np.maximum(T - 4.3, 0)}
    assert descend(RAMP, data, {"onset": onset, "b": 1.0}) == pytest.approx({"onset": 4.3, "b": 2})


@pytest.mark.parametrize("onset", [2.5, 4.0, 5.5])
def test_a_minimum_on_a_kink_is_found_exactly(onset):
    # The dip at t = 4 wants a later onset, but only while the onset is before it.
    y = np.array([0, 0, 0, -1, 1.2, 2.1, 3.1, 4.0])
    shape = np.maximum(T - 4, 0)
    fit = pyide.fit(RAMP, {"t": T, "y": y}, estimate=["onset", "b"], start={"onset": onset, "b": 2})
    assert fit.params == pytest.approx({"onset": 4, "b": shape @ y / (shape @ shape)}, rel=1e-6)
    assert fit.success and "one-sided" in str(fit)


def test_a_kink_that_is_curved_in_the_parameters():
    model = pyide.Model("x' = v\nx(0) = 0\ny' = b if x > 8 else 0\ny(0) = 0")
    y, shape = np.array([0, 0, 0, -1, 1.2, 2.1, 3.1, 4.0]), np.maximum(T - 4, 0)
    for v in (1.3, 3.5):
        found = descend(model, {"t": T, "y": y}, {"v": v, "b": 2.0})
        assert found == pytest.approx({"v": 2, "b": shape @ y / (shape @ shape)}, rel=1e-6)


DOSE = pyide.Model("y' = -0.3*y\ny(0) = 0\nat given: y += 5")


@pytest.mark.parametrize("given", [3.1, 3.9, 4.5, 5.5])
def test_the_time_of_a_dose_is_found_across_jumps_of_the_cost(given):
    data = {"t": T, "y": 5 * np.exp(-0.3 * (T - 3.4)) * (T >= 3.4)}
    fit = pyide.fit(DOSE, data, estimate=["given"], start={"given": given})
    assert fit.params["given"] == pytest.approx(3.4)


def test_a_minimum_at_a_jump_of_the_cost_stays_on_its_low_side():
    y = 6 * np.exp(-0.3 * (T - 4)) * (T >= 4)
    fit = pyide.fit(DOSE, {"t": T, "y": y}, estimate=["given"], start={"given": 3.5})
    assert fit.success and 4 - 1e-6 < fit.params["given"] <= 4
    assert fit.ssr == pytest.approx(np.sum((fit.solution(T, "y") - y) ** 2))
    assert fit.ssr == pytest.approx(y @ y / 36, rel=1e-5)


def test_a_kink_that_only_a_definition_has():
    model = pyide.Model("x' = b\nx(t < 0) = 0\ny = x(t - onset)")
    y, shape = np.array([0, 0, 0, -1, 1.2, 2.1, 3.1, 4.0]), np.maximum(T - 4, 0)
    fit = pyide.fit(model, {"t": T, "y": y}, estimate=["onset", "b"], start={"onset": 2.5, "b": 2})
    assert fit.params == pytest.approx({"onset": 4, "b": shape @ y / (shape @ shape)}, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_triangle_wave_has_kinks_at_every_point_and_at_the_end_of_the_span(seed):
    case = THESIS["triangle wave"]
    data = case.data(noise=0.01, seed=seed)

    def ssr(tau):
        return np.sum((8 + tau - np.abs(case.times % (2 * tau) - tau) - data["y"]) ** 2)

    fit = pyide.fit(case.model, data, estimate=["tau"], start={"tau": 0.108})
    tau = fit.params["tau"]
    assert fit.ssr == pytest.approx(ssr(tau))
    assert min(ssr(tau - 1e-7), ssr(tau + 1e-7)) > ssr(tau)


@pytest.mark.parametrize("t0", [2.2, 4.4])
def test_an_estimated_start_passes_data_that_the_history_then_explains(t0):
    model = pyide.Model("y' = 0.5*y\ny(t < t0) = 1")
    data = {"t": T, "y": np.exp(0.5 * np.maximum(T - 3.3, 0))}
    fit = pyide.fit(model, data, estimate=["t0"], start={"t0": t0})
    assert fit.params["t0"] == pytest.approx(3.3)
