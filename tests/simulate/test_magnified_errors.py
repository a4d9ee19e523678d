"""Results that magnify errors within the tolerance are right all the same, or warn."""

import math
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit
from support import model, ode
from support import solve_by_default as solve

import pyide

METHODS = pytest.mark.parametrize("method", ["auto", "radau", "dopri5"])
FOLLOWER = "x' = v | v = -k*(x - sin(t)) | x(t < 0) = 0 | k = 1e6"
TIMES = np.linspace(1.3, 20, 41)


def follower_rate(t, k):
    return k * (k * np.cos(t) + np.sin(t)) / (1 + k * k)


class TestLeavingAnEquilibrium:
    @METHODS
    @pytest.mark.parametrize("people", [1e6, 1e10])
    def test_one_case_in_a_population(self, people, method):
        sol = solve(f"S' = -S*(N - S)/N | S(0) = N - 1 | N = {people}", 40, method=method)
        t = np.linspace(0, 40, 81)
        assert sol(t, "S") / people == pytest.approx(expit(math.log(people - 1) - t), abs=1e-4)

    @pytest.mark.parametrize("rate", ["(7 - t)", "a | a' = -1 | a(0) = 7"])
    @pytest.mark.parametrize("dense", [True, False])
    def test_a_close_approach_and_the_way_back(self, rate, dense):
        t = np.linspace(0, 16, 65)
        sol = solve(f"x' = g*x*(1 - x) | x(0) = 0.5 | g = {rate}", 16, t_eval=t, dense_output=dense)
        assert sol["x"] == pytest.approx(expit(7 * t - t * t / 2), abs=1e-4)

    def test_in_a_batch(self):
        t, turns = np.linspace(0, 16, 33), np.array([3, 6, 7])
        text = "x' = (a - t)*x*(1 - x) | x(0) = 0.5 | a = 1"
        batch = pyide.solve_many(model(text), (0, 16), params={"a": turns}, t_eval=t)
        assert batch["x"] == pytest.approx(expit(np.outer(turns, t) - t * t / 2), abs=1e-4)

    @pytest.mark.parametrize("turn", [8, 10, 50])
    def test_an_approach_to_within_rounding_warns(self, turn):
        """If rounding sends it to the side on which it blows up, the error says so."""
        with pytest.raises((UserWarning, pyide.SolveError), match="distance from that equilibrium"):
            solve(f"x' = ({turn} - t)*x*(1 - x) | x(0) = 0.5", 2.2 * turn)

    def test_a_small_push_off_a_focus(self):
        """The reference is for the distance from the focus, which keeps its digits."""

        def distance(t, z):
            u, v = z
            curved = 3 * u * u + 2 * u * v + u * u * v
            return [2 * u + v + curved, -3 * u - v - curved]

        t = np.linspace(0, 50, 101)
        push = (1 + 1e-8) - 1
        exact = solve_ivp(distance, (0, 50), [push, 0], "DOP853", t, rtol=1e-11, atol=1e-22).y[0]
        sol = solve("x' = 1 + x^2*y - 4*x | y' = 3*x - x^2*y | x(0) = 1 + 1e-8 | y(0) = 3", 50)
        assert sol(t, "x") == pytest.approx(1 + exact, abs=1e-3)

    @pytest.mark.parametrize(
        ("rate", "push", "end"), [("2", 1e-8, 140), ("(1 if t < 60 else 2)", 0.2, 220)]
    )
    def test_a_lag_that_makes_it_oscillate(self, rate, push, end):
        t = np.linspace(0, end, 201)
        exact = solve(f"u' = -{rate}*(1 + u)*u(t - 1) | u(t < 0) = {push}", end, rtol=1e-9, atol=0)
        sol = solve(f"y' = {rate}*y*(1 - y(t - 1)) | y(t < 0) = 1 + {push}", end)
        assert sol(t, "y") == pytest.approx(1 + exact(t, "u"), abs=1e-3)

    def test_an_epidemic_that_is_resolved_is_solved_once(self):
        """S barely moves at first, but the steps follow I."""
        stats = solve("S' = -0.3*S*I | I' = (0.3*S - 0.1)*I | S(0) = 1 | I(0) = 1e-7", 300).stats
        assert stats.evaluations < 18 * (stats.steps + stats.rejected)


