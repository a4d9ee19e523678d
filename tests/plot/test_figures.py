"""What each figure draws is the result's own numbers."""

import io
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import model, solve

import pyide

T = np.arange(1.0, 9)
Y = 1 + 0.5 * T + 0.2 * (-1) ** T
LINE = model("y' = b | y(0) = a | z = 2*y | a = 1 | b = 1")


@pytest.fixture
def ax():
    figure = Figure(figsize=(4, 3), dpi=30)
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_solution_shows_its_jumps_and_breakpoints_whatever_t_eval_is(ax):
    sol = solve("y' = -y | y(0) = 1 | at 1: y += 1", 2, t_eval=[2])
    assert sol.plot(ax) is ax
    t, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, np.exp(-t) + (t >= 1) * np.exp(1 - t), rtol=1e-8)
    assert np.diff(t)[np.argmax(np.diff(y))] < 1e-6
    assert [x[0, 0] for x in ax.collections[0].get_segments()] == [1]


def test_without_dense_output_the_kept_times_are_drawn(ax):
    solve("y' = 1 | y(0) = 0", 2, t_eval=[2, 1], dense_output=False).plot(ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[1, 1], [2, 2]])


def test_names_are_not_read_as_formulas_or_hidden(ax):
    solve(r"_x' = 1 | `$\no$`' = 1 | _x(0) = 0 | `$\no$`(0) = 0", 1).plot(ax)
    assert labels(ax) == [" _x", r"\$\no\$"]


@pytest.mark.parametrize("lag", [None, "tau", np.pi / 2])
def test_a_sine_against_its_past_is_a_circle(ax, lag):
    solve("y' = -y(t - tau) | y(t < 0) = sin(t) | tau = pi/2", 9).plot_phase(ax, lag=lag)
    np.testing.assert_allclose(np.hypot(*ax.lines[0].get_data()), 1, atol=1e-7)
    assert ax.lines[1].get_xydata()[0] == pytest.approx([1, 0], abs=1e-7)


def test_a_phase_portrait_of_two_states(ax):
    solve("x'' = -4*x | x(0) = 1 | x'(0) = 0", 4).plot_phase(ax)
    x, v = ax.lines[0].get_data()
    np.testing.assert_allclose(4 * x**2 + v**2, 4, rtol=1e-7)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "x'")


def test_scaled_sensitivities(ax):
    solve("y' = -k*y | y(0) = 1 | k = 2", 1, sensitivities=["k"]).plot_sensitivities(
        ax, scaled=True
    )
    t, slope = ax.lines[0].get_data()
    np.testing.assert_allclose(slope, -2 * t * np.exp(-2 * t), atol=1e-8)


@pytest.mark.parametrize("log", [[], ["b"]])
def test_the_band_of_a_line_is_that_of_linear_regression(ax, log):
    fit = pyide.fit(LINE, {"t": T, "y": Y}, estimate=["b", "a"], log=log)
    t, band = fit.plot(ax, level=0.9).collections[0].get_paths()[0].vertices.T
    leverage = 1 / 8 + (t - T.mean()) ** 2 / np.sum((T - T.mean()) ** 2)
    half = stats.t.ppf(0.95, 6) * np.sqrt(fit.ssr / 6 * leverage)
    np.testing.assert_allclose(abs(band - np.polyval(np.polyfit(T, Y, 1), t)), half, rtol=1e-6)


def test_no_band_is_drawn_when_a_parameter_is_undetermined(ax):
    fit = pyide.fit(LINE, {"t": [2], "y": [3]}, estimate=["a", "b"], sigma=1)
    assert labels(fit.plot(ax)) == ["y"]


def test_residuals_belong_to_their_output_and_experiment(ax):
    tables = [{"t": T, "y": Y, "z": 2 * Y[::-1]}, {"t": T[:3], "z": Y[:3]}]
    fit = pyide.fit(LINE, tables, estimate=["a", "b"], sigma=0.5)
    fit.plot_residuals(ax, names=["z"])
    for line, table in zip(ax.lines, tables, strict=False):
        expected = (table["z"] - fit.solution[0](table["t"], "z")) / 0.5
        np.testing.assert_allclose(line.get_ydata(), expected, atol=1e-9)
    assert labels(ax) == ["z, experiment 1", "z, experiment 2"]


def test_a_profile_is_shaded_over_its_interval(ax):
    profile = pyide.fit(LINE, {"t": T, "y": Y}, estimate=["a", "b"]).profile("b")
    shaded = profile.plot(ax).collections[0].get_paths()[0].vertices
    assert (shaded[:, 0].min(), shaded[:, 0].max()) == profile.interval
    assert shaded[:, 1].max() == profile.threshold


def test_the_line_of_convergence_has_the_order_as_its_slope(ax):
    found = pyide.estimate_order(model("y' = -y | y(0) = 1"), (0, 1), method="past2")
    steps, errors = np.log(found.plot(ax, label="past2").lines[2].get_data())
    np.testing.assert_allclose(np.diff(errors) / np.diff(steps), -found.order)


def test_a_diagram_follows_the_flow(ax):
    model("R' = g*I | S' = -b*S*I | I' = I*S*b - (g + m)*I + (1 if t < 1 else 0)").plot(ax)
    places = {text.get_text(): text.get_position()[0] for text in ax.texts}
    order = ["$S$", r"$b\,S\,I$", "$I$", r"$g\,I$", "$R$"]
    assert np.all(np.diff([places[name] for name in order]) > 0)
    assert places[r"$m\,I$"] == places["(1 if t < 1 else 0)"] == places["$I$"]


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda sol: sol.plot("y"), "names='y'"),
        (lambda sol: sol.plot(names=["Y"]), "did you mean 'y'"),
        (lambda sol: sol.plot_phase(), "no constant lag"),
        (lambda sol: sol.plot_phase(lag=3), "not shorter"),
        (lambda sol: sol.plot_sensitivities(), "no sensitivities"),
        (lambda _: model(" | ".join(f"x{k}' = 1" for k in range(31))).plot(), "30 states"),
    ],
)
def test_refusals(draw, cause):
    with pytest.raises(pyide.Error, match=cause):
        draw(solve("y' = -y | y(0) = 1", 1))


def test_a_missing_matplotlib_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(pyide.Error, match="pip install matplotlib"):
        LINE.plot()


@pytest.mark.parametrize("label", ["_mine", r"$\frac$"])
def test_the_label_of_an_order_plot_stays_text(label):
    figure = Figure()
    found = pyide.estimate_order(pyide.Model("y' = -y\ny(0) = 1"), (0, 1), method="past3")
    ax = found.plot(figure.subplots(), label=label)
    figure.draw_without_rendering()
    assert any("order" in text.get_text() for text in ax.get_legend().get_texts())
