"""Errors, intervals, profiles and tests of fit, against the theory of linear regression."""

import numpy as np
import pytest
from estimate.cases import HUTCHINSON, THESIS, coverage, simulate
from scipy import stats
from scipy.optimize import brentq

import pyide

LINE = pyide.Model("y' = b\ny(0) = a\na = 0.5\nb = 0.5")
T = np.linspace(0, 4, 21)
NOISE = np.random.default_rng(1).normal(size=21)
DATA = {"t": T, "y": 1 + 2 * T + 0.1 * NOISE}
REGRESSION = stats.linregress(T, DATA["y"])


def test_errors_and_intervals_are_those_of_regression():
    fit = pyide.fit(LINE, DATA, estimate=["a", "b"])
    assert fit.stderr == pytest.approx({"a": REGRESSION.intercept_stderr, "b": REGRESSION.stderr})
    assert fit.correlation[0, 1] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)))
    interval = stats.t.interval(0.9, 19, REGRESSION.slope, REGRESSION.stderr)
    assert fit.intervals(0.9)["b"] == pytest.approx(interval)
    assert fit.profile("b", 0.9).interval == pytest.approx(interval, rel=1e-6)
    with pytest.raises(pyide.Error, match="between 0 and 1"):
        fit.intervals(95)


@pytest.mark.parametrize("sigma", [None, 0.12])
def test_information_criteria_follow_from_the_likelihood(sigma):
    fit = pyide.fit(LINE, DATA, estimate=["a", "b"], sigma=sigma)
    residuals = DATA["y"] - REGRESSION.intercept - REGRESSION.slope * T
    deviance = -2 * stats.norm.logpdf(residuals, scale=sigma or residuals.std()).sum()
    count = 2 if sigma else 3
    assert (fit.aic, fit.bic) == pytest.approx(
        (deviance + 2 * count, deviance + np.log(21) * count)
    )
    if sigma:
        assert fit.p_value == pytest.approx(stats.chi2.sf(np.sum((residuals / sigma) ** 2), 19))
        interval = stats.norm.interval(0.95, REGRESSION.slope, sigma / T.std() / np.sqrt(21))
        assert fit.intervals()["b"] == pytest.approx(interval)
    else:
        assert fit.p_value is None


def test_a_model_without_the_delay_is_rejected():
    case, data = HUTCHINSON, HUTCHINSON.data(noise=0.05)
    right = pyide.fit(case.model, data, estimate=list(case.truth), params=case.truth, sigma=0.05)
    logistic = pyide.Model("y' = r*y*(1 - y/K)\ny(0) = 0.2\nr = 1\nK = 1")
    wrong = pyide.fit(logistic, data, estimate=["r", "K"], sigma=0.05)
    assert right.p_value > 0.05 and wrong.p_value < 1e-10
    assert right.aic < wrong.aic
    assert "does not fit" in str(wrong) and "does not fit" not in str(right)


@pytest.mark.parametrize("options", [{}, {"sigma": 0.05, "loss": "huber"}])
def test_intervals_cover_the_truth_of_a_delay_model(options):
    shares = coverage(HUTCHINSON, 0.05, 200, **options)
    assert all(0.90 <= share <= 0.99 for share in shares.values()), shares


@pytest.mark.parametrize("rtol", [1e-5, 1e-8])
def test_with_exact_data_the_intervals_allow_for_the_solvers_error(rtol):
    case = HUTCHINSON
    fit = pyide.fit(
        case.model, case.data(), estimate=list(case.truth), params=case.truth, rtol=rtol
    )
    for name, (low, high) in fit.intervals().items():
        assert low < case.truth[name] < high < low + 100 * rtol
    assert "solver's tolerance" in str(fit)


def test_a_product_leaves_its_factors_undetermined_and_the_rest_as_it_was():
    model = pyide.Model("y' = b*c\ny(0) = a\na = 1\nb = 1\nc = 3")
    fit = pyide.fit(model, DATA, estimate=["a", "b", "c"])
    assert fit.success and fit.undetermined == ("b", "c")
    assert fit.params["b"] * fit.params["c"] == pytest.approx(REGRESSION.slope)
    assert fit.stderr == pytest.approx({"a": REGRESSION.intercept_stderr, "b": np.inf, "c": np.inf})
    assert fit.intervals()["b"] == (-np.inf, np.inf)
    assert "do not determine b, c" in str(fit)
    fit = pyide.fit(
        model, DATA, estimate=["a", "b", "c"], bounds={"b": (0.1, None), "c": (0, None)}
    )
    assert fit.profile("b").interval == (0.1, np.inf)


def test_a_symmetry_that_holds_only_to_the_solvers_tolerance_is_found():
    model = pyide.Model("y' = r*y*(1 - y)\ny(t0) = a\nt0 = -1\na = 0.1\nr = 1")
    data = {"t": T, "y": 1 / (1 + 3 * np.exp(-1.5 * T)) + 0.01 * NOISE}
    assert pyide.fit(model, data, estimate=["r", "t0", "a"]).undetermined == ("t0", "a")


def test_a_history_that_is_never_read_is_undetermined():
    case = THESIS["neutral"]
    model = pyide.Model(str(case.model).replace("2.22 + 0.1*t", "2.22 + d*t"))
    data = simulate(model, T, case.truth | {"d": 0.1}, noise=0.01)
    fit = pyide.fit(model, data, estimate=["alpha", "d"], params=case.truth, start={"d": 0.3})
    assert fit.undetermined == ("d",)
    assert fit.params["d"] == pytest.approx(0.3) and np.isfinite(fit.stderr["alpha"])


def test_as_many_points_as_parameters_show_no_noise():
    fit = pyide.fit(LINE, {"t": [1, 2], "y": [3, 5]}, estimate=["a", "b"])
    assert fit.params == pytest.approx({"a": 1, "b": 2})
    assert fit.stderr == {"a": np.inf, "b": np.inf}
    assert "too few points" in str(fit)


@pytest.mark.parametrize("log", [[], ["k"]])
def test_a_profile_of_a_nonlinear_parameter_is_exact(log):
    y = 3 * np.exp(-2 * T) + 0.4 * NOISE

    def ssr(k):  # the amplitude is linear, and so can be projected out
        shape = np.exp(-k * T)
        return y @ y - (shape @ y) ** 2 / (shape @ shape)

    model = pyide.Model("y' = -k*y\ny(0) = a\nk = 1\na = 1")
    fit = pyide.fit(model, {"t": T, "y": y}, estimate=["k", "a"], log=log)
    profile, best = fit.profile("k"), fit.params["k"]
    threshold = fit.ssr * (1 + stats.f.ppf(0.95, 1, 19) / 19)
    ends = [brentq(lambda k: ssr(k) - threshold, best, far) for far in (0.1, 50)]
    np.testing.assert_allclose(profile.ssr, [ssr(k) for k in profile.values], rtol=1e-6)
    assert profile.threshold == pytest.approx(threshold)
    assert profile.interval == pytest.approx(ends, rel=1e-4)


def test_a_profile_of_the_only_parameter_ends_at_a_constraint():
    options = {"estimate": ["b"], "params": {"a": 1}}
    free = pyide.fit(LINE, DATA, **options)
    limit = free.params["b"] + free.stderr["b"]
    profile = pyide.fit(LINE, DATA, **options, constraints=[f"b <= {limit}"]).profile("b")
    assert profile.interval == pytest.approx((free.intervals()["b"][0], limit), rel=1e-6)