class TestFastFluxes:
    @pytest.mark.parametrize("k", [1e2, 1e4, 1e6, 1e8])
    @pytest.mark.parametrize("options", [{}, {"atol": 1e-9}, {"dense_output": False}])
    def test_the_rate_of_a_stiff_state(self, k, options):
        sol = solve(FOLLOWER, 20, params={"k": k}, t_eval=TIMES, **options)
        assert sol["v"] == pytest.approx(follower_rate(TIMES, k), abs=2e-4)

    def test_after_pickling(self):
        sol = pickle.loads(pickle.dumps(solve(FOLLOWER, 20)))
        assert sol(TIMES, "v") == pytest.approx(follower_rate(TIMES, 1e6), abs=1e-4)

    def test_its_sensitivity(self):
        sol = solve("x' = v | v = -1e6*(x - A*sin(t)) | x(0) = 0 | A = 2", 20, sensitivities=["A"])
        assert sol.sensitivity(TIMES, "v", "A") == pytest.approx(np.cos(TIMES), abs=1e-4)

    def test_binding_at_its_equilibrium(self):
        """With B = L/(1 + L) and a total L + B that falls at the rate L/10."""
        sol = solve("v = 1e7*(L*(1 - B) - B) | L' = -v - L/10 | B' = v | L(0) = 10 | B(0) = 0", 20)
        free = sol(TIMES, "L")
        assert sol(TIMES, "v") == pytest.approx(-free / 10 / (1 + (1 + free) ** 2), rel=1e-3)

    @pytest.mark.parametrize(
        ("reader", "exact"),
        [
            ("z' = abs(v) | z(0) = 0", 12 + math.sin(20)),
            ("z' = v(t - 1) | v(t < 0) = 0 | z(0) = 0", math.sin(19)),
            ("z' = 0 | z(0) = 0 | when v < 0: z += 1", 3),
            ("z' = 0 | z(0) = 0 | at 10: z = v", math.cos(10)),
            ("z = integral(v(s)^2, s, 0, t)", 10 + math.sin(40) / 4),
        ],
    )
    def test_what_reads_it(self, reader, exact):
        assert solve(f"{FOLLOWER} | {reader}", 20)(20, "z") == pytest.approx(exact, abs=1e-4)

    def test_it_is_read_after_an_event_as_the_states_are(self):
        sol = solve(f"{FOLLOWER} | n' = 0 | n(0) = 0 | when x > 0.5: n += 1 | w = v + n", 20)
        assert sol(sol.events[0], "w") == pytest.approx(math.sqrt(0.75) + np.arange(1, 5), abs=1e-4)

    @pytest.mark.parametrize("dense", [True, False])
    def test_one_that_is_mostly_rounding_warns(self, dense):
        text = "J = 1e13*(A - B) | A' = -J | B' = J - B/100 | A(0) = 1 | B(0) = 0"
        with pytest.warns(UserWarning, match="'J' magnifies"):
            solve(text, 100, t_eval=[1, 10, 100], dense_output=dense)["J"]

    def test_one_that_rounding_hides_warns(self):
        with pytest.warns(UserWarning, match="'v' magnifies"):
            solve(FOLLOWER, 20, params={"k": 1e12})(10, "v")

    def test_a_conserved_total_gives_no_warning(self):
        sol = solve(
            "a' = 1e6*(b - a) + 1 | b' = 1e6*(a - b) | a(0) = 1 | b(0) = 0 | e = a + b - t - 1", 9
        )
        assert sol["e"] == pytest.approx(0, abs=1e-12)


class TestSmallParts:
    def test_a_gauge_pressure(self):
        sol = solve("p' = 101325 + sin(t) - p | p(0) = 101325 | q = p - 101325", 20)
        exact = (np.sin(TIMES) - np.cos(TIMES) + np.exp(-TIMES)) / 2
        assert sol(TIMES, "q") == pytest.approx(exact, abs=2e-4)

    @pytest.mark.parametrize("end", [60, 600])
    def test_a_decay_that_is_corrected_for(self, end):
        sol = solve("a' = -a | a(0) = 1 | z = a*exp(t)", end)
        assert sol(np.linspace(0, end, 9), "z") == pytest.approx(1, rel=1e-4)

    @pytest.mark.parametrize(
        ("action", "exact"), [("a = 1e33*a", 1e45 * math.exp(-80)), ("a += 1e-3", 1e-3)]
    )
    def test_an_event_on_a_state_that_has_sunk(self, action, exact):
        sol = solve(f"a' = -a | a(0) = 1e12 | at 80: {action}", 90)
        assert sol(85, "a") == pytest.approx(exact * math.exp(-5), rel=1e-4)

    def test_a_constant_that_underflows(self):
        sol = solve("x' = exp(-100*t)/(exp(-100*t) + exp(-900)) | x(0) = 0 | k = exp(-900)", 12)
        assert sol(12, "x") == pytest.approx(9, rel=1e-5)
        assert sol(12, "k") == 0


