"""Fits against closed forms, and against the reference optima of real data."""

import pickle
import runpy
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from estimate.cases import HUTCHINSON, simulate
from scipy.optimize import least_squares, minimize_scalar

import pyide
from pyide.errors import OptionError

LINE = pyide.Model("y' = b\ny(0) = a\na = 0.5\nb = 0.5")
DECAY = pyide.Model("y' = -k*y\ny(0) = a\nk = 1\na = 1")
T = np.linspace(0, 4, 21)
NOISE = np.random.default_rng(1).normal(size=21)
DESIGN = np.column_stack([np.ones(21), T])
RISING = {"t": T, "y": 1 + 2 * T + 0.1 * NOISE}
FALLING = {"t": T, "y": 3 * np.exp(-0.7 * T)}


def values(fit):
    return list(fit.params.values())


def line(data=RISING, **options):
    return pyide.fit(LINE, data, estimate=["a", "b"], **options)


# The counts are credited in examples/influenza.csv. The optima come from SciPy's least squares on
# equivalent ordinary differential equations.
INFLUENZA = {
    "volterra_kostitzin": (
        3574.1385258916384,
        {  # start, optimum, standard error
            "eps": (1.2, 1.292731000539428, 0.18873815380833886),
            "k": (0.002, 0.002200019154834679, 0.0006216271592895),
            "c": (0.001, 0.0010521237897507191, 0.00011131836121443168),
            "y0": (1, 0.663498046070219, 0.5890948793128221),
        },
    ),
    "stay_in_bed": (
        3715.488633606002,
        {
            "beta": (2, 1.9323357570886184, 0.18103711945890952),
            "g": (0.7, 0.47634258465469276, 0.11680026993670621),
            "T": (3, 2.174014798091915, 0.09787924871244208),
            "I0": (1, 1.3397465525455903, 1.0867784295457883),
        },
    ),
}


@pytest.mark.parametrize("name", INFLUENZA)
def test_influenza_reaches_the_reference(name, pytestconfig):
    examples, (ssr, table) = pytestconfig.rootpath / "examples", INFLUENZA[name]
    start, optimum, stderr = (
        dict(zip(table, x, strict=True)) for x in np.transpose([*table.values()])
    )
    model = pyide.Model.from_file(examples / f"{name}.ide")
    data = examples / "influenza.csv"
    fit = pyide.fit(model, data, estimate=list(start), start=start, observe={"B": "in bed"})
    assert fit.success
    assert fit.ssr == pytest.approx(ssr, rel=1e-6)
    assert fit.params == pytest.approx(optimum, rel=1e-4)
    assert fit.stderr == pytest.approx(stderr, rel=1e-3)


def test_the_demo_prints_its_estimates_and_saves_its_plot(
    pytestconfig, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(pytestconfig.rootpath / "examples" / "influenza.py"), run_name="__main__")
    printed = capsys.readouterr()
    assert "3574.139" in printed.out and "3715.489" in printed.out
    assert printed.err == ""
    assert (tmp_path / "build" / "influenza.png").read_bytes().startswith(b"\x89PNG")


def test_a_line_is_fitted_as_by_linear_regression():
    exact, ssr, *_ = np.linalg.lstsq(DESIGN, RISING["y"])
    fit = line()
    np.testing.assert_allclose(values(fit), exact, rtol=1e-7)
    assert fit.ssr == pytest.approx(ssr[0])
    np.testing.assert_allclose(fit.solution(T, "y"), DESIGN @ exact, rtol=1e-7)
    assert fit.evaluations > fit.solution.stats.evaluations


def test_weights_missing_values_and_repeated_times():
    times, sigma = np.tile(T[::-1], 2), np.linspace(0.1, 1, 42)
    y = 1 + 2 * times + sigma * np.tile(NOISE, 2)
    y[::5] = np.nan
    kept, design = ~np.isnan(y), np.column_stack([np.ones(42), times]) / sigma[:, None]
    fit = line({"time": times, "y": y}, sigma=sigma)
    np.testing.assert_allclose(values(fit), np.linalg.lstsq(design[kept], (y / sigma)[kept])[0])
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(design[kept].T @ design[kept]))


