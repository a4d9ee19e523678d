"""Derivatives of definitions, histories of inputs, and stated first slopes."""

import math

import numpy as np
import pytest
from scipy.interpolate import PPoly
from support import model, solve

import pyide

WAVE = "x' = -w*y | y' = w*x | x(t < 0) = cos(w*t) | y(t < 0) = sin(w*t) | w = 1.3 | k = 0.7"
DOSED = "x' = -w*x | x(t < 0) = 0 | x(0) = 1 | at k: x += 1 | w = 1.3 | k = 0.7"
SPRING = "x'' = -w^2*x | x(t < 0) = cos(w*t) | w = 1.3 | k = 0.7"


def difference(f, x, h=1e-3):
    return (8 * (f(x + h) - f(x - h)) - f(x + 2 * h) + f(x - 2 * h)) / (12 * h)


class TestDerivativeOfADefinition:
    def test_a_controller_may_differentiate_its_error(self):
        sol = solve(
            "y' = (u(t - 1) - y)/5 | z' = e | e = 1 - y | u = 2*e + 0.5*z + e'"
            " | u(t < 0) = 0 | y(t < 0) = 0 | z(0) = 0",
            20,
        )
        # mpmath's inverse Laplace transform of the loop, with no impulse at the start.
        assert sol(20, "y") == pytest.approx(1.003096768, rel=1e-8)

    @pytest.mark.parametrize(
        ("states", "definition"),
        [
            (WAVE, "k*x*y + t^2 + sqrt(2 + x) + gammainc(2 + x, 1 + t) + atan2(y, x)"),
            (WAVE, "abs(x) + max(x, k) + floor(t)*y + (x if t < 1 else y)"),
            (WAVE, "x(t - k - y^2/4)"),
            (WAVE, "x'*y"),
            (SPRING, "x*x' + x(t - k)"),
            (WAVE, "integral(exp(-k*(t - s))*x(s), s, -inf, t)"),
            (WAVE, "integral(x(s)*x(t - s), s, 0, t)"),
            (WAVE, "integral((t - s)^-0.4*x(s), s, t - k, t)"),
            (WAVE, "integral((2 if t - s < k else 1)*x(s), s, 0, t)"),
            (WAVE, "integral(y*integral(x(r)*(t - r), r, s - k, s), s, t/2, t)"),
            (DOSED, "integral(x(s), s, t - 2, t)"),
            (DOSED, "integral(a*exp(-k*a)*x(t - a), a, 0, 2)"),
            (DOSED, "integral((t - s)^(k + 1)*x(s), s, 0, t)"),
        ],
    )
    def test_it_is_the_slope_and_has_sensitivities(self, states, definition):
        text = f"{states} | e = {definition} | d = e'"
        sol = solve(text, 2, sensitivities=["k", "w"])
        assert sol(1.6, "d") == pytest.approx(difference(lambda t: sol(t, "e"), 1.6), rel=1e-6)
        for name in "kw":
            expected = difference(lambda t, p=name: sol.sensitivity(t, "e", p), 1.6)
            assert sol.sensitivity(1.6, "d", name) == pytest.approx(expected, rel=1e-5, abs=1e-7)

    def test_lagged_and_under_an_integral(self):
        text = f"{WAVE} | e = x*y | z' = e'(t - k) + integral(e'(s), s, t - k, t) | z(0) = 0"
        sol = solve(text, 3, sensitivities=["k"])

        def exact(k, w=1.3):  # e = sin(2 w t)/2
            area = (1 - math.cos(6 * w) + math.cos(2 * w * (3 - k)) - math.cos(2 * w * k)) / (4 * w)
            return (math.sin(2 * w * (3 - k)) + math.sin(2 * w * k)) / 2 + area

        assert sol(3, "z") == pytest.approx(exact(0.7), rel=1e-8)
        assert sol.sensitivity(3, "z", "k") == pytest.approx(difference(exact, 0.7), rel=1e-7)

    def test_before_the_start_it_follows_the_history(self):
        sol = solve("x' = 1 | x(0) = 0 | e = x^2 | e(t < 0) = 5*t | z' = e'(t - 1) | z(0) = 0", 3)
        assert sol(3, "z") == pytest.approx(5 + 4)

    def test_higher_orders_differentiate_the_equations(self):
        sol = solve(f"{WAVE} | e = 2*x | d = e''' | when e'' > 0: stop", 3)
        assert sol(1, "d") == pytest.approx(2 * 1.3**3 * math.sin(1.3))
        assert sol.t[-1] == pytest.approx(math.pi / 2.6)

    def test_a_function_is_differentiated_by_its_argument(self):
        sol = solve(f"{WAVE} | V(q) = x*q^3 | e(t) = t*x | d = V'(2) + e'(t - 1)", 2)
        exact = 12 * math.cos(2.6) + math.cos(1.3) - 1.3 * math.sin(1.3)
        assert sol(2, "d") == pytest.approx(exact)

    def test_a_kernel_that_is_an_input_must_not_jump(self):
        parsed = model(f"{DOSED} | input K | e = integral(K(t - s)*x(s), s, 0, t) | d = e'")
        sol = pyide.solve(parsed, (0, 2), inputs={"K": PPoly([[2], [1]], [0, 5])}, rtol=1e-10)
        assert sol(1.6, "d") == pytest.approx(difference(lambda t: sol(t, "e"), 1.6), rel=1e-6)
        with pytest.raises(pyide.Error, match="'K' jumps"):
            pyide.solve(parsed, (0, 2), inputs={"K": PPoly([[2, 1]], [0, 1, 5])})

    @pytest.mark.parametrize(
        ("text", "words"),
        [
            (f"{DOSED} | e = integral((t - s < 1)*x(s), s, 0, t) | d = e'", "a jump may move"),
            (f"{WAVE} | e = x(t - 1) | d = e''", "x'' is read in the past"),
            ("y' = e' | e = 1 - y", "y' stands inside its own equation"),
            ("y' = e'' | e = 1 - y", "y' stands inside its own equation"),
            ("y' = k' | k = 1", "is a parameter"),
        ],
    )
    def test_what_has_no_derivative_is_refused(self, text, words):
        with pytest.raises(pyide.ModelError, match=words):
            model(text)

    def test_a_singular_kernel_over_a_jump_fails_the_solve(self):
        with pytest.raises(pyide.SolveError):
            solve(f"{DOSED} | e = integral((t - s)^-0.5*x(s), s, 0, t) | z' = e' | z(0) = 0", 2)

    def test_it_is_eliminated_like_the_states_own(self):
        parsed = model("x' = -a*b*x | e = c*x^2 | z = e'/e + c")
        verdicts = pyide.identifiability(parsed, outputs=["z", "x"])
        written = model("x' = -a*b*x | z = -2*a*b + c")
        assert dict(verdicts) == dict(pyide.identifiability(written, outputs=["z", "x"]))


