"""A solution leaves a branch that has turned unstable, however long its steps could be."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import dawsn, lambertw
from support import model, solve_by_default

import pyide

BOTH = pytest.mark.parametrize("method", ["auto", "radau"])
STIFF = "w' = 1e6*(1 + t/1e4 - w) | w(t < 0) = 1"  # makes "auto" choose Radau


def solve(text, end, **options):
    return pyide.solve(model(text), (0, end), **options)


def swing(sol, name, start, end):
    return np.ptp(sol(np.linspace(start, end, 4001), name))


def hopf(growth, centre="t/1000"):
    """The normal form about a moving centre. Its cycle has the radius sqrt(growth)."""
    return (
        f"u = x - {centre} | g = ({growth}) - u^2 - y^2 | "
        "x' = g*u - y | y' = g*y + u | x(0) = 0 | y(0) = 0"
    )


def radius(sol, t):
    return math.hypot(sol(t, "u"), sol(t, "y"))


class TestOscillations:
    @BOTH
    @pytest.mark.parametrize("prey", ["x", "z | z' = 1e6*(x - z) | z(0) = 0.7"])
    def test_slow_enrichment_ends_in_a_cycle(self, prey, method):
        """The Hopf point is at K = 2.33. The swing is from SciPy's DOP853."""
        text = (
            "x' = x*(1 - x/K) - x*y/(1 + x) | y' = y*(seen/(1 + seen) - 0.4) | "
            f"K = 1.5 + 3*t/5000 | x(0) = 0.7 | y(0) = 0.9 | seen = {prey}"
        )
        sol = solve(text, 5000, method=method)
        assert swing(sol, "x", 4500, 5000) == pytest.approx(4.01, rel=0.03)

    @pytest.mark.parametrize("method", ["auto", "radau", "dop853", "dopri5"])
    @pytest.mark.parametrize("rtol", [1e-4, 1e-8])
    def test_weak_growth_reaches_its_cycle(self, rtol, method):
        sol = solve(hopf("0.02*tanh((t - 5000)/500)", "t/1e4"), 10000, rtol=rtol, method=method)
        assert radius(sol, 10000) == pytest.approx(math.sqrt(0.02), rel=0.02)

    @pytest.mark.parametrize("end", [43, 60, 400, 1e6])
    @pytest.mark.parametrize("rtol", [1e-3, 1e-8])
    def test_the_departure_does_not_depend_on_the_span(self, rtol, end):
        """Past a = 1 the rate of growth is 5000*(1 - a^2), so even rounding is large within 2%."""
        text = (
            "x' = 1e4*(y - x^3/3 + x) | y' = a - x | a' = -a/100 | "
            "x(0) = 1.5 | y(0) = -0.375 | a(0) = 1.5 | when x < 0: stop"
        )
        assert 1 < solve(text, end, rtol=rtol).t[-1] / (100 * math.log(1.5)) < 1.04

    @BOTH
    @pytest.mark.parametrize("clock", ["t", "c | c' = 1 | c(0) = 0"])
    def test_a_short_spell_of_instability(self, clock, method):
        text = hopf("4*exp(-((now - 1500)/60)^2) - 1") + f" | {STIFF} | now = {clock}"
        sol = solve(text, 2000, method=method)
        assert radius(sol, 1500) == pytest.approx(math.sqrt(3), rel=1e-3)

    @BOTH
    def test_every_spell_of_many(self, method):
        sol = solve(hopf("-cos(2*pi*t/400)") + f" | {STIFF}", 12000, method=method)
        assert [radius(sol, t) for t in range(200, 12000, 400)] == pytest.approx([1] * 30, rel=1e-3)

    @BOTH
    def test_a_parameter_that_jumps_after_a_long_rest(self, method):
        sol = solve(hopf("1 if t > 1e6 else -1") + f" | {STIFF}", 1e6 + 60, method=method)
        assert radius(sol, 1e6 + 60) == pytest.approx(1, rel=1e-3)

    def test_a_large_sparse_system(self):
        """Diffusion keeps a Brusselator uniform, so that it has the cycle of one cell."""
        n, lines = 100, ["B = 1.5 + min(t/1000, 1)"]
        for i in range(n):
            left, right = max(i - 1, 0), min(i + 1, n - 1)
            lines += [
                f"u{i}' = 1 + u{i}^2*v{i} - (B + 1)*u{i} + 1e4*(u{left} - 2*u{i} + u{right})",
                f"v{i}' = B*u{i} - u{i}^2*v{i} + 1e4*(v{left} - 2*v{i} + v{right})",
                f"u{i}(0) = 1 | v{i}(0) = 1.5",
            ]
        cell = solve_ivp(
            lambda t, y: [1 + y[0] ** 2 * y[1] - 3.5 * y[0], 2.5 * y[0] - y[0] ** 2 * y[1]],
            (0, 100), [1, 1], t_eval=np.linspace(80, 100, 4001), rtol=1e-8,
        )  # fmt: skip
        sol = solve(" | ".join(lines), 1050, rtol=1e-4)
        assert swing(sol, "u7", 1030, 1050) == pytest.approx(np.ptp(cell.y[0]), rel=1e-2)

    def test_sensitivities_and_a_batch_follow_it_too(self):
        text = hopf("k*tanh((t - 500)/50)") + f" | {STIFF} | r2 = u^2 + y^2 | k = 0.5"
        sol = solve(text, 1000, sensitivities=["k"])
        assert sol(1000, "r2") == pytest.approx(0.5, rel=1e-2)
        batch = pyide.solve_many(model(text), (0, 1000), params={"k": [0.25, 1]}, t_eval=[1000])
        assert np.hypot(batch["x"] - 1, batch["y"]).ravel() == pytest.approx([0.5, 1], rel=1e-2)