def test_experiments_share_parameters_and_outputs_may_differ():
    model = pyide.Model("input u\nx' = u - (k + drug*e)*x(t - tau)\nx(t < 0) = 1\nz = 3*x^2")
    truth = {"k": 0.5, "e": 0.3, "tau": 0.8}
    ramp, level = (T, T / 4), (T, 0 * T)
    control = simulate(model, T, truth | {"drug": 0}, ["x"], inputs={"u": level})
    treated = simulate(model, T, truth | {"drug": 1}, ["z"], inputs={"u": ramp})
    experiments = [
        pyide.Experiment(control, params={"e": 99}),
        pyide.Experiment(treated, params={"drug": 1}, inputs={"u": ramp}),
    ]
    start = dict.fromkeys(truth, 0.6)
    fit = pyide.fit(
        model,
        experiments,
        estimate=list(truth),
        start=start,
        params={"drug": 0},
        inputs={"u": level},
    )
    assert fit.params == pytest.approx(truth, rel=1e-6)
    assert [each(0.0, "e") for each in fit.solution] == pytest.approx([99, 0.3])


@pytest.mark.parametrize("b", [0.5, 1.5])
def test_an_optimum_beyond_a_bound_lands_on_it(b):
    fit = line(bounds={"b": (None, 1.5)}, start={"b": b})
    assert fit.params == {"a": pytest.approx(np.mean(RISING["y"] - 1.5 * T)), "b": 1.5}
    assert fit.intervals()["b"][1] == 1.5
    assert "b is on its upper bound" in str(fit)


def test_a_start_on_a_bound_leaves_it():
    fit = line(bounds={"a": (0, 10), "b": (0, 10)}, start={"a": 0, "b": 0})
    assert fit.params == pytest.approx(line().params)


@pytest.mark.parametrize("text", ["a + b <= 2", "a + b == 2", "-5 < a and 2 >= a + b >= 0"])
def test_a_linear_constraint_gives_the_lagrange_solution(text):
    slope = (T - 1) @ (RISING["y"] - 2) / ((T - 1) @ (T - 1))
    fit = line(constraints=[text], start={"a": 4, "b": 3})
    np.testing.assert_allclose(values(fit), [2 - slope, slope], rtol=1e-7)
    if "==" in text:
        error = np.sqrt(fit.ssr / 20 / ((T - 1) @ (T - 1)))
        assert fit.stderr == pytest.approx({"a": error, "b": error})
    else:
        assert "is active" in str(fit)


@pytest.mark.parametrize("start", [(0, 0), (-3, 5), (0.1, 0.2)])
@pytest.mark.parametrize("operator", ["<=", "=="])
def test_a_nonlinear_constraint_may_use_the_models_definitions(start, operator):
    def cost(angle):
        return np.sum((DESIGN @ [np.cos(angle), np.sin(angle)] - RISING["y"]) ** 2)

    angle = minimize_scalar(cost, bounds=(0, 3), options={"xatol": 1e-10}).x
    model = pyide.Model(f"{LINE}\nsquare = a^2 + b^2\nlimit = 1")
    start = dict(zip("ab", start, strict=True))
    constraints = [f"square {operator} limit"]
    fit = pyide.fit(model, RISING, estimate=["a", "b"], start=start, constraints=constraints)
    np.testing.assert_allclose(values(fit), [np.cos(angle), np.sin(angle)], rtol=1e-5)
    assert np.hypot(*values(fit)) == pytest.approx(1, abs=1e-12)


def test_a_slack_constraint_changes_nothing():
    assert line(constraints=["a*b <= 100"]).params == pytest.approx(line().params)


def test_a_log_scale_changes_the_intervals_but_not_the_estimates():
    plain, logged = line(), line(log=["a"], start={"a": 1e-3})
    assert logged.params == pytest.approx(plain.params)
    np.testing.assert_allclose(logged.covariance, plain.covariance, rtol=1e-5)
    assert np.prod(logged.intervals()["a"]) == pytest.approx(plain.params["a"] ** 2)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_units_do_not_matter(unit):
    data = {"t": T * unit, "y": FALLING["y"] / unit}
    start = {"k": 2 / unit, "a": 1 / unit}
    fit = pyide.fit(DECAY, data, estimate=["k", "a"], start=start, atol=1e-12 / unit)
    np.testing.assert_allclose(values(fit), [0.7 / unit, 3 / unit], rtol=1e-7)
    assert not fit.undetermined


def test_tiny_data_are_fitted_unless_a_stated_tolerance_is_above_them():
    data = {"t": T, "y": FALLING["y"] * 1e-9}
    usual = pyide.fit(DECAY, FALLING, estimate=["a"], params={"k": 0.7})
    tiny = pyide.fit(DECAY, data, estimate=["a"], params={"k": 0.7})
    np.testing.assert_allclose(values(tiny), 1e-9 * np.array(values(usual)), rtol=1e-6)
    with pytest.warns(UserWarning, match="atol"):
        pyide.fit(DECAY, data, estimate=["a"], params={"k": 0.7}, atol=1e-10)


