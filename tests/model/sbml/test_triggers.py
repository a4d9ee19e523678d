"""SBML's events."""

import numpy as np
import pytest
from sbml_documents import (
    COUNT,
    T,
    check,
    compartment,
    defined,
    document,
    event,
    mathml,
    parameter,
    rate,
    rule,
    solve,
    species,
    state,
    tag,
)

import pyide


class TestEvents:
    @pytest.mark.parametrize(
        ("trigger", "was_true", "fired"),
        [
            ("time >= 1", True, T >= 1),
            ("time > 1", True, T > 1),
            ("1 < time", False, T > 1),
            ("time == 1", True, T >= 1),
            ("!(time <= 1)", True, T > 1),
            ("1 < time < 2", True, T > 1),
            ("time >= 0", True, 0),
            ("time >= 0", False, 1),
            ("time > 0", True, T > 0),
            ("time > 0", False, T > 0),
            ("time == 0", False, 1),
            ("time <= 0", False, 1),
            ("time < 1", False, 1),
            ("true", False, 1),
            ("true", True, 0),
            ("x > 0", False, T > 0),
            ("x + 1 > 1", True, T > 0),
            ("x <= 0", False, 1),
            ("x >= k - 2", False, 1),
            ("x > -INF", False, 1),
            ("x == 1.1", True, T > 1.1),
            ("floor(x/1.1)", True, T > 1.1),
            ("delay(x, 1) > 0.6", True, T > 1.6),
            ("cos(4*time) > 0", False, 1 + (T > 1.2) + (T > 2.7)),
        ],
    )
    def test_trigger(self, run, trigger, was_true, fired):
        counting = event(trigger, was_true=was_true, n="n + 1")
        check(run(COUNT, state("x", 0, "1"), parameter("k", 2), counting), n=fired)

    @pytest.mark.parametrize("end", [24, 25, 49, 1000])
    @pytest.mark.parametrize(
        ("trigger", "first", "strict"),
        [
            ("time - 24*floor(time/24) > 1", 1, True),
            ("time - 24*floor(time/24) >= 1", 1, False),
            ("!(time - 24*floor(time/24) <= 1)", 1, True),
            ("!(time - 24*floor(time/24) < 1)", 1, False),
            ("time - 24*floor(time/24) < 1", 24, False),
            ("time - 24*floor(time/24) == 0", 24, False),
            ("rem(time, 24) <= 0", 24, False),
            ("24*(time/24 - floor(time/24)) > 1", 1, True),
            ("hour > 1 && hour < 2", 1, True),
            ("1 <= hour", 1, False),
            ("floor(time/24) > n", 24, False),
            ("sin(pi*(time - 1)/12) > 0", 1, True),
            ("sin(pi*(time - 1)/12) >= 0", 1, False),
            ("due - time < 0", 1, True),
            ("due - time <= 0", 1, False),
            ("time > due", 1, True),
            ("time >= due", 1, False),
        ],
    )
    def test_daily_triggers_on_their_boundaries(self, read, trigger, first, strict, end):
        clock = defined("now", "time"), defined("hour", "now - 24*floor(now/24)")
        dose = event(trigger, n="n + 1", due="due + 24")
        model = read(document(COUNT, parameter("due", 1), state("x", 1, "-x/100"), clock, dose))
        hours, doses = np.arange(end + 1), np.arange(first, end + 1, 24)
        expected = np.searchsorted(doses, hours, side="left" if strict else "right")
        assert list(pyide.solve(model, (0, end))(hours, "n")) == list(expected)

    @pytest.mark.parametrize("trigger", ["time - k > 0", "time - k >= 0", "k/time < 1"])
    def test_sensitivity_to_a_time_in_a_formula(self, read, trigger):
        model = read(document(state("x", 0, "1"), parameter("k", 1), event(trigger, x="0")))
        assert solve(model, sensitivities=["k"]).sensitivity(2, "x", "k") == pytest.approx(-1)

    @pytest.mark.parametrize("delay", ["0", "0.0", "0e0", "0*60"])
    def test_a_delay_of_zero_is_none(self, run, delay):
        sol = run(state("x", 0, "1"), event("time >= 1", tag("delay", mathml(delay)), x="0"))
        check(sol, x=T - (T >= 1))

    def test_firing_at_the_start_follows_the_parameters(self, read):
        counting = event("x >= k", was_true=False, n="n + 1")
        model = read(document(COUNT, state("x", 0, "1"), parameter("k", 0), counting))
        check(solve(model), n=1)
        check(solve(model, params={"k": 1.1}), n=T > 1.1)

    def test_sensitivity_to_the_time(self, read):
        model = read(document(state("x", 0, "1"), parameter("k", 1), event("time > k", x="0")))
        assert solve(model, sensitivities=["k"]).sensitivity(2, "x", "k") == pytest.approx(-1)

    @pytest.mark.parametrize(("trigger", "fired"), [("time >= 1", T >= 1), ("true", 1)])
    @pytest.mark.parametrize(("early", "b"), [(True, 1), (False, 2)])
    def test_values_of_events_that_coincide(self, run, trigger, fired, early, b):
        sol = run(
            (parameter("a", 1), parameter("b", 2), defined("also_a", "a")),
            event(trigger, was_true=False, a="b"),
            event(trigger, was_true=False, early_values=early, b="also_a"),
        )
        check(sol, a=1 + fired, b=np.where(fired, b, 2))

    @pytest.mark.parametrize("trigger", ["time >= 1", "time == 1", "time >= 0"])
    @pytest.mark.parametrize(
        ("persistent", "value", "runs"), [(True, "1", 1), (False, "1", 0), (False, "-1", 1)]
    )
    def test_persistence(self, run, trigger, persistent, value, runs):
        sol = run(
            (COUNT, parameter("a", 0), event(trigger, was_true=False, a=value)),
            event(f"{trigger} && a < 1", was_true=False, persistent=persistent, n="n + 1"),
        )
        assert sol(3, "n") == runs

    @pytest.mark.parametrize(("persistent", "n"), [(True, 2), (False, 1)])
    def test_triggered_again_while_waiting(self, run, persistent, n):
        waiting = "time >= 1 && a != 1"
        sol = run(
            (COUNT, parameter("a", 0), parameter("last", 0)),
            (event("time >= 1", a="1"), event("a == 1", a="2")),
            event(waiting, persistent=persistent, early_values=False, n="n + 1"),
            event(waiting, persistent=persistent, last="a + 5"),
        )
        check(sol, n=n * (T >= 1), last=7 * (T >= 1))

    def test_a_change_of_size_keeps_amounts(self, run):
        sol = run(
            compartment(),
            [species(name, concentration=1) for name in ("left", "reset", "ruled", "both")],
            (rate("ruled", "0"), rate("both", "0")),
            event("time >= 1", reset="3", V="4", both="3"),
        )
        half, triple = np.where(T < 1, 1, 0.5), np.where(T < 1, 1, 1.5)
        check(sol, left=half, ruled=half, reset=triple, both=triple)

    def test_a_change_of_size_through_a_rule(self, run):
        sol = run(
            (compartment(), rule("V", "2*r"), defined("r", "k + 1"), parameter("k", 0)),
            (species("A", concentration=0), rate("A", "1"), event("time >= 1", k="1")),
        )
        check(sol, A=T - 0.5 * (T >= 1))
