import json
import math
import pickle
import random
from pathlib import Path

import pytest
import sympy
from flint import nmod_mpoly_ctx

import pyide
from pyide import LimitError, Model
from pyide.errors import OptionError
from pyide.symbolic.elimination import Elimination
from pyide.symbolic.exact import examine
from pyide.symbolic.fibre import Fibre
from pyide.symbolic.groebner import Ideal
from pyide.symbolic.numerical import rank_test
from pyide.symbolic.renaming import rename
from pyide.symbolic.series import PRIME, locally_identifiable

REFERENCE = Path(__file__).parents[1] / "reference" / "identifiability.json"
CASES = {case["name"]: case for case in json.loads(REFERENCE.read_text())}


def verdicts(model, outputs):
    """What `identifiability` finds, without the cost of starting a process."""
    program, names = rename(model, outputs).program, list(model.parameters)
    local = locally_identifiable(program, range(len(names)))
    unique = next(examine(program, range(len(names)), local)).unique
    return {
        x: "global" if k in unique else "local" if k in local else "none"
        for k, x in enumerate(names)
    }


def analyse(name, **options):
    return pyide.identifiability(Model(CASES[name]["model"]), CASES[name]["outputs"], **options)


@pytest.mark.parametrize("name", [name for name in CASES if name != "pharm"])
def test_reference_verdicts(name):
    assert verdicts(Model(CASES[name]["model"]), CASES[name]["outputs"]) == CASES[name]["expected"]


def test_the_limit_carries_the_local_verdicts():
    with pytest.raises(LimitError, match=r"time limit of 0\.3 s") as caught:
        analyse("pharm", timeout=0.3)
    assert caught.value.partial == dict.fromkeys(CASES["pharm"]["expected"], "local")
    assert "may also be global" in repr(pickle.loads(pickle.dumps(caught.value)).partial)


def test_the_report_has_verdicts_combinations_and_assumptions():
    result = analyse("lin2_none")
    a01, a12, a21 = sympy.symbols("a01 a12 a21")
    assert result == CASES["lin2_none"]["expected"] == pickle.loads(pickle.dumps(result))
    assert set(result.combinations) == {a01 * a12, a01 + a12 + a21}  # the determinant and the trace
    assert "a01*a12" in repr(result) and "initial values are unknown and generic" in repr(result)


def test_known_parameters_are_generic_or_have_the_models_value():
    assert analyse("sir_scaled", known=["k"]) == {"beta": "global", "gamma": "global"}
    model = Model("x' = -a*x^n - b*x^2\nn = 2")
    assert pyide.identifiability(model, ["x"], known=["n"]) == {"a": "none", "b": "none"}


def test_a_parameter_can_stand_for_an_initial_value():
    model = Model("""
        x' = v^2 - a*x
        v' = -b*v
        w' = x
        x(0) = x0
        v(0) = v0
        w(0) = w0
        y = x
        z = b
    """)
    result = pyide.identifiability(model, ["y", "z"])
    assert result == {"a": "global", "b": "global", "x0": "global", "v0": "local", "w0": "none"}
    assert result.combinations == (sympy.Symbol("v0") ** 2,)


def random_model(rng):
    """Two states, three parameters; conserved quantities and symmetries come up often."""

    def term():
        return "*".join(
            [rng.choice(["a", "b", "c", "1", "2"]), *rng.choices("xy", k=rng.choice([0, 1, 1, 2]))]
        )

    flux = f"{term()} - {term()}"
    second = rng.choice([f"-({flux})", "0", f"{term()} - {term()}", term()])
    output = rng.choice(["x", "a*x", "x + y", "x*y", "x^2"])
    return Model(f"x' = {flux}\ny' = {second}\nh = {output} + 0*a*b*c")


@pytest.mark.parametrize("seed", range(60))
def test_verdicts_agree_with_the_taylor_series_method(seed):
    """Seven Taylor coefficients of the output are enough for two states and three parameters."""
    model = random_model(random.Random(seed))
    elimination = Elimination(rename(model, ["h"]).program)
    ring, program = elimination.ring, elimination.program
    rates = [elimination.values[position] for position in program.rates]
    derivatives = [elimination.values[program.outputs[0]]]
    for _ in range(6):
        derivatives.append(ring.derive(derivatives[-1], rates))
    fibre = Fibre(elimination, [*elimination.states, *range(3)], spare=1)
    fibre.restrict(
        map(fibre.level, derivatives),
        [fibre.specialise(ring.variable(z).top) for z in fibre.unknowns],
    )
    unique = {name for k, name in enumerate(model.parameters) if fibre.determines(ring.variable(k))}
    assert {name for name, x in verdicts(model, ["h"]).items() if x == "global"} == unique