class TestHistoryOfAnInput:
    RAMP = ([0, 1, 2, 3], [1, 2, 3, 4])

    def test_a_step_arrives_after_its_lag(self):
        text = "input u | u(t < 0) = h | y' = u(t - tau) - y | y(0) = 0 | h = 0 | tau = 1"
        sol = solve(text, 3, inputs={"u": ([0, 1, 2, 3], [1] * 4)}, sensitivities=["tau", "h"])
        found = [sol(3, "y"), *(sol.sensitivity(3, "y", name) for name in ("tau", "h"))]
        exact = [1 - math.exp(-2), -math.exp(-2), math.exp(-2) - math.exp(-3)]
        assert found == pytest.approx(exact, rel=1e-8)

    @pytest.mark.parametrize(
        ("history", "read", "exact"),
        [
            ("u(0)", "u(t - 1)", 1 + 1.5),
            ("5*t", "u'(t - 1)", 5 + 1),
            ("2", "integral(u(s), s, t - 1, t)", 1 + 2 / 3 + 2),
            ("u(t + 3)", "u(t - 1) + u", 3.5 + 1.5 + 4),
        ],
    )
    def test_every_read_before_the_start_sees_it(self, history, read, exact):
        text = f"input u | u(t < 0) = {history} | y' = {read} | y(0) = 0"
        assert solve(text, 2, inputs={"u": self.RAMP})(2, "y") == pytest.approx(exact, rel=1e-9)

    def test_with_many_digits(self):
        parsed = model("input u | u(t < 0) = 2*u | y' = u(t - 1) | y(0) = 0")
        options = {"method": "past3", "steps": 20, "digits": 30}
        sol = pyide.solve(parsed, (0, 2), inputs={"u": lambda t: t + 3}, **options)
        assert float(sol(2, "y")) == pytest.approx(5 + 3.5, rel=1e-4)

    def test_in_a_fit_by_segments(self):
        parsed = model("input u | u(t < 0) = 0 | y' = u(t - 2) - k*y | y(0) = 0 | k = 2")
        t = np.linspace(0.1, 3, 30)
        data = {"t": t, "y": 1 - np.exp(-np.maximum(t - 2, 0))}
        fit = pyide.fit(parsed, data, estimate=["k"], inputs={"u": ([0, 4], [1, 1])}, segments=3)
        assert fit.params["k"] == pytest.approx(1, rel=1e-4)

    @pytest.mark.parametrize(
        ("text", "words"),
        [
            ("input u | u(t < 0) = y | y' = u", "no state"),
            ("input u | u(t < 0) = 0 | y' = u(t, 1)", "one argument"),
            ("input u | u(0) = 0 | y' = u", r"u\(t < 0\)"),
        ],
    )
    def test_mistakes(self, text, words):
        with pytest.raises(pyide.ModelError, match=words):
            model(text)


