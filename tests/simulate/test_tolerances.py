"""The default atol follows each state's size, and no tolerance is below rounding."""

import math

import numpy as np
import pytest
from pytest import approx
from support import mittag_leffler, ode, solve_by_default

UNITS = [1e-30, 1e-12, 1, 1e12, 1e30]


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize("size", UNITS)
@pytest.mark.parametrize("other", [1e-12, 1e12])
def test_an_oscillator_beside_a_state_of_another_size(size, other, method):
    text = f"x' = y | y' = -x | x(0) = {size} | y(0) = 0 | z' = -z/100 | z(0) = {other}"
    sol = solve_by_default(text, 100, method=method)
    assert sol(100)[:2] / size == approx([math.cos(100), -math.sin(100)], abs=1e-4)


@pytest.mark.parametrize("size", UNITS)
@pytest.mark.parametrize("cause", ["y' = a*cos(t)", "y' = a*cos(t)*(t > 2*pi)"])
def test_a_state_that_starts_at_zero_finds_its_size(size, cause):
    sol = solve_by_default(f"{cause} | y(0) = 0 | a = {size}", 50, sensitivities=["a"])
    assert sol(50, "y") / size == approx(math.sin(50), abs=1e-5)
    assert sol.sensitivity(50, "y", "a") == approx(math.sin(50), abs=1e-5)


@pytest.mark.parametrize("size", UNITS)
def test_the_sensitivity_to_a_parameter_of_any_size(size):
    text = f"y' = -(k/{size})*y(t - 1) | y(t < 0) = 1 | k = {size}"
    sol = solve_by_default(text, 2, sensitivities=["k"])
    assert sol.sensitivity(2, "y", "k") * size == approx(-1, rel=1e-5)  # y(2) = 1 - 2k + k^2/2


def test_a_laser_in_si_units():
    """Turn-on from a field far below its peak, against the same equations in the logarithm."""
    text = """
        N' = 3e33 - N/1e-9 - 1e-12*(N - 1e24)*P | P' = (1e-12*(N - 1e24) - 1/2e-12)*P
        N(0) = 0 | P(0) = 1e10
    """

    def rates(_, y):
        gain = 1e3 * (y[0] - 1)
        return [3 - y[0] - gain * math.exp(y[1]), gain - 500]

    t = np.linspace(0, 6, 601)
    exact = np.exp(ode(rates, (0, 6), [0, math.log(1e-14)], max_step=1e-3)(t)[1]) * 1e24
    found = solve_by_default(text, 6e-9)(t * 1e-9, "P")
    assert np.abs(found - exact).max() < 1e-3 * exact.max()


@pytest.mark.parametrize("depth", [10, 30, 200])
@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_state_grows_back_from_a_deep_trough(depth, method):
    sol = solve_by_default(f"y' = -{depth}*cos(t)*y | y(0) = 1", math.pi, method=method)
    assert sol(math.pi, "y") == approx(1, rel=1e-4)


def test_a_trough_below_the_range_of_doubles_gets_a_warning():
    with pytest.warns(UserWarning, match="'x' sank.*logarithm"):
        solve_by_default("x' = (t - 38)*x | x(0) = 1", 76)


def test_a_pair_grows_back_through_each_other():
    text = """
        E' = b*I - E | I' = E - I | b = 0 if t < 60 else 4 | E(0) = 0 | I(0) = 1
    """
    exact = (math.exp(60) + math.exp(-180)) / 2 * math.exp(-60)
    assert solve_by_default(text, 120)(120, "I") == approx(exact, rel=1e-4)


def test_an_absent_species_has_a_sensitivity_that_sinks_and_grows_back():
    sol = solve_by_default("I' = (0.5 - 5*(t < 10))*I | I(0) = a | a = 0", 100, sensitivities=["a"])
    assert sol.sensitivity(100, "I", "a") == approx(1, rel=1e-4)


def test_a_pair_grows_back_only_part_of_the_way():
    text = "E' = b*I - E | I' = E - I | b = 0 if t < 60 else 4 | E(0) = 0 | I(0) = 1"
    assert solve_by_default(text, 100)(100, "I") == approx(math.exp(-20) / 2, rel=1e-4)


