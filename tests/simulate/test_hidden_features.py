"""A step or a panel may not pass over what lies between its samples. All at the default options."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit, gammainc, i0e
from support import ode, solve_by_default

import pyide

METHODS = ["auto", "dopri5", "radau"]
ROOT_PI = math.sqrt(math.pi)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rest", [24, 1e6])
class TestAfterARest:
    def test_transit_dose(self, method, rest):
        text = f"""
            A' = dose*k*(k*(t - last))^n*exp(-k*(t - last))/gamma(n + 1)
            dose' = 0 | last' = 0 | k = (n + 1)/0.37 | n = 20.1
            A(0) = 0 | dose(0) = 0 | last(0) = 0
            at {rest}: dose = 20; last = t
        """
        sol = solve_by_default(text, 3 * rest, method=method)
        exact = [20 * gammainc(21.1, 21.1 * 0.4 / 0.37), 20]
        assert sol([rest + 0.4, 3 * rest], "A") == approx(exact, rel=1e-5)

    def test_weibull_density_from_a_switch(self, method, rest):
        text = f"A' = 3*(t - T)^2*exp(-(t - T)^3) if t > T else 0 | A(0) = 0 | T = {rest}"
        assert solve_by_default(text, 4 * rest, method=method)(4 * rest, "A") == approx(1, rel=1e-5)


# Pulses in u, of width about 1, with their areas.
PULSES = {
    "exp(-u^2)": ROOT_PI,
    "exp(-u^4)": 2 * math.gamma(1.25),
    "1/cosh(u)^2": 2,
    "1 - tanh(u)^2": 2,
    "1/(1 + u^2)^3": 3 * math.pi / 8,
    "1/(1 + u^8)": math.pi / 4 / math.sin(math.pi / 8),
    "tanh(u + 1) - tanh(u - 1)": 4,
    "erf(u + 1) - erf(u - 1)": 4,
    "1/((1 + exp(u))*(1 + exp(-u)))": 1,
    "2^(-u*u)": math.sqrt(math.pi / math.log(2)),
    "max(0, 1 - u^2)": 4 / 3,
    "exp(-u^2) > 0.5": 2 * math.sqrt(math.log(2)),
}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("clock", ["t", "x", "x(t - 3) + 3"])
@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_pulse_in_time_or_in_a_state(pulse, clock, method):
    text = f"x' = 1 | x(t < 0) = t | u = ({clock} - 617.3)/0.01 | y' = 100*({pulse}) | y(0) = 1"
    found = solve_by_default(text, 1000, method=method)(1000, "y")
    assert found == approx(1 + PULSES[pulse], rel=2e-5)


def test_yearly_pulse_of_births():
    text = "N' = 0.5*(b*exp(-400*cos(pi*t)^2) - 1)*N | N(0) = 100"
    sol = solve_by_default(text, 20, params={"b": 1 / i0e(200)})
    assert sol(20, "N") == approx(100, rel=1e-4)


def test_high_power_of_a_sine():
    found = solve_by_default("y' = sin(t)^1000 | y(0) = 0", 20 * math.pi)(20 * math.pi, "y")
    assert found == approx(20 * math.pi * math.comb(1000, 500) / 2**1000, rel=1e-5)


def test_the_sensitivity_to_a_pulse_of_no_height():
    text = "y' = a*exp(-((t - 61)/0.01)^2) | y(0) = 1 | a = 0"
    sol = solve_by_default(text, 100, sensitivities=["a"])
    assert sol.sensitivity(100, "y", "a") == approx(0.01 * ROOT_PI, rel=1e-5)


@pytest.mark.parametrize(
    "echo",
    [
        "x(t - 365)",
        "x(t/100)/100",
        "x(t - 365 - y)",
        "integral(x(s), s, t - 365.5, t - 365)*2",
        "integral(exp(-((t - s - 365)/0.2)^2)*x(s), s, 0, t)/(0.2*sqrt(pi))",
        "integral(exp(-((t - s - 365)/0.2)^2)*x(s), s, -inf, t)/(0.2*sqrt(pi))",
        "integral(exp(365 - t + s)*x(s), s, -inf, t - 365)",
    ],
)
@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_resolved_pulse_returns_from_the_past(echo, method):
    text = f"x' = (exp(-((t - 2)/0.1)^2) - x)/0.1 | y' = {echo} | x(t < 0) = 0 | y(0) = 0"
    area = 0.1 * ROOT_PI
    # With y in the lag, dy (1 - x) = x ds, where s is the delayed time.
    if " y" in echo:
        past = ode(lambda s, z: [(math.exp(-(((s - 2) / 0.1) ** 2)) - z[0]) / 0.1,
                                 z[0] / (1 - z[0])], (0, 9), [0, 0], max_step=0.05)  # fmt: skip
        area = past(9)[1]
    assert solve_by_default(text, 730, method=method)(730, "y") == approx(area, rel=2e-5)


def test_a_spike_reaches_a_synapse():
    text = """
        v' = v - v^3/3 - w + 2*exp(-((t - 2)/0.3)^2) | w' = 0.08*(v + 0.7 - 0.8*w)
        p' = 1/(1 + exp(-20*v(t - 300)))
        v(t < 0) = -1.199408035244 | w(0) = -0.624260044055 | p(0) = 0
    """

    def rates(t, y):
        v, w, _ = y
        push = 2 * math.exp(-(((t - 2) / 0.3) ** 2))
        return [v - v**3 / 3 - w + push, 0.08 * (v + 0.7 - 0.8 * w), expit(20 * v)]

    released = ode(rates, (0, 300), [-1.199408035244, -0.624260044055, 0], max_step=0.2)(300)[2]
    assert solve_by_default(text, 600)(600, "p") == approx(released, rel=1e-4)


def test_a_pulse_in_the_history():
    text = "y' = x(t - 100) | x' = 0 | x(t < 0) = exp(-((t + 37)/0.01)^2) | y(0) = 0"
    assert solve_by_default(text, 100)(100, "y") == approx(0.01 * ROOT_PI, rel=1e-5)


def test_a_pulse_fires_an_event():
    text = "n' = 0 | n(0) = 0 | when exp(-((t - 61)/0.01)^2) > 0.5: n += 1"
    (times,) = solve_by_default(text, 100).events
    assert times == approx([61 - 0.01 * math.sqrt(math.log(2))])


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize("half_saturation", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("law", ["S/(K + S)", "S^2/(K^2 + S^2)", "1 - K/(K + S)"])
def test_a_substrate_runs_out(law, half_saturation, method):
    """X + S/2 is conserved."""
    text = f"S' = -2*growth | X' = growth | growth = 0.5*({law})*X | S(0) = 20 | X(0) = 0.1"
    sol = solve_by_default(text, 24, params={"K": half_saturation}, method=method)
    assert sol(24, "X") == approx(10.1, rel=1e-5)


@pytest.mark.parametrize(
    ("integrand", "mean"),
    [
        ("max(0, sin(2*pi*s))", 1 / math.pi),
        ("max(0, T(s) - 14)", 8 * (math.sqrt(0.75) - 0.5 * math.acos(0.5)) / math.pi),
        ("sin(2*pi*s) > 0.999", math.acos(0.999) / math.pi),
        ("abs(sin(2*pi*s))", 2 / math.pi),
        ("exp(-400*cos(pi*s)^2)", i0e(200)),
    ],
)
def test_every_cycle_under_an_integral_counts(integrand, mean):
    text = f"N' = -0.001*N | N(0) = 1 | T = 10 + 8*sin(2*pi*t) | F = integral({integrand}, s, 0, t)"
    assert solve_by_default(text, 365)(365, "F") == approx(365 * mean, rel=1e-5)


def test_a_periodic_condition_passes_through_a_short_window():
    text = "y' = integral(sin(s) > 0.999, s, t - 0.01, t)/0.01 | y(0) = 0"
    found = solve_by_default(text, 20 * math.pi)(20 * math.pi, "y")
    assert found == approx(20 * math.acos(0.999), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1, 86400, 1e12])
@pytest.mark.parametrize("width", [7, 1e-3])
def test_a_kernel_from_minus_infinity_in_any_unit(unit, width):
    """The density reads only the constant history, so y' = 1/m."""
    text = """
        y' = integral(exp(-((t - s - m)/w)^2/2)/(w*sqrt(2*pi))*y(s), s, -inf, t)/m
        y(t < 0) = 1
    """
    end = 365 * unit / 2
    for source, params in [
        (text, {"m": 365 * unit, "w": width * unit}),
        (f"{text} | m = {365 * unit} | w = {width * unit}", None),
    ]:
        assert solve_by_default(source, end, params=params)(end, "y") == approx(1.5, rel=1e-5)


