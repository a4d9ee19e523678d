"""What files from modelling tools hold beside their equations."""

import re

import numpy as np
import pytest
from sbml_documents import (
    CORE,
    DECAY,
    T,
    check,
    compartment,
    defined,
    document,
    event,
    level_2,
    mathml,
    parameter,
    rate,
    solve,
    species,
    state,
    tag,
)

from pyide import Error, ModelError

PACKAGE = "http://www.sbml.org/sbml/level3/version1/{}/version1"
DISPLAYS = [
    PACKAGE.format("layout"),
    PACKAGE.format("render"),
    "http://projects.eml.org/bcb/sbml/level2",
    "http://projects.eml.org/bcb/sbml/render/level2",
]
X = state("x", 1, "-x")
LEVELS = {"2.1": level_2(1, X), "2.4": level_2(4, X), "3.2": document(X)}
# No part of this diagram is valid.
DIAGRAM = (
    "<v:listOfLayouts><v:layout v:id='1 > é' odd='/>'><v:dimensions v:width='wide'/>\n"
    "<v:glyph v:species='lost'></v:glyph></v:layout></v:listOfLayouts>"
)


def inside_model(text, addition):
    return text.replace("<model>", f"<model>{addition}")


@pytest.mark.parametrize("level", LEVELS)
class TestDiagrams:
    @pytest.mark.parametrize("namespace", DISPLAYS)
    @pytest.mark.parametrize("required", ["", "v:required='false'", 'v:required = "true"'])
    def test_declared_at_the_root(self, read, level, namespace, required):
        text = LEVELS[level].replace("<sbml ", f"<sbml {required} xmlns:v='{namespace}' ")
        for addition in ("", "<v:listOfLayouts/>", DIAGRAM, tag("annotation", DIAGRAM)):
            assert read(inside_model(text, addition)) == read(LEVELS[level])

    def test_declared_on_the_diagram(self, read, level):
        diagram = DIAGRAM.replace("v:", "").replace(">", f" xmlns='{DISPLAYS[2]}'>", 1)
        assert read(inside_model(LEVELS[level], tag("annotation", diagram))) == read(LEVELS[level])

    def test_notes_and_annotations_may_hold_anything(self, read, level):
        prose = tag("notes", "Müller ≥ <b/>") + tag("annotation", mathml("<cn>1,5</cn>")) * 2
        assert read(inside_model(LEVELS[level], prose + "<notes/>")) == read(LEVELS[level])


def test_a_fault_after_a_diagram_is_still_found_on_its_line(read):
    text = document(parameter("x", "one"), root=f"{CORE} xmlns:v='{DISPLAYS[0]}'")
    with pytest.raises(ModelError, match=r"line 3, .* not valid SBML"):
        read(inside_model(text, DIAGRAM + "\n"))


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('id="x"', 'id="x" metaid="1 2"'),
        ('id="x"', 'id="x" units="1/min"'),
        ("<model>", "<model><listOfUnitDefinitions/><listOfCompartments/>"),
        ("</model>", "<listOfReactions/><listOfEvents/></model>"),
    ],
)
def test_faults_that_leave_the_equations_clear(read, level, old, new):
    assert read(LEVELS[level].replace(old, new)) == read(LEVELS[level])


def test_rate_of_as_level_2_writes_it(read):
    meaning = tag(
        "symbols",
        xmlns="http://sbml.org/annotations/symbols",
        definition="http://en.wikipedia.org/wiki/Derivative",
    )
    slope = tag("functionDefinition", tag("annotation", meaning), mathml("lambda(a, NaN)"), id="D")
    check(solve(read(level_2(4, slope, X, defined("v", "D(x)")))), v=-np.exp(-T))


@pytest.mark.parametrize(
    ("elements", "name"),
    [
        (state("W_star", None, "-W_star"), "W_star"),
        ((compartment(), species("A"), *DECAY[2:]), "A"),
        ((compartment(size=1), rate("V", "0"), species("A"), *DECAY[2:]), "A"),
    ],
)
def test_a_missing_initial_value_is_explained(read, elements, name):
    model = read(document(elements))
    with pytest.raises(ModelError, match=f"gives '{name}.*' no initial value") as caught:
        solve(model)
    (offered,) = re.findall(r"params=\{'(.*)': \.\.\.\}", str(caught.value))
    assert solve(model, params={offered: 5})(0, name) == 5


def test_every_missing_value_is_named(read):
    model = read(document(state("x", None, "k"), parameter("k")))
    with pytest.raises(ModelError, match=r"'k' has no value.*also missing for 'x\.initial'"):
        solve(model)
    with pytest.raises(Error, match=r"initial value is the parameter 'x\.initial'"):
        solve(model, params={"x": 1})


@pytest.mark.parametrize("measure", ["time", "x"])
def test_pieces_that_leave_out_their_common_boundary(run, measure):
    speed = f"piecewise(1, {measure} < 1, 2, {measure} > 1 && time < 9)"
    sol = run(defined("v", speed), state("x", 0, "v"))
    check(sol, x=np.maximum(T, 2 * T - 1))
    assert sol(1, "v") in (1, 2)


def test_an_event_that_would_hold_a_state_at_zero_is_not_passed_over(run):
    with pytest.raises(Error, match="make its rate 0"):
        run(state("x", 1, "-1"), event("x < 0", x="0"))