class TestRealModes:
    @BOTH
    @pytest.mark.parametrize("count", [1, 2, 4])
    def test_several_grow_at_once(self, count, method):
        lines = [f"x{i}' = {1000 + i}*x{i}*(1 - x{i}) | x{i}(0) = 1e-20" for i in range(count)]
        sol = solve(" | ".join([*lines, STIFF]), 3, atol=1e-9, method=method)
        assert sol(3)[:count] == pytest.approx(1, rel=1e-5)

    @BOTH
    def test_two_pitchforks_at_once(self, method):
        lines = [f"{x}' = 100*((t - 1)*{x} - {x}^3) | {x}(0) = 0.5" for x in "xy"]
        t = np.array([1.9, 3])
        # Bernoulli's equation: 1/y^2 is linear, and its integral is Dawson's.
        rise = np.exp(100 * (1 - (t - 1) ** 2))
        exact = (20 * dawsn(10 * (t - 1)) + rise * (4 + 20 * dawsn(10))) ** -0.5
        sol = solve(" | ".join([*lines, STIFF]), 3, method=method)
        assert sol(t, "y") == pytest.approx(exact, rel=1e-3)


class TestMemory:
    @BOTH
    @pytest.mark.parametrize("lag", [0.01, 0.03])
    def test_the_delayed_robertson_problem_blows_up(self, lag, method):
        """It is unstable from t = 6, where 1e4*c passes 6e7*b."""
        text = (
            f"back = 1e4*b(t - {lag})*c | a' = back - 0.04*a | b' = 0.04*a - back - 3e7*b^2 | "
            "c' = 3e7*b^2 | a(t < 0) = 1 | b(t < 0) = 0 | c(t < 0) = 0"
        )
        with pytest.raises(pyide.SolveError, match="blows up") as failure:
            solve(text, 100, method=method)
        assert 6 < failure.value.t < 12

    @BOTH
    @pytest.mark.parametrize(
        ("past", "critical"),
        [
            ("x(t - 1)", math.pi / 2),
            ("x(t - 1 - (x - w)/100)", math.pi / 2),
            ("integral(x(s), s, t - 1.5, t - 0.5)", (math.pi / 2) ** 2 / math.sqrt(2)),
            ("integral((t - s)*exp(s - t)*x(s), s, -inf, t)", 2),
        ],
    )
    def test_a_logistic_population_reaches_its_cycle(self, past, critical, method):
        """The cycle is compared with that which explicit steps reach from a large disturbance."""
        text = f"x' = r*x*(1 - {past}/w) | x(t < 0) = 0.9 | r = {critical}*"
        sol = solve(f"{text}min(0.6 + t/1000, 1.3) | {STIFF}", 1200, rtol=1e-5, method=method)
        cycle = solve(f"{text}1.3 | w = 1.12", 200, rtol=1e-5, method="dop853")
        assert swing(sol, "x", 1170, 1200) == pytest.approx(swing(cycle, "x", 170, 200), rel=0.02)

    @BOTH
    def test_a_disturbance_below_the_tolerance_grows_at_its_rate(self, method):
        root = complex(lambertw(-2))
        exact = f"1e-20*exp({root.real}*t)*cos({root.imag}*t)"
        sol = solve(
            f"x' = -2*x(t - 1) | x(t < 0) = {exact} | {STIFF}", 250, atol=1e-9, method=method
        )
        assert sol(250, "x") == pytest.approx(
            1e-20 * np.exp(250 * root).real, abs=0.05e-20 * math.exp(250 * root.real)
        )

    def test_a_neutral_term_whose_gain_passes_one(self):
        text = "x' = t/100 - x - c*x'(t - 1) | c = min(0.5 + t/200, 1.5) | x(t < 0) = 0"
        sol = solve(f"{text} | when abs(x - t/100) > 1: stop", 1000, method="radau")
        # The gain undoes the earlier damping by t = 213; errors start from higher up.
        assert 100 < sol.t[-1] < 240