@pytest.mark.parametrize("tau", [26e-9, 1e-15, 1e15])
def test_a_fading_memory_of_any_length_keeps_its_equilibrium(tau):
    text = "y' = (integral(exp(-(t - s)/tau)*y(s), s, -inf, t)/tau - y)/tau | y(t < 0) = 1"
    sol = solve_by_default(text, 20 * tau, params={"tau": tau})
    assert sol(20 * tau, "y") == approx(1, rel=1e-5)


def test_a_narrow_echo_beside_a_broad_kernel():
    """Against a constant signal, the echo adds its whole mass from t = 3 on."""
    kernel = "exp(-(t - s)^2) + exp(-((t - s - 3)/1e-4)^2)/1e-4"
    text = f"x' = 0 | x(t < 0) = 1 | y' = integral(({kernel})*x(s), s, 0, t) | y(0) = 0"
    exact = ROOT_PI * (10 / 2 + 7) - 0.5
    assert solve_by_default(text, 10)(10, "y") == approx(exact, rel=1e-5)


class TestCallables:
    TEXT = "input u | y' = u(t) | y(0) = 0"

    @staticmethod
    def pulse(width):
        return lambda t: math.exp(-(((t - 61.37) / width) ** 2))

    def test_one_that_is_flat_where_it_was_sampled_warns_once(self):
        with pytest.warns(UserWarning, match="'u' is a Python function.*max_step") as told:
            solve_by_default(self.TEXT, 100, inputs={"u": self.pulse(1e-3)})
        assert len(told) == 1

    def test_the_advice_gives_the_right_value(self):
        sol = solve_by_default(self.TEXT, 100, inputs={"u": self.pulse(0.01)}, max_step=0.01)
        assert sol(100, "y") == approx(0.01 * ROOT_PI, rel=1e-5)

    def test_a_pulse_on_a_slow_drift_is_found(self):
        pulse = self.pulse(0.1)
        inputs = {"u": lambda t: math.sin(t / 100) + pulse(t)}
        found = solve_by_default(self.TEXT, 100, inputs=inputs)(100, "y")
        assert found == approx(100 * (1 - math.cos(1)) + 0.1 * ROOT_PI, rel=1e-5)

    def test_a_batch_and_a_fit_warn_once(self):
        model, inputs = pyide.Model("input u \n y' = a*u(t) \n y(0) = 0"), {"u": lambda t: 1.0}
        with pytest.warns(UserWarning, match="Python function") as told:
            pyide.solve_many(model, (0, 9), params={"a": np.ones(5)}, inputs=inputs, t_eval=[9])
        assert len(told) == 1
        data = {"t": [1, 2, 3], "y": [2.1, 3.9, 6.1]}
        with pytest.warns(UserWarning, match="Python function") as told:
            pyide.fit(model, data, estimate={"a": 1}, inputs=inputs)
        assert len(told) == 1


