"""Input-output equations and normal forms hold along the solutions of their models."""

import pickle
import random

import pytest
import sympy
from flint import fmpz_mpoly_ctx

from pyide import Model, ModelError
from pyide.errors import OptionError
from pyide.symbolic import integrate, io_equations
from pyide.symbolic.elimination import Elimination
from pyide.symbolic.rational import factors, primitive
from pyide.symbolic.renaming import rename
from pyide.symbolic.resultants import eliminant
from pyide.symbolic.series import PRIME

t, s, a, b, c, tau = sympy.symbols("t s a b c tau")
x, y, z, u, w = (sympy.Function(name)(t) for name in "xyzuw")


def along(expression, rates):
    """An expression with each derivative of a state replaced from the model."""
    while found := [d for d in expression.atoms(sympy.Derivative) if d.expr in rates]:
        top = max(found, key=lambda d: len(d.variables))
        expression = expression.xreplace({top: rates[top.expr].diff(t, len(top.variables) - 1)})
    return sympy.cancel(expression)


@pytest.mark.parametrize(
    ("rates", "outputs"),
    [
        ({x: a * x - x * y + u, y: x * y - b * y + t}, ["x"]),
        ({x: y * z, y: a * z / (1 + x), z: -b * z + x * u}, ["x", "z"]),
        ({x: y**2 + y, y: a * x}, ["x"]),  # y is rational in x and x'', but not in x and x'
    ],
)
def test_equations_and_normal_forms_follow_from_the_model(rates, outputs):
    model = Model.from_sympy({state.diff(t): rate for state, rate in rates.items()})
    io = io_equations(model, outputs)
    hidden = [state for state in rates if state.name not in outputs]
    assert len(io) == len(outputs)
    assert all(along(each, rates) == 0 and not each.has(*hidden) for each in io)
    assert [along(io.normal_forms[state.name], rates) for state in hidden] == hidden


def test_lags_and_known_functions_are_put_back_in_normal_form():
    model = Model("x' = -a*x(t - tau) + w*sin(t)\nw' = -b*w\ny = c*x\nv' = x")
    io = io_equations(model, ["y"])
    assert io[0].has(y.subs(t, t - tau)) and not io[0].has(sympy.Function("x"))
    assert set(io.normal_forms) == {"x", "w"}  # nothing depends on v
    delayed = y.subs(t, t - tau)
    hidden = (y.diff(t) + a * delayed) / (c * sympy.sin(t))
    assert sympy.simplify(io.normal_forms["w"] - hidden) == 0
    ratio = sympy.simplify(io[0].doit() / (hidden.diff(t) + b * hidden))
    assert sympy.simplify(ratio / sympy.sin(t) ** 2) in (c, -c)
    assert repr(pickle.loads(pickle.dumps(io))) == repr(io)


def test_a_hidden_state_with_a_normal_form_may_be_integrated():
    io = io_equations(Model("x' = w - a*x\nw' = -b*integral(w(s), s, t - 1, t)"), ["x"])
    (memory,) = io[0].atoms(sympy.Integral)
    assert sympy.expand(memory.function - (x.diff(t) + a * x).subs(t, s)) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x' = w(t - 1)\nw' = -a*w + x", "'w' remains under a lag"),
        ("x' = integral(w(s), s, 0, t) + w\nw' = a*x", "'w' remains under an integral"),
        ("x' = exp(w)\nw' = a*x", "'w' remains inside a term that is not rational"),
    ],
)
def test_hidden_states_that_remain_are_named(text, message):
    with pytest.raises(ModelError, match=message):
        io_equations(Model(text), ["x"])


def test_the_divisor_leaves_only_a_logarithm_in_sir():
    io = io_equations(Model("S' = -a*S*y\ny' = a*S*y - b*y"), ["y"])
    assert io.divisors == (y**2,)
    parts = integrate(io[0] / io.divisors[0], t)
    assert [sympy.expand(part) for part in parts] == [a * b * y, a * y + y.diff(t) / y]


@pytest.mark.parametrize("seed", range(12))
def test_eliminant_is_a_factor_of_the_resultant(seed):
    rng, ring = random.Random(seed), fmpz_mpoly_ctx.get(("v", 3), "lex")
    point = [rng.randrange(PRIME) for _ in range(3)]

    def draw(top, k):
        z = ring.gen(0)
        poly = sum(
            (rng.randint(1, 9) + rng.randint(-2, 2) * ring.gen(k)) * z**i for i in range(top + 1)
        )
        return poly + ring.gen(k) * 100

    f, g = draw(rng.randint(1, 4), 1), draw(rng.randint(1, 4), 2)
    for k, poly in ((1, f), (2, g)):  # each is linear in its own variable: solve for that
        at_zero = poly(*[0 if i == k else x for i, x in enumerate(point)])
        point[k] = int(-at_zero) * pow(int(poly.derivative(k)(*point)), -1, PRIME) % PRIME
    found = eliminant(f, g, 0, point)
    assert found(*point) % PRIME == 0
    assert found in [primitive(factor) for factor, _ in f.resultant(g, 0).factor()[1]]


def test_factors_with_large_coefficients():
    p, q = fmpz_mpoly_ctx.get(("v", 2), "lex").gens()
    first, second = 3 * p + 10**30 * q, 3 * p + 10**25 * q + 1
    found = factors(6 * first**2 * second)
    assert sorted(found, key=lambda pair: pair[1]) == [(second, 1), (first, 2)]


def test_orders_add_up_to_the_number_of_observable_states():
    model = Model("x' = y\ny' = z\nz' = -x\nw' = x\nv' = -a*v")
    assert Elimination(rename(model, ["x", "v"]).program).orders == [3, 1]


def test_outputs_are_checked():
    with pytest.raises(OptionError, match="did you mean 'x1'"):
        io_equations(Model("x1' = -x1"), ["X1"])
    with pytest.raises(OptionError, match="outputs is empty"):
        io_equations(Model("x1' = -x1"), [])
