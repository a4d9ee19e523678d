"""MathML, with delays."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sbml_documents import (
    T,
    check,
    defined,
    document,
    function,
    initial,
    parameter,
    solve,
    state,
    tag,
)

import pyide

VALUES = {
    "rem(7, 3) + 10*rem(-7, 3) + 100*rem(7, -3)": 91,
    "quotient(7, 2) + 10*quotient(-7, 2)": -27,
    "implies(0, 0) + 2*implies(1, 0) + 4*implies(2, 3)": 5,
    "max(3) + min(4, -1, 2) + max(1, 20)": 22,
    "lt(1, 2, 3) + 2*lt(1, 3, 2) + 4*eq(2, 2, 2) + 8*geq(3, 3, 1) + 16*neq(1, 2)": 29,
    "xor(1, 2, 3) + 2*xor(1, 2) + 4*xor() + 8*xor(5) + 16*xor(0, 2)": 25,
    "and() + 2*or() + 4*and(3) + 8*or(0, 0, 2) + 16*and(1, 0) + 32*not(2)": 13,
    "plus() + times() + plus(2) + times(4)": 7,
    "(1 < 2) + true - false + piecewise(5, 2, 7)": 7,
    "piecewise(1, false, 2, true) + piecewise(10, false, piecewise(20, false, 30))": 32,
    "factorial(4)": 24,
    "root(3, -8) + root(4, 16) + sqrt(9)": 3,
    "log(2, 8) + log10(100) + ln(exponentiale)": 6,
    "(-2)^2 + -2^2 + 2^(3^2) - (2^3)^2": 448,
    "1 - (2 - 3) - 4/(2/4)/2 - -1": -1,
    "ceil(-1.5) + floor(-1.5) + abs(-4)": 1,
    "sec(1) + csc(1) + cot(1)": (1 + math.cos(1)) / math.sin(1) + 1 / math.cos(1),
    "sech(1) + csch(1) + coth(1)": (1 + math.cosh(1)) / math.sinh(1) + 1 / math.cosh(1),
    "arcsec(2) + arccsc(2) + arccot(-1)": math.pi / 4,
    "arccot(0)": math.pi / 2,
    "arcsech(0.5) + arccsch(2) + arccoth(2)": math.acosh(2) + math.asinh(0.5) + math.atanh(0.5),
    "avogadro": 6.02214179e23,
    "-INF": -math.inf,
    "1/0": math.inf,
    '<cn type="rational">1<sep/>4</cn>': 0.25,
    '<cn type="e-notation">-1.5<sep/>-3</cn>': -0.0015,
    '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time"/>': 1,
    "<apply><log/><cn>1000</cn></apply>": 3,
    "<semantics><cn>2</cn><annotation>two</annotation></semantics>": 2,
}


class TestFormulas:
    @pytest.mark.parametrize("formula", VALUES)
    def test_value(self, run, formula):
        assert run(defined("x", formula))(1, "x") == pytest.approx(VALUES[formula], rel=1e-14)

    def test_switches_in_rates(self, run):
        sol = run(state("x", 0, "rem(time - 1, 1)"), state("y", 0, "xor(time > 1, time > 2)"))
        assert_allclose(sol(3), [0.5, 1])

    @pytest.mark.parametrize("formula", ["NaN", "piecewise(1, time < 1)", "ln(-1)"])
    def test_an_undefined_value_is_an_error_to_read(self, run, formula):
        sol = run(defined("x", formula), parameter("y", "NaN"), parameter("z", "INF"))
        assert sol(2, "z") == math.inf
        for name in "xy":
            with pytest.raises(pyide.SolveError, match="NaN"):
                sol(2, name)

    def test_ids_that_are_reserved_words(self, run):
        names = ["t", "pi", "inf", "at", "if", "input", "time", "delay"]
        total = tag("apply", "<plus/><pi/>", *(tag("ci", name) for name in names))
        sol = run([x for name in names for x in state(name, 1, "time")], defined("when", total))
        check(sol, t=1 + T**2 / 2, when=math.pi + 8 + 4 * T**2)

    @pytest.mark.parametrize(
        ("name", "formula"),
        [
            *((x, f"{x}(x)") for x in ["exp", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"]),
            *((x, f"{x}(x - 1.1)") for x in ["abs", "floor", "ceil", "atan", "asinh"]),
            *((x, f"{x}(x, 2, 4 - x)") for x in ["min", "max"]),
            ("log", "ln(x)"),
            ("log10", "log10(x)"),
            ("gamma", "factorial(ceil(x - 0.1))"),
        ],
    )
    def test_ids_that_hide_functions(self, run, name, formula):
        elements = state("x", 1, "1"), defined("y", formula)
        check(run(*elements, state(name, 5, "0")), y=run(*elements)(T, "y"), **{name: 5})

    @pytest.mark.parametrize("name", ["sin", "delay", "rateOf", "max", "log", "plus", "pi"])
    def test_functions_named_like_operators(self, run, name):
        applied = tag("apply", tag("ci", name), "<cn>3</cn>")
        check(run(function(name, "a, 2*a"), defined("x", applied)), x=6)

    def test_functions_call_functions(self, run):
        inner, outer = function("f", "a, b, a - 2*b"), function("g", "b, a, f(b, a)*f(a, one())")
        check(run(outer, inner, function("one", "1"), defined("a", "g(time, 5)")), a=3 * (T - 10))

    def test_a_long_sum(self, run):
        check(run(defined("x", " - ".join(["time + 1"] * 400))), x=400 - 398 * T)


class TestDelay:
    def test_a_delay_equation(self, read):
        model = read(document(state("x", 1, "-delay(x, lag)"), parameter("lag", 1)))
        sol = solve(model, sensitivities=["lag"])
        assert sol(2, "x") == pytest.approx(-0.5)
        assert sol.sensitivity(1.5, "x", "lag") == pytest.approx(-0.5)

    def test_rules_and_initial_assignments_hold_before_the_start(self, run):
        sol = run(
            (state("x", 0, "1"), initial("x", "2*wave"), defined("wave", "sin(time)")),
            (parameter("held"), initial("held", "x + 1"), defined("sum", "held + x")),
            (parameter("first"), initial("first", "delay(x, 2)")),
            defined("late", "delay(sum, 1)"),
        )
        check(sol, late=np.where(T < 1, 1 + 4 * np.sin(T - 1), T), held=1, first=2 * np.sin(-2))

    def test_of_any_formula_by_any_lag(self, run):
        sol = run(
            (state("x", 0, "1"), parameter("k", 2), defined("five", "delay(5, time)")),
            defined("a", "delay(k*time + x + five, 1)"),
            defined("b", "delay(delay(x, time/2), 1)"),
            defined("c", "delay(rateOf(x), 1)"),
            defined("d", "delay(x, x/2) + delay(x, 0)"),
        )
        after = np.maximum(T - 1, 0)
        check(sol, a=2 * T + 3 + after, b=after / 2, c=T >= 1, d=1.5 * T)

    def test_a_neutral_equation(self, run):
        sol = run(state("x", 0, "1 + delay(rateOf(x), 1)/2"))
        assert sol(3, "x") == pytest.approx(1 + 1.5 + 1.75)
