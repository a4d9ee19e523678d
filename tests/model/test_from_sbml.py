"""Small SBML documents against their exact solutions."""

import gzip
import math
import pickle
import subprocess
import sys

import libsbml
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyide
from pyide import LimitError, Model, ModelError

T = np.linspace(0, 3, 13)
CORE = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(["assignmentRule", "rateRule", "algebraicRule"], "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def tag(name, /, *children, **attributes):
    written = [
        f' {key}="{str(value).lower() if isinstance(value, bool) else value}"'
        for key, value in attributes.items()
        if value is not None
    ]
    return f"<{name}{''.join(written)}>{''.join(children)}</{name}>"


def listed(kind, children):
    return tag(f"listOf{kind}", *children) if children else ""


def mathml(formula):
    """From libSBML's infix, or from the MathML inside <math>. None leaves the formula out."""
    if formula is None:
        return ""
    if formula.startswith("<"):
        return tag("math", formula, xmlns="http://www.w3.org/1998/Math/MathML")
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def function(name, formula):
    return tag("functionDefinition", mathml(f"lambda({formula})"), id=name)


def compartment(name="V", size=2, constant=False, **more):
    return tag("compartment", id=name, size=size, constant=constant, **more)


def species(name, *, amount=None, concentration=None, **more):
    flags = dict.fromkeys(["hasOnlySubstanceUnits", "boundaryCondition", "constant"], False)
    given = {"initialAmount": amount, "initialConcentration": concentration, "compartment": "V"}
    return tag("species", id=name, **flags | given | more)


def parameter(name, value=None, constant=False):
    return tag("parameter", id=name, value=value, constant=constant)


def initial(name, formula):
    return tag("initialAssignment", mathml(formula), symbol=name)


def rule(name, formula):
    return tag("assignmentRule", mathml(formula), variable=name)


def rate(name, formula):
    return tag("rateRule", mathml(formula), variable=name)


def defined(name, formula):
    return parameter(name), rule(name, formula)


def state(name, value, formula):
    return parameter(name, value), rate(name, formula)


def share(name, stoichiometry=1, id=None):
    return tag("speciesReference", id=id, species=name, stoichiometry=stoichiometry, constant=False)


def reaction(name, reactants, products, law, **local):
    values = [tag("localParameter", id=key, value=value) for key, value in local.items()]
    kinetics = tag("kineticLaw", mathml(law), listed("LocalParameters", values))
    sides = listed("Reactants", reactants), listed("Products", products)
    return tag("reaction", *sides, kinetics, id=name, reversible=False)


def event(trigger, *more, was_true=True, persistent=True, early_values=True, **values):
    actions = [tag("eventAssignment", mathml(x), variable=name) for name, x in values.items()]
    trigger = tag("trigger", mathml(trigger), initialValue=was_true, persistent=persistent)
    actions = listed("EventAssignments", actions)
    return tag("event", trigger, *more, actions, useValuesFromTriggerTime=early_values)


def flat(elements):
    return [elements] if isinstance(elements, str) else [x for y in elements for x in flat(y)]


def contents(*elements):
    groups = {kind: [] for kind in LISTS.values()}
    for each in flat(elements):
        groups[LISTS[each[1:].replace(">", " ").split()[0]]].append(each)
    return "".join(listed(kind, children) for kind, children in groups.items())


def document(*elements, root=CORE, **attributes):
    return f"<sbml {root}>{tag('model', contents(*elements), **attributes)}</sbml>"


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "model.xml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        model = Model.from_sbml(path)
        assert Model(str(model)) == model
        return model

    return read


@pytest.fixture
def run(read):
    def run(*elements, **attributes):
        return solve(read(document(*elements, **attributes)))

    return run


def solve(model, **options):
    return pyide.solve(model, (0, 3), rtol=1e-10, atol=1e-12, **options)


def check(sol, **exact):
    for name, values in exact.items():
        assert_allclose(sol(T, name), values + 0 * T, rtol=1e-7, atol=1e-9, err_msg=name)


DECAY = (
    compartment(),
    species("A", amount=6),
    species("B", amount=0, hasOnlySubstanceUnits=True),
    parameter("k", 0.5, constant=True),
    reaction("J", [share("A")], [share("B", 2, id="yield")], "k*A*V"),
)


class TestQuantities:
    def test_each_id_means_what_it_does_in_formulas(self, run):
        a = 3 * np.exp(-T / 2)
        check(run(*DECAY), A=a, B=4 * (3 - a), J=a, V=2, k=0.5, **{"yield": 2})

    def test_constants_can_be_set_differentiated_by_and_fitted(self, read):
        model = read(document(*DECAY))
        assert model.parameters == {"yield": 2, "V": 2, "k": 0.5}
        sol = solve(model, params={"k": 1, "V": 3}, sensitivities=["k"])
        assert_allclose(sol.sensitivity(T, "A", "k"), -2 * T * np.exp(-T), atol=1e-8)
        fit = pyide.fit(model, {"t": T, "A": 3 * np.exp(-0.8 * T)}, estimate=["k"])
        assert fit.params["k"] == pytest.approx(0.8)
        assert pickle.loads(pickle.dumps(model)) == model

    def test_local_parameters_shadow_ids_but_not_inside_functions(self, read):
        flow = reaction("J", [], [share("A")], "twice(k) + A + rateOf(k)", k=3, A=1)
        model = read(document(*DECAY[:2], state("k", 9, "1"), function("twice", "A, 2*A"), flow))
        check(solve(model), A=3 + 3.5 * T)
        check(solve(model, params={"J.k": 0}), A=3 + 0.5 * T)

    def test_conversion_factors(self, run):
        sol = run(
            compartment(size=1),
            species("A", amount=0),
            species("B", amount=0, conversionFactor="own"),
            species("C", amount=0, conversionFactor="own"),
            species("D", amount=1, boundaryCondition=True),
            parameter("own", 3, constant=True),
            parameter("common", 5, constant=True),
            rate("C", "1"),
            reaction("J", [share("A"), share("D")], [share("A"), share("A"), share("B")], "1"),
            conversionFactor="common",
        )
        check(sol, A=5 * T, B=3 * T, C=T, D=1)

    @pytest.mark.parametrize("growth", [rate("V", "1"), rule("V", "2 + time")])
    def test_a_growing_compartment_keeps_amounts(self, run, growth):
        sol = run(
            compartment(),
            growth,
            species("made", concentration=1),
            species("fixed", concentration=3, constant=True, boundaryCondition=True),
            species("counted", concentration=3, hasOnlySubstanceUnits=True),
            (species("ruled", amount=2), rate("ruled", "1")),
            (species("assigned"), initial("assigned", "fixed + V")),
            reaction("J", [], [share("made")], "4"),
        )
        size = 2 + T
        check(sol, made=(2 + 4 * T) / size, fixed=6 / size, counted=6, ruled=1 + T)
        check(sol, assigned=10 / size)

    def test_a_compartment_with_no_dimensions_holds_amounts(self, run):
        point = compartment(size=None, spatialDimensions=0)
        sol = run(point, species("A", amount=3), reaction("J", [share("A")], [], "A"))
        check(sol, A=3 * np.exp(-T))

    def test_varying_stoichiometry(self, run):
        sol = run(
            compartment(size=1),
            [species(name, amount=0) for name in "ABC"],
            reaction("J", [], [share(x, None, id=x.lower()) for x in "ABC"], "1"),
            (initial("a", "2"), rule("b", "time"), initial("c", "a"), event("time >= 1", c="0")),
        )
        check(sol, A=2 * T, B=T**2 / 2, C=2 * np.minimum(T, 1))

    def test_initial_assignments_in_any_order(self, read):
        model = read(
            document(
                (parameter("total", constant=True), initial("total", "x + y + J")),
                (defined("y", "2*x + time"), state("x", 7, "1"), initial("x", "k + 1")),
                (parameter("k", 1, constant=True), reaction("J", [], [], "x")),
            )
        )
        check(solve(model), total=8, y=4 + 3 * T)
        check(solve(model, params={"k": 2}), total=12)

    def test_a_size_may_start_from_a_concentration(self, run):
        sol = run(compartment(), initial("V", "A"), rate("V", "1"), species("A", concentration=3))
        check(sol, A=9 / (3 + T))

    def test_missing_formulas_count_as_absent(self, run):
        sol = run(
            *DECAY[:2],
            [parameter(name, 3) for name in "abcd"],
            (initial("a", None), rule("b", None), rate("c", None), tag("algebraicRule")),
            (event(None, d="1"), event("time > 1", tag("delay"), tag("priority"), d=None)),
            (reaction("J", [share("A")], [], None), tag("constraint")),
        )
        check(sol, a=3, b=3, c=3, d=3, A=3, J=0)

    def test_missing_values_must_come_with_the_call(self, read):
        model = read(document(parameter("k"), state("x", None, "k")))
        assert model.parameters == {"k": None, "x.initial": None}
        with pytest.raises(pyide.Error, match="'k'"):
            solve(model)
        check(solve(model, params={"k": 2, "x.initial": 1}), x=1 + 2 * T)

    def test_rate_of(self, run):
        sol = run(
            compartment(),
            rate("V", "1"),
            species("A", amount=0),
            reaction("J", [], [share("A")], "4"),
            function("slope", "x, rateOf(x)"),
            (defined("a", "rateOf(A)"), defined("v", "slope(V)"), defined("none", "rateOf(first)")),
            (parameter("first"), initial("first", "rateOf(A)")),
        )
        check(sol, a=8 / (2 + T) ** 2, v=1, none=0, first=2)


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


COUNT = parameter("n", 0)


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


LEVEL_1 = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="{0}"><model>
  <listOfCompartments><compartment name="V"/></listOfCompartments>
  <listOfSpecies><{1} name="A" compartment="V" initialAmount="3"/></listOfSpecies>
  <listOfParameters><parameter name="x" value="0"/></listOfParameters>
  <listOfRules><parameterRule name="x" type="rate" formula="log(exp(2))"/></listOfRules>
  <listOfReactions><reaction name="J">
    <listOfReactants><{1}Reference {1}="A" stoichiometry="3" denominator="2"/></listOfReactants>
    <kineticLaw formula="pow(k, 2)*A">
      <listOfParameters><parameter name="k" value="2"/></listOfParameters>
    </kineticLaw>
  </reaction></listOfReactions>
</model></sbml>"""


def level_2(version, *elements):
    suffix = f"/version{version}" if version > 1 else ""
    root = f'xmlns="http://www.sbml.org/sbml/level2{suffix}" level="2" version="{version}"'
    return document(*elements, root=root)


def submodels(**models):
    parts = [tag("comp:submodel", **{"comp:id": x, "comp:modelRef": y}) for x, y in models.items()]
    return tag("comp:listOfSubmodels", *parts)


def composed(main, external=None, **models):
    parts = [tag("comp:modelDefinition", body, id=name) for name, body in models.items()]
    library = tag("comp:listOfModelDefinitions", *parts) if parts else ""
    if external:
        link = tag("comp:externalModelDefinition", **{"comp:id": "other", "comp:source": external})
        library += tag("comp:listOfExternalModelDefinitions", link)
    return f"<sbml {CORE} {COMP}>{tag('model', main, id='main')}{library}</sbml>"


class TestLevelsAndPackages:
    @pytest.mark.parametrize(("version", "word"), [(1, "specie"), (2, "species")])
    def test_level_1(self, read, version, word):
        check(solve(read(LEVEL_1.format(version, word))), A=3 * np.exp(-6 * T), x=2 * T)

    def test_level_1_ids_that_look_like_constants(self, read):
        text = LEVEL_1.format(2, "species").replace('"k"', '"Pi"').replace("(k,", "(Pi,")
        check(solve(read(text)), A=3 * np.exp(-6 * T))

    @pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
    def test_level_2(self, read, version):
        formulas = {"A": "time", "B": '<cn type="rational">3<sep/>2</cn>'}
        products = [
            tag("speciesReference", tag("stoichiometryMath", mathml(formula)), species=name)
            for name, formula in formulas.items()
        ]
        local = listed("Parameters", [tag("parameter", id="k", value=2)])
        law = tag("kineticLaw", mathml("k"), local)
        copy = listed("EventAssignments", [tag("eventAssignment", mathml("1 - n"), variable="n")])
        text = level_2(
            version,
            (compartment(), species("A", amount=0), species("B", amount=0), COUNT),
            tag("reaction", listed("Products", products), law, id="J"),
            [tag("event", tag("trigger", mathml(f"time >= {x}")), copy) for x in (0, 1, 1)],
        )
        check(solve(read(text)), A=T**2 / 2, B=1.5 * T, n=T >= 1)

    def test_submodels(self, read, tmp_path):
        (tmp_path / "other.xml").write_text(document(*DECAY, id="decay"))
        text = composed(
            submodels(a="clock", b="other"), "other.xml", clock=contents(state("x", 1, "2"))
        )
        check(solve(read(text)), a__x=1 + 2 * T, b__A=3 * np.exp(-T / 2))

    def test_optional_packages_are_passed_over(self, read):
        root = f'{CORE} xmlns:p="http://example.org/pictures" p:required="false"'
        assert read(document(*DECAY, root=root)) == read(document(*DECAY))


def requiring(package, version=1, required="true"):
    namespace = f"http://www.sbml.org/sbml/level3/version1/{package}/version{version}"
    return f'{CORE} xmlns:{package}="{namespace}" {package}:required="{required}"'


X = parameter("x", 1)
DELETION = '<comp:listOfDeletions><comp:deletion comp:idRef="lost"/></comp:listOfDeletions>'
REFUSED = {
    "algebraic rule": document(X, tag("algebraicRule", mathml("x - 1"))),
    "'J' is a fast reaction": level_2(
        4,
        *DECAY[:2],
        tag("reaction", listed("Products", ['<speciesReference species="A"/>']), id="J", fast=True),
    ),
    "has a delay": document(X, event("time > 1", tag("delay", mathml("1")), x="2")),
    "has a priority": document(X, event("time > 1", tag("priority", mathml("1")), x="2")),
    "constraint": document(X, tag("constraint", mathml("x > 0"))),
    "'distrib'": document(X, root=requiring("distrib")),
    "'qual'": document(X, root=requiring("qual")),
    "'fbc'": document(reaction("J", [], [], None), root=requiring("fbc", 1, "false")),
    "'x' depends on itself|'y' depends on itself": document(defined("x", "y"), defined("y", "x")),
    "'x' depends on itself": document(X, initial("x", "x + 1")),
    "rate of change of 'y'": document(defined("x", "rateOf(y)"), defined("y", "time")),
    "rateOf something": document(X, function("f", "a, rateOf(a)"), defined("y", "f(2*x)")),
    "reads 'y'": document(defined("x", "y")),
    "'f', which has no definition": document(defined("x", "f(1)")),
    "'f', which calls itself": document(function("f", "a, f(a)"), defined("x", "f(1)")),
    "2 argument": document(function("f", "a, a"), defined("x", "f(1, 2)")),
    "'sin' to 0": document(defined("x", "<apply><sin/></apply>")),
    "used twice": document(X, X),
    "two rules": document(X, rate("x", "1"), rate("x", "2")),
    "assignment rule already": document(defined("x", "1"), event("time > 1", x="2")),
    "declared constant": document(parameter("x", 1, constant=True), rate("x", "1")),
    "'y' is not a compartment": document(X, rule("y", "1")),
    "boundaryCondition": document(*DECAY, rate("A", "1")),
    "no stoichiometry": document(*DECAY[:2], reaction("J", [share("A", None)], [], "1")),
    "compartment 'V', which does not exist": document(species("A", amount=1)),
    "'floor' hides": document(
        parameter("floor", 1), parameter("ceil", 1), defined("x", "floor(time)")
    ),
    "contains itself": composed(submodels(a="loop"), loop=submodels(b="loop")),
    "does not define the submodel 'lost'": composed(submodels(a="lost")),
    "'absent.xml' is not a file": composed(submodels(a="other"), "absent.xml"),
    "is empty": document(),
    "no model": f"<sbml {CORE}/>",
    "cannot be read": LEVEL_1.format(2, "species").replace("pow(k, 2)", "pow(k,"),
    "no known SBML": level_2(4, X).replace('version="4"', ""),
    "cannot be merged": composed(
        submodels(a="m").replace("></comp:submodel>", f">{DELETION}</comp:submodel>"), m=contents(X)
    ),
    "'1,5' for a number": document(defined("x", "<cn>1,5</cn>")),
    "'1.5' for a number of type integer": document(defined("x", '<cn type="integer">1.5</cn>')),
    "base 10": document(defined("x", '<cn type="integer" base="2">10</cn>')),
    "<degree>": document(defined("x", "<apply><root/><pi/><degree><pi/></degree></apply>")),
    "several versions": document(X, root=f'{CORE} xmlns:old="http://www.sbml.org/sbml/level2"'),
    "timeConversionFactor": composed(
        contents(X) + submodels(a="m").replace("comp:id", 'comp:timeConversionFactor="x" comp:id'),
        m=contents(X, defined("y", "rateOf(x)")),
    ),
    "not SBML": "<html/>",
    "not well-formed": "x' = -x",
    "not valid SBML": document(parameter("x", "one")),
    "entity 'a'": '<!DOCTYPE sbml [<!ENTITY a "b">]>' + document(X),
    "compressed": gzip.compress(document(X).encode()),
    "save it as UTF-8": b"<sbml \xff/>",
}
TOO_LARGE = {
    "nest 2,000": document(defined("x", "<apply><abs/>" * 5000 + "<pi/>" + "</apply>" * 5000)),
    "each term": document(defined("x", tag("apply", "<plus/>", "<pi/>" * 5000))),
    "nest 100": document(defined("x", "<apply><abs/>" * 900 + "<pi/>" + "</apply>" * 900)),
    "Level 1 formula": LEVEL_1.format(2, "species").replace("log(exp(2))", "-" * 5000 + "1"),
    "operations at most": document(
        function("f", "a, a*a*a*a*a*a*a*a"), defined("x", "f(" * 20 + "time" + ")" * 20)
    ),
    "submodels may expand": composed(
        submodels(a="m0"),
        m25=contents(X),
        **{f"m{k}": submodels(a=f"m{k + 1}", b=f"m{k + 1}") for k in range(25)},
    ),
}


class TestRefusals:
    @pytest.mark.parametrize("message", REFUSED)
    def test_by_name(self, read, message):
        with pytest.raises(ModelError, match=message):
            read(REFUSED[message])

    @pytest.mark.parametrize("message", TOO_LARGE)
    def test_limits(self, read, message):
        with pytest.raises(LimitError, match=message):
            read(TOO_LARGE[message])

    def test_a_huge_file(self, tmp_path):
        with (tmp_path / "huge.xml").open("wb") as file:
            file.truncate(60_000_000)
        with pytest.raises(LimitError, match="50 MB"):
            Model.from_sbml(tmp_path / "huge.xml")

    def test_a_truncated_file(self, read):
        text = document(*DECAY)
        for end in range(0, len(text), 37):
            with pytest.raises(ModelError, match=r"line \d+, column \d+: .* XML"):
                read(text[:end])

    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
    def test_other_encodings_are_not_refused(self, read, encoding):
        declaration = f"<?xml version='1.0' encoding='{encoding.removesuffix('-sig')}'?>\r\n"
        text = declaration + document(*DECAY, name="Lépisme")
        assert read(text.encode(encoding)) == read(document(*DECAY))

    def test_without_libsbml(self):
        job = "import sys; sys.modules['libsbml'] = None; import pyide; pyide.Model.from_sbml('a')"
        done = subprocess.run([sys.executable, "-c", job], capture_output=True, text=True)
        assert "pip install python-libsbml" in done.stderr.splitlines()[-1]