class TestRounding:
    @pytest.mark.parametrize("k", [1e10, 1e14])
    @pytest.mark.parametrize("options", [{}, {"sensitivities": ["c"]}])
    def test_that_of_a_fast_exchange_cancels_from_the_total(self, k, options):
        text = (
            f"A' = k*B - k*A + sin(5*t)^2 | B' = k*A - k*B - c*B^2 | A(0) = 1 | B(0) = 0 | k = {k}"
        )
        total = ode(lambda t, y: np.sin(5 * t) ** 2 - y**2 / 4, (0, 20), [1])
        sol = solve(text + " | c = 1", 20, **options)
        assert 2 * sol(TIMES, "B") == pytest.approx(total(TIMES)[0], rel=1e-5)

    def test_that_which_swamps_a_slow_term_warns(self):
        text = "A' = sin(5*t)^2 - k*A + k*B | B' = k*A - B^2 - k*B | A(0) = 1 | B(0) = 0 | k = 1e14"
        with pytest.warns(UserWarning, match="terms that cancel together in brackets"):
            solve(text, 20)


class TestSensitivitiesAcrossANarrowPulse:
    TEXT = "z' = exp(-((t - a)/w)^2)/(w*sqrt(pi)) - z | z(0) = 0 | a = 1 | w = 1"

    @pytest.mark.parametrize(("width", "by"), [(1e-6, ["a"]), (1e-4, ["a", "a"])])
    def test_they_keep_their_digits(self, width, by):
        sol = solve(
            self.TEXT, 3, params={"w": width}, sensitivities=["a"], second_order=len(by) > 1
        )
        assert sol.sensitivity(3, "z", *by) == pytest.approx(math.exp(-2), rel=1e-3)

    def test_or_warn(self):
        with pytest.warns(UserWarning, match="write the pulse as an event"):
            solve(self.TEXT, 3, params={"w": 1e-7}, sensitivities=["a"], second_order=True)


def test_the_tail_of_a_pulse_is_not_taken_for_regrowth():
    sol = solve("x' = x/2 + exp(-((t - 2)/0.05)^2) | x(0) = 0", 3)
    exact = 0.05 * math.sqrt(math.pi) * math.exp(0.5 + 0.05**2 / 16)
    assert sol(3, "x") == pytest.approx(exact, rel=1e-5)


def test_a_lag_that_does_nothing_in_a_stiff_neutral_equation():
    text = (
        "x' = -z'(t - 1)/4 - (t > 0.5) | z' = x*y(t - b) + 1e4*(x - z) | y' = 0 | b = 0.5 | "
        "x(t < 0) = 0 | y(t < 0) = 0 | z(t < 0) = 0"
    )
    sol = solve(text, 3, sensitivities=["b"])
    assert sol.sensitivity(2.9, "x", "b") == pytest.approx(0, abs=2e-4)


@pytest.mark.parametrize(
    "law", ["min(C, 1)", "1 - max(1 - C, 0)", "C/(1 + C)", "tanh(C)", "min(C(t - 0.5), 1)"]
)
def test_a_response_that_saturates_far_below_the_peak(law):
    text, t = f"C' = -C | C(t < 0) = 1e14 | E' = {law} - E | E(0) = 0", np.linspace(28, 40, 25)
    exact = solve(text, 50, rtol=1e-10, atol=0)(t, "E")
    assert solve(text, 50)(t, "E") == pytest.approx(exact, abs=1e-4)


def test_a_fast_dose_long_after_the_start_is_no_noise():
    sol = solve("A' = -1e6*A | C' = 1e6*A - C/1e4 | A(0) = 0 | C(0) = 0 | at 1e5: A += 1e-9", 1.4e5)
    assert sol(1.1e5, "C") == pytest.approx(1e-9 / math.e, rel=1e-5)


def test_the_rounding_in_the_tail_of_a_box_costs_few_steps():
    box = "5*(tanh((t - 2)/0.02 + 1) - tanh((t - 2)/0.02))"
    text = f"x' = {box} - integral(exp(2*(s - t))*x(s), s, 0, t) | x(0) = 0"
    assert solve(text, 3, rtol=1e-9).stats.steps < 1000


