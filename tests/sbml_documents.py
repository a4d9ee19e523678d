"""Small SBML documents, written from formulas, for the tests of the reader."""

import libsbml
import numpy as np
from numpy.testing import assert_allclose

import pyide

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


COUNT = parameter("n", 0)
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