def test_a_state_grows_back_only_part_of_the_way():
    sol = solve_by_default("N' = (0.5 - 5*(1 < t < 11))*N | N(0) = 1e10", 60)
    assert sol(60, "N") == approx(1e10 * math.exp(-20), rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "radau"])
class TestSmallValuesThatMatter:
    DECAY = "C' = -k*C | C(t < 0) = 6e23 | k = 1"

    @pytest.mark.parametrize(("count", "lag"), [("C", 0), ("C(t - 2)", 2)])
    def test_the_last_molecule(self, count, lag, method):
        text = f"{self.DECAY} | E' = 0 | E(0) = 0 | when {count} < 1: E = t"
        sol = solve_by_default(text, 100, sensitivities=["k"], method=method)
        assert sol(100, "E") == approx(math.log(6e23) + lag, rel=1e-5)
        assert sol.sensitivity(100, "E", "k") == approx(-math.log(6e23), rel=1e-5)

    def test_the_time_above_one_molecule(self, method):
        sol = solve_by_default(f"{self.DECAY} | E' = C > 1 | E(0) = 0", 100, method=method)
        assert sol(100, "E") == approx(math.log(6e23), rel=1e-5)
        assert sol.stats.evaluations < 20_000

    def test_a_decay_never_reaches_zero(self, method):
        sol = solve_by_default(f"{self.DECAY} | E' = C > 0 | E(0) = 0", 200, method=method)
        assert sol(200, "E") == approx(200)

    def test_a_logarithm(self, method):
        sol = solve_by_default(f"{self.DECAY} | L = log(C/6e23)", 300, method=method)
        assert sol([50, 300], "L") == approx([-50, -300], rel=1e-5)

    def test_a_share_of_a_population_that_dies_out(self, method):
        text = "A' = -A | B' = -1.01*B | A(0) = 1 | B(0) = 1 | share = A/(A + B)"
        found = solve_by_default(text, 100, method=method)(100, "share")
        assert found == approx(1 / (1 + math.exp(-1)), rel=1e-4)

    @pytest.mark.parametrize("n", [0.1, 0.4])
    def test_a_low_power(self, n, method):
        text = "C' = -C | y' = C^n | C(0) = 1 | y(0) = 0"
        found = solve_by_default(text, 400, params={"n": n}, method=method)(400, "y")
        assert found == approx(1 / n, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_an_absent_state_takes_no_rounding_from_a_stiff_one(unit):
    text = f"x' = -x | z' = 1000*({unit}*x - z) | x(0) = 0 | z(0) = 0 | at 0.3: z -= {unit}"
    sol = solve_by_default(text, 9, method="radau")
    assert not sol["x"].any()
    assert sol(0.301, "z") == approx(-unit / math.e, rel=1e-5)


def test_idle_states_dilute_no_error():
    text = "x' = y | y' = -x | x(0) = 1 | y(0) = 0"
    idle = "".join(f" | z{k}' = 0 | z{k}(0) = 1" for k in range(500))
    alone, crowded = (solve_by_default(x, 100, atol=1e-9) for x in (text, text + idle))
    assert crowded(100, "x") == approx(alone(100, "x"), rel=1e-12)


def test_a_stated_atol_lets_small_states_go():
    text = "x' = y | y' = -x | x(0) = 1e-12 | y(0) = 0"
    assert solve_by_default(text, 100, atol=1e-9).stats.steps < 50
    assert solve_by_default(text, 100).stats.steps > 50


@pytest.mark.parametrize("atol", [None, 1e-9])
def test_a_sensitivity_that_settles_at_zero_is_held_to_its_rounding(atol):
    """At equilibrium x = d/(e a) and y = r (1 - x/K)/a."""
    text = """
        x' = x*(1 - x/K) - a*x*y | y' = 0.5*a*x(t - 1)*y(t - 1) - 0.25*y
        x(t < 0) = K | y(t < 0) = 10 | K = 1e10 | a = 1e-10
    """
    sol = solve_by_default(text, 1000, sensitivities=["K"], max_steps=20_000, atol=atol)
    assert sol.sensitivity(1000, "y", "K") == approx(0.5, rel=1e-4)


def test_a_state_that_is_only_rounding_costs_few_steps():
    text = """
        z' = -0.001*t^4*z | q' = 0.001*t^4*(1 - z - q) | f' = -q^1.5
        z(0) = 1 | q(0) = 0 | f(0) = 1
    """
    assert solve_by_default(text, 100, max_steps=20_000).stats.steps < 2000


def test_a_pulse_after_a_long_rest_has_the_same_sensitivities():
    def run(rest):
        text = f"x' = -0.5*x*tanh(x(t - b)) + 10*exp(-((t - {rest} - 1)/a)^2) | x(t < 0) = 0"
        sol = solve_by_default(f"{text} | a = 0.05 | b = 1", rest + 4, sensitivities=["a", "b"])
        return [sol.sensitivity(rest + 4, "x", name) for name in "ab"]

    assert run(1e7) == approx(run(0), rel=1e-4)


class TestUnixTime:
    T0 = 1.7e9

    def test_a_chain_of_lags_from_rest(self):
        text = """
            x' = (t > 1.7e9 + 1) - x | y' = x(t - 0.5) - y | z' = y(t - 0.5)
            x(t < 1.7e9) = 0 | y(t < 1.7e9) = 0 | z(1.7e9) = 0
        """
        sol = solve_by_default(text, self.T0 + 4, start=self.T0)
        assert sol(self.T0 + 4, "z") == approx(4 * math.exp(-2), rel=1e-5)
        assert sol.stats.steps < 500

    def test_a_fractional_kernel(self):
        text = "y' = -integral((t - s)^(-0.5)*y(s), s, 1.7e9, t)/gamma(0.5) | y(1.7e9) = 1"
        found = solve_by_default(text, self.T0 + 10, start=self.T0)(self.T0 + 3, "y")
        assert found == approx(mittag_leffler(1.5, -(3**1.5)), abs=1e-5)

    @pytest.mark.parametrize(
        ("rate", "exact"),
        [
            ("cos(u)", math.sin(100)),
            ("sqrt(u)", 2000 / 3),
            ("sqrt(u - 19) if u > 19 else 0", 486),
            ("exp(-(u - 61)^2)", math.sqrt(math.pi)),
            ("u^-0.3", 100**0.7 / 0.7),
        ],
    )
    def test_a_state_that_leaves_zero(self, rate, exact):
        text = f"u = t - 1.7e9 | y' = {rate} | y(1.7e9) = 0"
        end = self.T0 + 100
        assert solve_by_default(text, end, start=self.T0)(end, "y") == approx(exact, rel=2e-5)


class TestStatesFarFromZero:
    """Their values come of an origin or a uniform drift, and say nothing of their scale."""

    def test_the_phases_of_fast_oscillators(self):
        text = (
            "a' = 2*pi*1000 + 1 + 0.4*sin(b - a) | b' = 2*pi*1000 + 0.4*sin(a - b) | "
            "a(0) = 0 | b(0) = 0"
        )
        t, sol = np.linspace(0, 100, 51), solve_by_default(text, 100)
        gap = ode(lambda t, y: 1 - 0.8 * np.sin(y), (0, 100), [0])
        assert sol(t, "a") - sol(t, "b") == approx(gap(t)[0], abs=1e-3)

    def test_a_frequency_that_wanders(self):
        sol = solve_by_default(
            "p' = 2*pi*(50 + 0.05*sin(2*pi*t/100)) | p(0) = 0 | v = sin(p)", 3600
        )
        t = np.linspace(0, 3600, 98)
        phase = 2 * np.pi * 50 * t + 5 * (1 - np.cos(2 * np.pi * t / 100))
        assert sol(t, "v") == approx(np.sin(phase), abs=1e-4)

    def test_a_state_that_is_a_time_stamp(self):
        sol = solve_by_default(
            "a' = 1 + 0.1*sin(t/600) | a(0) = 1.7e9 | when a > 1700036000: stop", 40_000
        )
        end = sol.t[-1]
        assert end + 60 * (1 - math.cos(end / 600)) == approx(36_000, abs=0.1)

    def test_a_ripple_on_an_absolute_pressure_drives_another_state(self):
        text = "p' = 101325 + sin(t)/100 - p | p(0) = 101325 | z' = p - 101325 | z(0) = 0"
        exact = (2 - math.cos(20) - math.sin(20) - math.exp(-20)) / 200
        assert solve_by_default(text, 20)(20, "z") == approx(exact, rel=1e-4)