@pytest.mark.filterwarnings("ignore:.*one-sided")  # cuts enter and leave the window together
@pytest.mark.parametrize("signal", ["sin(2*pi*s)", "y(s)"])
@pytest.mark.parametrize(("level", "periods"), [(0, 1), (0.5, 1), (0.999, 2)])
def test_the_sensitivity_of_a_periodic_condition_in_a_window(signal, level, periods):
    text = f"""
        y' = 2*pi*cos(2*pi*t) | y(t < 0) = sin(2*pi*t)
        x' = integral({signal} > c, s, t - {periods}, t) | x(0) = 0 | c = {level}
    """
    sol = solve_by_default(text, 5, sensitivities=["c"], rtol=1e-9)
    exact = -5 * periods / (math.pi * math.sqrt(1 - level**2))
    assert sol.sensitivity(5, "x", "c") == approx(exact, rel=1e-5)


def test_the_sensitivity_to_the_length_of_a_short_daily_dose():
    text = "x' = integral(mod(s, 1) < d, s, t - 3.5, t) | x(0) = 0 | d = 0.01"
    sol = solve_by_default(text, 2, sensitivities=["d"])
    assert sol.sensitivity(2, "x", "d") == approx(7, rel=1e-5)


def test_the_sensitivity_of_a_condition_under_an_integral_from_minus_infinity():
    """y = b*t passes 1 at 1/b, so x' = erf(t - 1/b)*sqrt(pi)/2 from then on."""
    text = (
        "x' = integral(exp(-(t - s)^2)*(y(s) > 1), s, -inf, t) | y' = b | "
        "x(0) = 0 | y(t < 0) = 0 | b = 2"
    )
    sol = solve_by_default(text, 2, sensitivities=["b"])
    assert sol.sensitivity(2, "x", "b") == approx(math.erf(1.5) * math.sqrt(math.pi) / 8, rel=1e-5)
