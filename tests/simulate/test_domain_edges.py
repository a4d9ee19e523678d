"""Formulas that have a value, or an integral, where plain arithmetic gives NaN or infinity."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import erfcx, exp1, expit, hyp1f1
from support import difference, mittag_leffler, ode, solve_by_default

import pyide

METHODS = ["auto", "radau"]


class TestOverflow:
    def test_a_smooth_lockdown_has_a_sensitivity_far_from_its_centre(self):
        text = """
            S' = -b*S*I | I' = b*S*I - 0.2*I | b = 0.2 + 0.3/(1 + exp(3*(t - t0)))
            S(0) = 0.9999 | I(0) = 1e-4 | t0 = 20
        """

        def final(t0):
            def rates(t, y):
                new = (0.2 + 0.3 * expit(-3 * (t - t0))) * y[0] * y[1]
                return [-new, new - 0.2 * y[1]]

            return ode(rates, (0, 365), [0.9999, 1e-4])(365)[0]

        sol = solve_by_default(text, 365, sensitivities=["t0"])
        assert sol.sensitivity(365, "S", "t0") == approx(difference(final, 20, 1e-2), rel=1e-4)

    def test_a_steep_sigmoid_has_a_jacobian(self):
        text = """
            y' = z - y | z' = 1e5*(1/(1 + exp(-500*(y - 0.5))) - 2*(t > 3) - z)
            y(0) = 1 | z(0) = 1
        """
        sol = solve_by_default(text, 100, method="radau", max_steps=5000)
        assert sol(100, "y") == approx(-2, rel=1e-5)

    @pytest.mark.parametrize(
        "step",
        ["exp(z)/(1 + exp(z))", "(1 + sinh(z)/cosh(z))/2", "1 - 1/(1 + 10^z)", "1/(1 + exp(-z))"],
    )
    def test_each_way_to_write_a_step(self, step):
        text = f"z = 50*(t - a) | y' = {step} | y(0) = 0 | a = 40"
        sol = solve_by_default(text, 100, sensitivities=["a"], second_order=True)
        assert sol(100, "y") == approx(60, rel=1e-5)
        assert sol.sensitivity(100, "y", "a") == approx(-1, rel=1e-5)

    @pytest.mark.parametrize(("n", "k"), [(300, 60), (180, 30), (150, 0.001)])
    @pytest.mark.parametrize(
        "density", ["k^n*t^(n - 1)*exp(-k*t)/gamma(n)", "k^n/gamma(n)*exp(-k*t)*t^(n - 1)"]
    )
    def test_a_gamma_density_of_high_shape(self, density, n, k):
        sol = solve_by_default(f"y' = {density} | y(0) = 0 | n = {n} | k = {k}", 3 * n / k)
        assert sol(3 * n / k, "y") == approx(1, rel=1e-5)


class TestUnderflow:
    def test_an_exponentially_modified_gaussian(self):
        text = "y' = 10*exp(10*(120 - 2*t))*erfc((100 - t)/sqrt(8)) | y(0) = 0"
        assert solve_by_default(text, 50)(50, "y") == approx(1, rel=1e-5)

    def test_the_scaled_error_function(self):
        t = np.array([1, 700, 720, 757, 1e4])
        found = solve_by_default("F = exp(t)*erfc(sqrt(t))", 1e4)(t, "F")
        assert found == approx(erfcx(np.sqrt(t)), rel=1e-10)

    def test_a_ratio_with_the_incomplete_gamma_function(self):
        sol = solve_by_default("F = gammainc(200, t)/(t^200*exp(-t)/gamma(n + 1)) | n = 200", 2)
        assert sol([0.5, 2], "F") == approx(hyp1f1(1, 201, np.array([0.5, 2])), rel=1e-10)


class TestPowersAtZero:
    def test_an_effect_can_be_read_after_washout(self):
        t = np.linspace(0, 48, 97)
        power = (10 * np.exp(-t)) ** 1.5
        sol = solve_by_default("C' = -C | C(0) = 10 | E = C^1.5/(1 + C^1.5)", 48)
        assert sol(t, "E") == approx(power / (1 + power), abs=1e-6)

    @pytest.mark.parametrize("method", METHODS)
    @pytest.mark.parametrize("hill", ["C^n/(K^n + C^n)", "1/(1 + (K/C)^n)"])
    @pytest.mark.parametrize("n", [0.7, 2.5])
    def test_a_hill_function_of_a_state_that_leaves_zero_and_returns(self, hill, n, method):
        text = f"""
            D' = -2*D | C' = 2*D - C | y' = {hill} | D(0) = 1 | C(0) = 0 | y(0) = 0 | K = 0.2
        """

        def final(n):
            def rate(t, _):
                power = (2 * (math.exp(-t) - math.exp(-2 * t))) ** n
                return [power / (0.2**n + power)]

            return ode(rate, (0, 200), [0])(200)[0]

        sol = solve_by_default(text, 200, params={"n": n}, sensitivities=["n"], method=method)
        assert sol(200, "y") == approx(final(n), rel=1e-5)
        assert sol.sensitivity(200, "y", "n") == approx(difference(final, n, 1e-3), rel=1e-4)

    @pytest.mark.parametrize("method", METHODS)
    def test_a_tank_drains(self, method):
        """h = (1 - k t/2)^2 until it is empty."""
        text = "h' = -k*sqrt(h) | h(0) = 1 | k = 1"
        sol = solve_by_default(text, 3, sensitivities=["k"], method=method)
        assert sol([1, 3], "h") == approx([0.25, 0], abs=1e-6)
        assert sol.sensitivity([1, 3], "h", "k") == approx([-0.5, 0], abs=1e-5)

    @pytest.mark.parametrize("method", METHODS)
    @pytest.mark.parametrize("p", [0.3, 0.4, 2 / 3, 0.9])
    def test_a_droplet_evaporates(self, p, method):
        """The mass that is lost, y, ends at 4 whatever k is."""
        text = f"m' = -k*m^{p} | y' = k*m^{p} | m(0) = 4 | y(0) = 0 | k = 1"
        sol = solve_by_default(text, 20, sensitivities=["k"], method=method)
        left = (4 ** (1 - p) - (1 - p)) ** (1 / (1 - p))
        assert sol([1, 20], "y") == approx([4 - left, 4], rel=1e-5)
        assert sol.sensitivity([1, 20], "y", "k") == approx([left**p, 0], abs=2e-5)

    def test_a_state_that_truly_turns_negative_has_no_root(self):
        with pytest.raises(pyide.SolveError) as caught:
            solve_by_default("x' = -1 | y' = sqrt(x) | x(0) = 1 | y(0) = 0", 2)
        assert caught.value.t == approx(1, abs=1e-4)

    def test_bouc_wen_hysteresis(self):
        text = """
            x'' = -0.1*x' - z + sin(t) | z' = x' - b*abs(x')*abs(z)^0.5*z - 0.3*x'*abs(z)^1.5
            x(0) = 0 | x'(0) = 0 | z(0) = 0 | b = 0.5
        """

        def final(b):
            def rates(t, y):
                _, v, z = y
                loss = b * abs(v) * abs(z) ** 0.5 * z + 0.3 * v * abs(z) ** 1.5
                return [v, -0.1 * v - z + math.sin(t), v - loss]

            return ode(rates, (0, 8), [0, 0, 0])(8)[0]

        sol = solve_by_default(text, 8, sensitivities=["b"])
        assert sol.sensitivity(8, "x", "b") == approx(difference(final, 0.5, 1e-3), rel=1e-4)

    def test_a_tool_leaves_the_cut(self):
        text = "x'' = -0.04*x' - x + w*max(1 + x(t - 4.5) - x, 0)^0.75 | x(t < 0) = 0 | w = 0.3"

        def final(w):
            past, state = (lambda t: [0.0]), [0.0, 0.0]
            for k in range(8):

                def rates(t, y, past=past):
                    chip = max(1 + past(t - 4.5)[0] - y[0], 0)
                    return [y[1], -0.04 * y[1] - y[0] + w * chip**0.75]

                past = ode(rates, (4.5 * k, 4.5 * (k + 1)), state)
                state = past(4.5 * (k + 1))
            return state[0]

        sol = solve_by_default(text, 36, sensitivities=["w"])
        assert sol.sensitivity(36, "x", "w") == approx(difference(final, 0.3, 1e-4), rel=1e-3)


class TestGatingRates:
    @pytest.mark.parametrize(
        "rate",
        [
            "0.1*(V + 40)/(1 - exp(-(V + 40)/10))",
            "0.1*(-40 - V)/(exp(0.1*(-40 - V)) - 1)",
            "(-4 - V/10)/expm1(-4 - V/10)",
        ],
    )
    @pytest.mark.parametrize("offset", [0, 1e-14, 1e-7, 0.99, 1.01])
    def test_a_clamp_at_the_singular_voltage(self, rate, offset):
        text = f"V' = 0 | V(0) = a | n' = {rate} | n(0) = 0"
        sol = solve_by_default(
            text, 1, params={"a": offset - 40}, sensitivities=["a"], second_order=True
        )
        z = offset / 10  # the rate is 1 + z/2 + z^2/12 - z^4/720 + ...
        assert sol(1, "n") == approx(1 + z / 2 + z**2 / 12 - z**4 / 720)
        assert sol.sensitivity(1, "n", "a") == approx((1 / 2 + z / 6 - z**3 / 180) / 10)
        assert sol.sensitivity(1, "n", "a", "a") == approx((1 / 6 - z**2 / 60) / 100, rel=1e-5)

    def test_a_voltage_that_starts_there(self):
        text = "V' = 1 | V(0) = -40 | n' = (4 + 0.1*V)/(1 - exp(-(V + 40)/10)) | n(0) = 0"
        assert solve_by_default(text, 1)(1, "n") == approx(1 + 1 / 40 + 1 / 3600)

    def test_an_escape_probability_as_the_parasites_die_out(self):
        """The integral is 100 less that of (1 - f)/P over P, which is a series."""
        sol = solve_by_default("P' = -P | y' = (1 - exp(-P))/P | P(0) = 1 | y(0) = 0", 100)
        loss = sum((-1) ** (k + 1) / (k * math.factorial(k + 1)) for k in range(1, 20))
        assert sol(100, "y") == approx(100 - loss, rel=1e-5)


# Densities of the age u.
DENSITIES = {
    "inverse Gaussian": "sqrt(m/(2*pi*0.16*u^3))*exp(-(u - m)^2/(2*0.16*m*u))",
    "lognormal": "exp(-log(u/m)^2/(2*0.09))/(u*0.3*sqrt(2*pi))",
    "Weibull, rising": "1.5/m*(u/m)^0.5*exp(-(u/m)^1.5)",
    "Weibull, falling": "0.7/m*(u/m)^-0.3*exp(-(u/m)^0.7)",
    "gamma": "u^-0.5*exp(-u/m)/sqrt(pi*m)",
    "log-logistic": "8/u*(u/m)^8/(1 + (u/m)^8)^2",
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize(
    ("lag", "guard"), [(0, ""), (0, "if t > 0 else 0"), (3, "if u > 0 else 0")]
)
def test_a_density_has_mass_one_from_its_onset(density, lag, guard, method):
    text = f"u = t - {lag} | C' = {DENSITIES[density]} {guard} | C(0) = 0 | m = 1.5"
    sol = solve_by_default(text, 500, sensitivities=["m"], method=method)
    assert sol(500, "C") == approx(1, rel=1e-5)
    assert sol.sensitivity(500, "C", "m") == approx(0, abs=1e-5)


class TestSingularRates:
    WEIBULL = "C' = b/2*((t - lag)/2)^(b - 1)*exp(-((t - lag)/2)^b) if t > lag else 0 | C(0) = 0"

    @pytest.mark.parametrize("method", METHODS)
    @pytest.mark.parametrize("shape", [0.3, 0.7])
    @pytest.mark.parametrize("onset", [0, 1])
    def test_a_weibull_hazard(self, shape, onset, method):
        text = f"A' = -b*(t - {onset})^(b - 1)*A if t > {onset} else 0 | A(0) = 1 | b = {shape}"
        ages = np.array([0, 1e-6, 1e-3, 1])
        found = solve_by_default(text, 2, method=method)(onset + ages, "A")
        assert found == approx(np.exp(-(ages**shape)), rel=1e-5)

    @pytest.mark.parametrize("shape", [1, 1.2, 1.5])
    def test_the_sensitivities_of_a_weibull_input(self, shape):
        """C = 1 - exp(-((t - lag)/2)^b)."""
        params = {"b": shape, "lag": 0.5}
        sol = solve_by_default(self.WEIBULL, 5, params=params, sensitivities=["lag", "b"])
        assert sol.sensitivity(2.5, "C", "lag") == approx(-shape / 2 / math.e, rel=1e-5)
        exact = math.exp(-(2**shape)) * 2**shape * math.log(2)
        assert sol.sensitivity(4.5, "C", "b") == approx(exact, rel=1e-5)

    def test_a_sensitivity_that_is_itself_infinite_is_named(self):
        with pytest.raises(pyide.SolveError, match=r"t = 0\.5, a sensitivity of 'C' is infinite"):
            solve_by_default(self.WEIBULL, 5, params={"b": 0.7, "lag": 0.5}, sensitivities=["lag"])

    @pytest.mark.parametrize(
        ("rate", "exact"), [("abs(t - 1)^-0.5", 4), ("(2 - t)^-0.5", 8**0.5), ("log(t/2)", -2)]
    )
    def test_an_integrable_singularity(self, rate, exact):
        assert solve_by_default(f"y' = {rate} | y(0) = 0", 2)(2, "y") == approx(exact, rel=1e-5)

    @pytest.mark.parametrize(
        "rate", ["1/t", "t^-1.3*exp(-t)", "1/(1 - t) if t < 1 else 0", "1/(t - 1) if t > 1 else 0"]
    )
    def test_one_that_is_not_integrable_fails(self, rate):
        with pytest.raises(pyide.SolveError):
            solve_by_default(f"y' = {rate} | y(0) = 0", 2000)

    def test_one_that_the_rounding_of_time_blurs_fails(self):
        with pytest.raises(pyide.SolveError, match="t = 1, a rate is infinite"):
            solve_by_default("A' = -0.1*(t - 1)^-0.9*A if t > 1 else 0 | A(0) = 1", 3)

    def test_lane_emden(self):
        sol = solve_by_default("y'' = -2/t*y' - y | y(0) = 1 | y'(0) = 0", 3)
        assert sol(3, "y") == approx(math.sin(3) / 3, rel=1e-5)


@pytest.mark.parametrize("order", [0.95, 0.999])
def test_the_sensitivity_to_a_fractional_order_near_one(order):
    text = "y' = -integral((t - s)^(-a)*y(s), s, 0, t)/gamma(1 - a) | y(0) = 1"
    exact = difference(lambda a: mittag_leffler(2 - a, -(2 ** (2 - a))), order, 1e-3)
    sol = solve_by_default(text, 2, params={"a": order}, sensitivities=["a"])
    assert sol.sensitivity(2, "y", "a") == approx(exact, rel=1e-5)


@pytest.mark.parametrize("kernel", ["(t - s)^-1.001", "(t - s)^-1.001*log(t - s)", "1/(t - s)"])
def test_a_kernel_just_past_integrable_diverges(kernel):
    with pytest.raises(pyide.SolveError, match="diverges"):
        solve_by_default(f"y' = integral({kernel}*y(s), s, t - 1, t) | y(t < 0) = 1", 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("power", [0.3, 0.5, 2 / 3, 0.7, 0.8])
@pytest.mark.parametrize(
    "timer", ["z' = 0 | when y <= 0: z += t", "z' = 0 | when y <= 0: y = 1; z = t", "z' = y > 0"]
)
def test_the_time_at_which_a_state_runs_out(power, timer, method):
    """It is 1/(k*(1 - p)), and y arrives there with no speed."""
    text, empty = f"y' = -k*y^{power} | y(0) = 1 | k = 1 | z(0) = 0 | {timer}", 1 / (1 - power)
    end = 1.5 * empty
    assert solve_by_default(text, end, method=method)(end, "z") == approx(empty, rel=1e-5)
    sol = solve_by_default(text, end, method=method, sensitivities=["k"])
    assert sol.sensitivity(end, "z", "k") == approx(-empty, rel=1e-4)


def test_a_very_low_power_runs_out_quietly():
    sol = solve_by_default("y' = -y^0.1 | y(0) = 1 | z' = y > 0 | z(0) = 0", 2)
    assert sol(2, "z") == approx(1 / 0.9, rel=1e-5)


@pytest.mark.parametrize(
    "memory",
    [
        "integral(exp(s/tau)*exp(-t/tau)*cos(s), s, 0, t)",
        "exp(-t/tau)*integral(exp(s/tau)*cos(s), s, 0, t)",
        "integral(cos(s)/exp(-s/tau), s, 0, t)/exp(t/tau)",
    ],
)
def test_an_integrating_factor_does_not_overflow(memory):
    sol = solve_by_default(f"y' = 2*{memory} | y(0) = 0 | tau = 1", 1000)
    assert sol(1000, "y") == approx(math.sin(1000) - math.cos(1000), abs=1e-5)


@pytest.mark.parametrize(
    ("rate", "k", "value"),
    [("min(k, 5)", 7, 5), ("abs(k)", -1, 1), ("(k + 1e-20)", 1e-20, 2e-20)],
)
def test_rates_that_cancel_only_for_some_parameters_are_kept_apart(rate, k, value):
    text = f"y' = 0 | y(0) = 0 | m = exp(-k*t)*integral(exp({rate}*s), s, 0, t) | k = {k}"
    end = 1 / value
    exact = math.exp(-k * end) * math.expm1(1) / value
    assert solve_by_default(text, end)(end, "m") == approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("integral", "exact"),
    [
        ("integral(exp(-u)*y(t - u), u, 0, inf)", 1 + math.exp(-2)),
        ("integral(exp(-u)*y(t - u), u, 1, inf)", math.exp(-2)),
        ("integral(1/u^2, u, t, inf)", 0.5),
        ("integral(exp(-(u - t)^2), u, -inf, inf)", math.sqrt(math.pi)),
    ],
)
def test_an_upper_limit_of_infinity(integral, exact):
    sol = solve_by_default(f"y' = 1 | y(t < 0) = 0 | z' = 0 | z(0) = 0 | at 2: z = {integral}", 2)
    assert sol(2, "z") == approx(exact, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("power", [1 / 3, 1 / 2, 2 / 3])
def test_the_sensitivity_of_a_conversion_that_completes(power, method):
    text, t = f"X' = k*(1 - X)^{power} | X(0) = 0 | k = 0.3", np.linspace(0, 16, 10)
    sol = solve_by_default(text, 16, method=method, sensitivities=["k"])
    exact = t * np.maximum(1 - 0.3 * (1 - power) * t, 0) ** (power / (1 - power))
    assert sol.sensitivity(t, "X", "k") == approx(exact, abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_second_derivatives_after_a_state_has_run_out(method):
    """They jump under a square root, and go to zero under a higher power."""
    options = {"method": method, "sensitivities": ["k"], "second_order": True}
    with pytest.warns(UserWarning, match=r"t = 6\.666.* second derivatives jump"):
        solve_by_default("h' = -k*sqrt(h) | h(0) = 1 | k = 0.3", 12, **options)
    sol = solve_by_default("h' = -k*h^(2/3) | h(0) = 1 | k = 0.3", 12, **options)
    assert sol.sensitivity(12, "h", "k", "k") == approx(0, abs=1e-5)


@pytest.mark.parametrize("rest", [0, 1, 10, 1000])
def test_the_concentration_in_a_tank_that_fills_from_empty(rest):
    text = f"V' = (t > {rest}) | m' = 2*(t > {rest}) - 0.3*m | exposure' = m/V if V > 0 else 0"
    sol = solve_by_default(f"{text} | V(0) = 0 | m(0) = 0 | exposure(0) = 0", rest + 30)
    exact = (exp1(9) + math.log(9) + np.euler_gamma) * 2 / 0.3
    assert sol(rest + 30, "exposure") == approx(exact, rel=1e-6)