@pytest.mark.parametrize(
    ("loss", "corner"), [("huber", 1.345), ("soft_l1", 1.287), ("cauchy", 2.385)]
)
def test_a_robust_loss_with_known_noise_is_scipys(loss, corner):
    y = RISING["y"] + 8 * (T > 3.7)
    exact = least_squares(
        lambda p: (DESIGN @ p - y) / 0.1, [1, 2], loss=loss, f_scale=corner, ftol=1e-14, xtol=1e-14
    )
    fit = line({"t": T, "y": y}, sigma=0.1, loss=loss)
    np.testing.assert_allclose(values(fit), exact.x, rtol=1e-5)
    assert fit.aic is None and fit.p_value is None


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan"])
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_robust_loss_finds_its_own_scale(loss, unit):
    y = unit * (RISING["y"] + 20 * np.isin(np.arange(21), [3, 17]))
    fit, clean = line({"t": T, "y": y}, loss=loss), line()
    for name in "ab":
        assert abs(fit.params[name] / unit - clean.params[name]) < 1.5 * clean.stderr[name]
        assert 0.7 < fit.stderr[name] / unit / clean.stderr[name] < 2


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_exact_data_with_an_outlier_are_fitted_exactly(loss):
    data = {"t": T, "y": FALLING["y"] + 2 * (T == 2)}
    fit = pyide.fit(DECAY, data, estimate=["k", "a"], loss=loss)
    assert fit.params == pytest.approx({"k": 0.7, "a": 3}, rel=1e-6)


def test_trial_points_that_blow_up_are_stepped_back_from():
    model = pyide.Model("y' = k*y^2\ny(0) = 1")
    fit = pyide.fit(model, {"t": T, "y": 1 / (1 - 0.248 * T)}, estimate=["k"], start={"k": 0.15})
    assert fit.params["k"] == pytest.approx(0.248, rel=1e-8)


def test_a_fit_slides_along_a_wall_of_failures():
    model = pyide.Model("y' = b if b < 2.01 else sqrt(-b)\ny(0) = a")
    fit = pyide.fit(model, RISING, estimate=["a", "b"], start={"a": -0.01, "b": 2.0099})
    assert fit.params == pytest.approx(line().params)


def test_a_fit_that_cannot_converge_says_so():
    model = pyide.Model("y' = b if b < 1.5 else sqrt(-b)\ny(0) = a")
    with pytest.warns(UserWarning, match="did not converge.*solve fails"):
        fit = pyide.fit(model, RISING, estimate=["a", "b"], start={"a": 1, "b": 1})
    assert not fit.success
    assert "did not converge" in str(fit) and "not converged" in repr(fit)
    assert fit.params == pytest.approx({"a": np.mean(RISING["y"] - 1.5 * T), "b": 1.5}, rel=1e-4)


def test_a_start_on_a_plateau_is_no_success():
    data = {name: column[1:] for name, column in FALLING.items()}
    with pytest.warns(UserWarning, match="none of the parameters changes"):
        assert not pyide.fit(DECAY, data, estimate=["k", "a"], start={"k": 500}).success


def test_a_solve_that_stops_short_of_the_data_counts_as_failed():
    model = pyide.Model(f"{DECAY}\nwhen y < 0.1: stop")
    with pytest.raises(pyide.SolveError, match="stops the solve before the last measurement"):
        pyide.fit(model, FALLING, estimate=["k"])


def test_a_minimum_with_a_singular_jacobian_converges():
    model = pyide.Model("y' = -b^2\ny(0) = a")
    fit = pyide.fit(model, RISING, estimate=["a", "b"], start={"a": 1, "b": 1})
    assert fit.params == pytest.approx({"a": RISING["y"].mean(), "b": 0}, abs=1e-3)


def test_a_start_that_cannot_be_solved_raises_unless_another_can():
    model, data = pyide.Model("y' = k*y^2\ny(0) = 1\nk = 0.5"), {"t": T, "y": 1 / (1 - 0.2 * T)}
    with pytest.raises(pyide.SolveError, match=r"cannot begin at k = 0\.5"):
        pyide.fit(model, data, estimate=["k"])
    assert pyide.fit(model, data, estimate=["k"], starts=5).params["k"] == pytest.approx(0.2)


WAVE = pyide.Model("y'' = -w^2*y\ny(0) = 1\ny'(0) = 0\nw = 1")
WAVE_FIT = {"data": {"t": T, "y": np.cos(7 * T)}, "estimate": ["w"], "bounds": {"w": (0.5, 10)}}