class TestFirstSlope:
    # y = exp(sin(w t)), by substitution. For w = 2 the first slope solves s = 2 + log(s/2).
    TWO_ROOTS = (
        "y' = w*cos(w*t)*y(t/2)^(2*cos(w*t/2)) + log(y'(t/2)) - log(w*cos(w*t/2)) - sin(w*t/2)"
        " | y(0) = 1 | w = 2"
    )

    @pytest.mark.parametrize("method", ["auto", "dopri5", "radau"])
    @pytest.mark.parametrize("slope", ["w", "2.001"])
    def test_it_picks_the_root(self, method, slope):
        text = f"{self.TWO_ROOTS} | y'(0) = {slope}"
        sol = solve(text, 1, method=method, sensitivities=["w"], second_order=True, rtol=1e-8)
        y, c, s = math.exp(math.sin(2)), math.cos(2), math.sin(2)
        found = [sol(1, "y"), sol.sensitivity(1, "y", "w"), sol.sensitivity(1, "y", "w", "w")]
        assert found == pytest.approx([y, y * c, y * (c * c - s)], rel=1e-5)

    @pytest.mark.parametrize("slope", [-1, 1])
    def test_either_of_two_attracting_roots(self, slope):
        sol = solve(f"y' = tanh(3*y'(t/2))/tanh(3) | y(0) = 0 | y'(0) = {slope}", 2)
        assert sol(2, "y") == pytest.approx(2 * slope)

    def test_through_another_state(self):
        text = "x' = log(y'(t/2)) + 2 | y' = x'(t/3)/2 | x(0) = 0 | y(0) = x'(0) | x'(0) = 2"
        assert list(solve(text, 1)(1)) == pytest.approx([2, 3])

    def test_of_a_second_order_equation(self):
        sol = solve("x'' = 2 + log(x''(t/2)/2) | x(0) = 0 | x'(0) = 0 | x''(0) = 2", 3)
        assert sol(3, "x") == pytest.approx(9)

    @pytest.mark.parametrize(
        ("text", "words"),
        [
            (f"{TWO_ROOTS} | y'(0) = 3", "contradicts its equation"),
            ("y' = -y | y(0) = 1 | y'(0) = 0", "contradicts its equation, .* -1;"),
            ("y' = y'(t - 1)/2 | y(t < 0) = t | y'(0) = 1", "contradicts its equation, .* 0.5;"),
            (f"{TWO_ROOTS} | y'(0) = 0.4063757", "coefficient 2.46"),
            ("y' = z'(t/2) | z' = 1 + z'(t/2)/2 | y(0) = 0 | z(0) = 0 | y'(0) = 2", "state z'"),
        ],
    )
    def test_a_value_that_cannot_be_followed_is_an_error(self, text, words):
        with pytest.raises(pyide.SolveError, match=words):
            solve(text, 1)


@pytest.mark.parametrize(
    ("history", "slope"),
    [
        ("abs(t)", -1),
        ("max(t, 0)", 0),
        ("max(0, t)", 0),
        ("min(t, 0)", 1),
        ("t if t < 0 else 5*t", 1),
    ],
)
def test_the_first_slope_is_that_of_the_history_before_the_start(history, slope):
    sol = pyide.solve(pyide.Model(f"x'' = 0 \n x(t < 0) = {history}"), (0, 1))
    assert sol(1, "x") == pytest.approx(slope)


@pytest.mark.parametrize("start", ["y(0) = 2", "y(t < 0) = 2"])
def test_an_initial_value_reads_the_slope_that_the_equation_gives(start):
    sol = pyide.solve(pyide.Model(f"y' = -y \n {start} \n z' = 0 \n z(0) = y'(0)"), (0, 1))
    assert sol(1, "z") == -2


@pytest.mark.parametrize(
    ("definitions", "exact"),
    [
        ("V(x) = integral(s < x, s, 0, t) \n w = V'(0.5)", 1),
        ("e = integral(y(s)/sqrt(t - s), s, 0, t) \n w = e'", 4),
    ],
)
def test_a_prime_on_an_integral_with_a_cut_or_a_pole(definitions, exact):
    sol = pyide.solve(pyide.Model(f"y' = 1 \n y(t < 0) = 0 \n {definitions}"), (0, 4))
    assert sol(4, "w") == pytest.approx(exact)