@pytest.mark.parametrize("seed", range(8))
def test_groebner_bases_agree_with_sympy(seed):
    rng, names = random.Random(seed), sympy.symbols("x y z w")
    context = nmod_mpoly_ctx.get(("v", 4), modulus=PRIME, ordering="degrevlex")
    polys = [{(1, 1, 1, 1): 1, (0, 0, 0, 0): PRIME - 1}]  # no variable vanishes
    for _ in range(rng.randint(2, 3)):
        polys.append({(*rng.choices([0, 0, 1, 2], k=3), 0): rng.randint(1, 99) for _ in range(4)})
    expressions = [sympy.Poly.from_dict(poly, *names).as_expr() for poly in polys]
    expected = sympy.groebner(expressions, *names, order="grevlex", modulus=PRIME).polys
    basis = Ideal(map(context.from_dict, polys)).basis
    assert sorted(map(str, basis)) == sorted(
        str(context.from_dict({m: int(x) % PRIME for m, x in poly.terms()})) for poly in expected
    )


@pytest.mark.parametrize("name", ["mm2_ke", "lin2_none", "lotka_volterra", "sir_scaled", "seir"])
def test_the_numerical_test_agrees_with_algebra(name):
    expected = CASES[name]["expected"]
    seen, _ = next(rank_test(Model(CASES[name]["model"]), CASES[name]["outputs"], [*expected], ()))
    assert seen == {parameter for parameter, verdict in expected.items() if verdict != "none"}


@pytest.mark.parametrize(
    ("text", "identifiable"),
    [
        ("x' = a*sin(t)^2 + b*cos(t)^2 + c - k*x", {"k"}),
        ("x'' = -g/l*sin(x) - c*x'", {"c"}),
        ("x' = -a*b*x(t - tau)\nx(t < 0) = 1\ntau = 40\na = 0.1\nb = 0.2", {"tau"}),
        ("input K\nx' = -a*x - b*c*integral(K(t, s)*x(s), s, 0, t)", {"a"}),
        ("x' = -k*x\nx(0) = 1\nat td: x += D", {"k", "td", "D"}),
        (
            "x' = (a - x)/r\nx(0) = 0\nwhen x > top: x = low\na = 3\ntop = 1\nlow = 0.2",
            {"a", "r", "top", "low"},
        ),
        ("z' = -k*z\nx = z + (A if t > t1 else 0)", {"k", "A", "t1"}),
        ("x' = -k*x\nx(0) = 1\nat a + b: x += D", {"k", "D"}),
        ("x' = -k*x\nx(0) = 1\nz' = 0\nat td: z += D", {"k"}),
        ("D' = -k*D\nx = D/V\nD(0) = 0\nevery 12 from 1: D += F", {"k"}),
    ],
)
def test_the_numerical_test_sees_symmetries(text, identifiable):
    model = Model(text)
    assert next(rank_test(model, ["x"], [*model.parameters], ()))[0] == identifiable


def test_a_model_with_memory_is_labelled_and_never_global():
    result = pyide.identifiability(Model("x' = r*x*(1 - x(t - tau)/K)\ny = c*x"), ["y"])
    assert result == {"r": "local", "tau": "local", "K": "none", "c": "none"}
    assert result.method == "numerical"
    assert "numerical rank test" in repr(result) and "has memory" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": ["k22"]}, "not a parameter; did you mean"),
        ({"timeout": 0}, "positive number"),
        ({"timeout": math.nan}, "positive number"),
    ],
)
def test_options_are_checked(options, message):
    with pytest.raises(OptionError, match=message):
        analyse("mm2", **options)


def test_a_denominator_that_is_always_zero_is_refused():
    with pytest.raises(pyide.ModelError, match="always zero"):
        pyide.identifiability(Model("x' = a/((x + 1)^2 - x^2 - 2*x - 1)"), ["x"])