def test_many_starts_find_what_one_misses():
    assert pyide.fit(WAVE, **WAVE_FIT).ssr > 1
    fit = pyide.fit(WAVE, **WAVE_FIT, starts=20)
    assert fit.params["w"] == pytest.approx(7)
    assert "of 20 starts" in str(fit)


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda count: ProcessPoolExecutor(count, get_context("spawn"))]
)
def test_an_executor_changes_no_bit(pool):
    case = HUTCHINSON
    options = {"estimate": list(case.truth), "start": case.truth, "starts": 4, "seed": 3}
    options |= {"data": case.data(noise=0.05), "constraints": ["r*tau <= 2"]}
    serial = pyide.fit(case.model, **options)
    with pool(2) as executor:
        parallel = pyide.fit(case.model, **options, executor=executor)
        profile = parallel.profile("tau", executor=executor)
    assert (parallel.params, parallel.evaluations) == (serial.params, serial.evaluations)
    np.testing.assert_array_equal(profile.ssr, serial.profile("tau").ssr)


def test_a_fit_pickles_and_never_changes():
    fit = line(constraints=["a <= 5"])
    copy = pickle.loads(pickle.dumps(fit))
    assert (str(copy), repr(copy)) == (str(fit), repr(fit))
    assert copy.profile("a").interval == fit.profile("a").interval
    with pytest.raises(AttributeError):
        fit.ssr = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.covariance[0, 0] = 0


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, capsys, monkeypatch):
    monkeypatch.setattr("pyide.workers.QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    line(starts=3)
    printed = capsys.readouterr()
    assert ("starts" in printed.err) if terminal else (printed.err == "")
    assert printed.out == ""


def test_the_plot_shows_the_data_and_the_curve():
    from matplotlib.figure import Figure

    fit, ax = line(), Figure().subplots()
    assert fit.plot(ax) is ax
    curve, points = (each.get_xydata().T for each in ax.lines)
    np.testing.assert_allclose(curve[1], fit.params["a"] + fit.params["b"] * curve[0])
    np.testing.assert_array_equal(points, [T, RISING["y"]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"estimate": []}, "estimate is empty"),
        ({"estimate": ["A"]}, "did you mean 'a'"),
        ({"estimate": ["y"]}, r"write y\(0\) = "),
        ({"estimate": ["a", "a"]}, "twice"),
        ({"estimate": ["a"], "start": {"b": 1}}, "not estimated"),
        ({"start": {"a": np.nan}}, "finite number"),
        ({"start": [1, 2]}, "mapping"),
        ({"start": {"a": 5}, "bounds": {"a": (0, 1)}}, "outside its bounds"),
        ({"bounds": {"a": (1, 1)}}, "no room"),
        ({"bounds": {"a": 1}}, "pair"),
        ({"log": ["a"], "start": {"a": -1}}, "positive start"),
        ({"loss": "hubber"}, "did you mean 'huber'"),
        ({"starts": 0}, "1 or more"),
        ({"segments": 11}, "22 times"),
        ({"executor": 4}, "Executor"),
        ({"t_eval": T}, "fit chooses"),
        ({"segment": 2}, "did you mean 'segments'"),
        ({"constraints": ["a + b"]}, "compares"),
        ({"constraints": ["a = b"]}, "=="),
        ({"constraints": ["a < c"]}, "'c' is not a parameter"),
        ({"constraints": ["y < 1"]}, "no time, state"),
        ({"constraints": ["a > 2", "a + b^2 < 1"]}, "found no parameters"),
        ({"data": {"t": [-1, 1], "y": [1, 2]}}, "starts at 0"),
    ],
)
def test_a_senseless_option_is_named(options, cause):
    with pytest.raises((OptionError, pyide.ModelError, pyide.DataError), match=cause):
        pyide.fit(LINE, **{"data": RISING, "estimate": ["a", "b"]} | options)


def test_parameters_without_a_value_start_from_a_guess():
    case = HUTCHINSON
    options = {"estimate": list(case.truth), "bounds": {"tau": (0.1, 3)}, "log": ["r"]}
    fit = pyide.fit(case.model, case.data(), **options, start={"K": 1.5})
    assert case.error(fit.params) < 1e-6


def test_data_far_from_zero_are_fitted_as_if_they_were_not():
    t = np.linspace(0, 400, 41)
    excess = 0.1 * np.exp(-t / 100) + np.random.default_rng(0).normal(0, 1e-3, 41)

    def fitted(level):
        text = f"p' = ({level} - p)/tau \n p(0) = {level} + 0.1"
        data = {"t": t, "p": level + excess}
        fit = pyide.fit(pyide.Model(text), data, estimate=["tau"], start={"tau": 30})
        return fit.params["tau"], fit.stderr["tau"]

    assert fitted(5e6) == pytest.approx(fitted(0), rel=1e-3)