class TestNothingToFollow:
    @BOTH
    @pytest.mark.parametrize(
        ("text", "rest"),
        [
            ("x' = 1e3*x*(1 - x(t - 1)) | x(t < 0) = 1", 1),
            ("x' = 1e3*(x - y) | y' = 1e3*(x + y) | x(0) = 0 | y(0) = 0", 0),
            ("x' = 1e3*x*(y - 0.1) | y' = y*(1 - y) - x*y | x(0) = 0 | y(0) = 0.1", 0),
            ("x' = 1e3*x*(w - y) | y' = 1e3*y*w + x | x(0) = 0 | y(0) = 0", 0),
            ("x' = 1e3*x*(t - 5) | x(0) = 1 | at 0.001: x = 0", 0),
        ],
    )
    def test_an_exact_rest_is_kept_however_unstable(self, text, rest, method):
        sol = solve(f"{text} | {STIFF}", 1000, method=method)
        assert sol(1000, "x") == rest
        assert sol.stats.steps < 150

    @pytest.mark.parametrize(
        "text",
        [
            "x' = 1e4*y + 1 | y' = -1e4*(1 + t/10)*(x - t) | x(0) = 0 | y(0) = 0",
            "x' = 1 - 1e4*(x - t) - 9e3*(x(t - 1) - t + 1) | x(t < 0) = t",
            "x' = 1 - 150*(x(t - 0.01) - t + 0.01) | x(t < 0) = t",
            "x' = 1.9 - 1e3*(x - t) - 0.9*x'(t - 1) | x(t < 0) = t",
            "x' = 1 - 1e3*(x - t) - 1e3*integral(x(s) - s, s, t - 2, t) | x(t < 0) = t",
        ],
    )
    def test_modes_that_do_not_grow_are_stepped_over(self, text):
        sol = solve(text, 1000, method="radau", atol=1e-6)
        assert sol(1000, "x") == pytest.approx(1000, rel=1e-5)
        assert sol.stats.steps < 300

    def test_a_string_under_slowly_rising_tension(self):
        """Its many modes are undamped. It moves as a whole, so none is excited.
        To follow them would take 10,000 steps."""
        n = 120
        lines = [
            f"u{i}'' = {n * n}*(1 + t/1e4)*(u{i - 1} - 2*u{i} + u{i + 1}) | "
            f"u{i}(0) = 1 | u{i}'(0) = 1"
            for i in range(1, n + 1)
        ]
        sol = solve(" | ".join([*lines, f"u0 = 1 + t | u{n + 1} = 1 + t"]), 100, method="radau")
        assert sol(100, "u70") == pytest.approx(101)
        assert sol.stats.steps < 200


def test_a_solution_that_rounds_onto_an_equilibrium_warns_when_that_turns_unstable():
    """In truth 1 - x falls far below rounding, and is back at a half when t = 100."""
    text = f"x' = 1e8*(50 - t)*(1 - x) | x(0) = 0.5 | {STIFF}"
    with pytest.warns(UserWarning, match="come to rest, to the last digit"):
        solve(text, 101)
    with pytest.warns(UserWarning, match="in run 0.*come to rest"):
        pyide.solve_many(model(text + " | k = 1"), (0, 101), params={"k": [1, 2]}, t_eval=[101])


SELECTION = "p' = (s if t < {} else -s)*p*(1 - p) | p(0) = 0.01 | s = 0.5"
SHORT_STEPS = [
    ("", {"sensitivities": ["s"]}),
    ("", {"max_step": 0.1}),
    ("", {"max_step": 0.1, "atol": 1e-9}),
    (" | x'' = -25*x | x(0) = 1 | x'(0) = 0", {}),
    (" | c' = -c | c(0) = 0 | every 1 from 0: c += 1", {}),
]


@pytest.mark.parametrize(("more", "options"), SHORT_STEPS)
def test_a_gene_that_has_fixed_to_the_last_digit_warns_when_selection_turns(more, options):
    with pytest.warns(UserWarning, match="rounding decides whether and when it leaves"):
        solve_by_default(SELECTION.format(100) + more, 300, **options)


@pytest.mark.parametrize(("more", "options"), SHORT_STEPS)
def test_a_gene_that_has_nearly_fixed_comes_back(more, options):
    sol = solve_by_default(SELECTION.format(40) + more, 300, **options)
    assert sol(80, "p") == pytest.approx(0.01, rel=1e-4)


def test_a_spell_of_instability_that_is_too_short_to_matter_does_not_warn():
    text = "p' = (s if t < 1000 else -s)*p*(1 - p) | p(0) = 0.01 | s = 0.5"
    assert solve_by_default(text, 1030, max_step=0.5)(1030, "p") == pytest.approx(1, abs=1e-6)


def test_a_rest_that_feedback_keeps_stable_does_not_warn():
    """The Brusselator's activator amplifies itself at the stable focus of b = 1.5."""
    text = "x' = 1 + x^2*y - (b + 1)*x | y' = b*x - x^2*y | x(0) = 2 | y(0) = 1"
    sol = solve_by_default(f"{text} | b = 0.5 if t < 100 else 1.5", 500, max_step=0.5)
    assert sol(500) == pytest.approx([1, 1.5])