def capacitor_current(resistance):
    """A solution of an RC circuit on the mains, and the exact derivative of its current by R."""
    text = f"V' = (sin(100*pi*t) - V)/(R*C) | V(0) = 0 | i = C*V' | C = 1e-9 | R = {resistance}"
    t, w = np.linspace(0.01, 0.1, 50), 100 * math.pi
    a = resistance * 1e-9 * w
    exact = (1e-9 * w) ** 2 * (np.sin(w * t) * (1 - a**2) - 2 * a * np.cos(w * t)) / (1 + a**2) ** 2
    return solve(text, 0.1, sensitivities=["R"]), t, exact


def test_the_derivative_of_a_flux_by_its_fast_rate():
    sol, t, exact = capacitor_current(1000)
    assert sol.sensitivity(t, "i", "R") == pytest.approx(exact, abs=1e-5 * exact.max())


def test_a_derivative_of_a_flux_that_is_lost_in_rounding_warns():
    sol, t, _ = capacitor_current(1)
    sol(t, "i")
    with pytest.warns(UserWarning, match="derivative of 'i' by 'R' is a small difference"):
        sol.sensitivity(t, "i", "R")


def test_a_derivative_of_a_flux_that_is_zero_by_symmetry_does_not_warn():
    text = "N' = 0.3*N*(1 - N/K) | growth = N'/N | N(0) = K/100 | K = 2.1"
    sol = solve(text, 100, sensitivities=["K"])
    assert np.abs(sol.sensitivity(sol.t, "growth", "K")).max() < 1e-12


@pytest.mark.parametrize("tau", [1e-4, 1e-6])
def test_the_sensitivity_of_a_stiff_follower_at_a_tight_tolerance(tau):
    text, t = f"V' = (sin(t) - V)/tau | V(0) = 0 | tau = {tau}", np.linspace(1, 20, 20)
    sol = solve(text, 20, sensitivities=["tau"], rtol=1e-12, max_steps=2000)
    exact = -((1 - tau**2) * np.cos(t) + 2 * tau * np.sin(t)) / (1 + tau**2) ** 2
    assert sol.sensitivity(t, "V", "tau") == pytest.approx(exact, abs=1e-13 / tau)


@pytest.mark.parametrize("second_order", [False, True])
def test_the_sensitivity_of_a_ball_to_the_stiffness_of_its_walls(second_order):
    """Each of five impacts lasts pi/sqrt(k), and delays the ball by that."""
    text = "x'' = k*max(-x, 0) - k*max(x - 2, 0) | x(0) = 1 | x'(0) = -1 | k = 1e10"
    sol = solve(text, 10.5, sensitivities=["k"], second_order=second_order)
    assert sol.sensitivity(10.5, "x", "k") == pytest.approx(2.5 * math.pi * 1e-15, rel=1e-4, abs=0)


@pytest.mark.parametrize(("k", "order"), [(1e6, 1), (100, 2), (1000, 2)])
def test_the_sensitivity_by_a_lag_that_reads_a_fast_transient(k, order):
    text = f"x' = -{k}*x | y' = {k}*x(t - a) - y | x(t < 0) = 0 | x(0) = 1 | y(0) = 0 | a = 1"
    sol = solve(text, 10, sensitivities=["a"], second_order=order == 2)
    exact = k / (k - 1) * math.exp(-0.3)
    assert sol.sensitivity(1.3, "y", *["a"] * order) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("pulse", ["exp(-k*(t - a)) if t > a else 0", "exp(-pi*(k*(t - a))^2)"])
def test_a_stiff_bystander_does_not_excuse_a_spike_in_a_sensitivity(pulse):
    text = f"y' = k*({pulse}) - y | y(0) = 0 | a = 1 | k = 1e6 | w' = 1e9*(1 - w) | w(0) = 0"
    sol = solve(text, 10, sensitivities=["a"])
    assert sol.sensitivity(1.3, "y", "a") == pytest.approx(math.exp(-0.3), rel=1e-4)


@pytest.mark.parametrize("end", [28, 100, 200])
def test_the_second_derivative_of_a_log_viral_load(end):
    text = "V' = 1000*I - 23*V | I' = -d*I | I(0) = 1e7 | V(0) = 0 | load = log10(V) | d = 0.7"
    sol = solve(text, end, sensitivities=["d"], second_order=True)
    found = sol.sensitivity(np.linspace(2, end, 40), "load", "d", "d")
    assert found == pytest.approx(1 / (22.3**2 * math.log(10)), rel=3e-4)
