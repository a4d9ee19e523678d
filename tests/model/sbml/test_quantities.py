"""What each kind of SBML id means."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sbml_documents import (
    DECAY,
    T,
    check,
    compartment,
    defined,
    document,
    event,
    function,
    initial,
    parameter,
    rate,
    reaction,
    rule,
    share,
    solve,
    species,
    state,
    tag,
)

import pyide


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
