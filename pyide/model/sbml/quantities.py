"""Compartments, species, parameters and reactions, with their rules, to equations.

Each id keeps its name and its meaning. A name with a dot, which no id has, is a further quantity.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from pyide.errors import ModelError
from pyide.model.sbml.document import Element, describe, has_math
from pyide.model.sbml.equations import Equations
from pyide.model.sbml.formulas import (
    ONE,
    ZERO,
    chain,
    fill,
    join,
    negative,
    number,
    substitute,
    symbol,
    symbols,
)
from pyide.model.sbml.mathml import MathReader
from pyide.model.syntax import Expression, Name

Term = tuple[str, Expression]  # "+" or "-", and what a reaction adds to a rate or takes from it


class Quantities:
    def __init__(self, model: Element) -> None:
        self.model = model
        self.elements = _by_id(model)
        self.math = MathReader(model, self.elements)
        self.equations = Equations()
        self.sizes: dict[str, Name] = {}  # for each concentration, its compartment
        self.amounts: dict[str, str] = {}  # for a concentration that is not a state, its amount
        self.dilutable: list[str] = []  # concentrations that are states, in a varying compartment

        self.ruled: dict[str, Element] = {}
        self.assigned: dict[str, Element] = {}
        self.jumping: set[str] = set()
        self._find_targets()
        self.terms: dict[str, list[Term]] = defaultdict(list)
        for reaction in model.getListOfReactions():
            self._reaction(reaction)
        for each in model.getListOfCompartments():
            known = each.isSetSize() or model.getLevel() == 1
            self._declare(each.getId(), number(each.getSize()) if known else None)
        for each in model.getListOfSpecies():
            self._species(each)
        for each in model.getListOfParameters():
            self._declare(each.getId(), number(each.getValue()) if each.isSetValue() else None)
        for table in (self.equations.rates, self.equations.definitions, self.equations.initials):
            table.update({name: self._with_rates(formula) for name, formula in table.items()})

    def read(self, element: Element, owner: Element) -> Expression:
        """A further formula, such as an event's."""
        return self._with_rates(self.math.read(element, owner))

    def _find_targets(self) -> None:
        for rule in filter(has_math, self.model.getListOfRules()):
            name = self._target(rule.getVariable(), rule, changes=True)
            if self.ruled.setdefault(name, rule) is not rule:
                raise ModelError(f"{name!r} has two rules")
        for each in filter(has_math, self.model.getListOfInitialAssignments()):
            name = self._target(each.getSymbol(), each, changes=False)
            if self.assigned.setdefault(name, each) is not each:
                raise ModelError(f"{name!r} has two initial assignments")
        for event in self.model.getListOfEvents():
            for each in filter(has_math, event.getListOfEventAssignments()):
                self.jumping.add(self._target(each.getVariable(), each, changes=True))

    def _target(self, name: str, setter: Element, changes: bool) -> str:
        element, rule = self.elements.get(name), self.ruled.get(name)
        if element is None or element.getElementName() == "reaction":
            fault = "is not a compartment, species, parameter or species reference"
        elif changes and self._is_constant(element):
            fault = "is declared constant"
        elif rule is not None and rule.isAssignment():
            fault = "has an assignment rule already"
        else:
            return name
        raise ModelError(f"{describe(setter)} cannot be honoured: {name!r} {fault}")

    def _is_constant(self, element: Element) -> bool:
        return bool(self.model.getLevel() > 1 and element.getConstant())

    def _varies(self, name: str) -> bool:
        return name in self.ruled or name in self.jumping

    def _declare(self, name: str, value: Expression | None, rate: Expression | None = None) -> None:
        """Enter a quantity. Its rule or initial assignment overrides the `value` that it states."""
        equations, rule = self.equations, self.ruled.get(name)
        if rule is not None and rule.isAssignment():
            equations.definitions[name] = self.math.read(rule)
            return
        if rule is not None:
            equations.rates[name] = self.math.read(rule)
        elif rate is not None or name in self.jumping:
            equations.rates[name] = rate or ZERO
        if name in self.assigned:
            value = self.math.read(self.assigned[name])
        if value is not None:
            equations.initials[name] = value

    def _reaction(self, reaction: Element) -> None:
        name, law = reaction.getId(), reaction.getKineticLaw()
        scope = {}
        for each in () if law is None else law.getListOfParameters():
            if each.getId() in scope:
                raise ModelError(f"{describe(reaction)} has two parameters {each.getId()!r}")
            scope[each.getId()] = local = symbol(f"{name}.{each.getId()}")
            self._declare(local.name, number(each.getValue()) if each.isSetValue() else None)
        flows = has_math(law)
        self.equations.definitions[name] = self.math.read(law, reaction, scope) if flows else ZERO
        for sign, reference in _references(reaction):
            species = self._lookup(reference.getSpecies(), "species", reaction)
            factor = self._stoichiometry(reference, reaction)
            if species.getBoundaryCondition() or not flows:
                continue
            if species.getId() in self.ruled or self._is_constant(species):
                raise ModelError(
                    f"{describe(reaction)} changes {describe(species)}, which is constant or has "
                    "a rule; set the species' boundaryCondition"
                )
            flow = symbol(name) if factor == ONE else join("*", factor, symbol(name))
            self.terms[species.getId()].append((sign, flow))

    def _stoichiometry(self, reference: Element, reaction: Element) -> Expression:
        value: Expression | None = None
        if reference.isSetStoichiometry() or self.model.getLevel() < 3:
            value = number(reference.getStoichiometry() / (reference.getDenominator() or 1))
        if has_math(formula := reference.getStoichiometryMath()):
            value = self.math.read(formula, reaction)
            if reference.isSetId():
                self.equations.definitions[reference.getId()] = value
        elif reference.isSetId():
            self._declare(reference.getId(), value)
        if reference.isSetId():
            return symbol(reference.getId())
        if value is None:
            raise ModelError(
                f"{describe(reaction)} gives no stoichiometry for {reference.getSpecies()!r}"
            )
        return value

    def _species(self, species: Element) -> None:
        """Reactions change the amount, and a change of size leaves it as it is."""
        name, rate = species.getId(), self._net_flow(species)
        compartment = self._lookup(species.getCompartment(), "compartment", species)
        size = symbol(compartment.getId())
        amount = number(species.getInitialAmount()) if species.isSetInitialAmount() else None
        concentration = None
        if species.isSetInitialConcentration():
            concentration = number(species.getInitialConcentration())
        if amount and concentration:
            raise ModelError(f"{describe(species)} has both an initial amount and a concentration")
        if species.getHasOnlySubstanceUnits() or self._is_point(compartment):
            self._declare(name, amount or (concentration and join("*", concentration, size)), rate)
            return
        self.sizes[name] = size
        if name in self.ruled or not self._varies(size.name):
            value = concentration or (amount and join("/", amount, size))
            self._declare(name, value, rate and join("/", rate, size))
            if name in self.equations.rates and self._varies(size.name):
                self.dilutable.append(name)
            return
        self.amounts[name] = carrier = f"{name}.amount"
        if name in self.assigned:
            amount, concentration = None, self.math.read(self.assigned[name])
        rate = rate or (ZERO if name in self.jumping else None)
        self._declare(carrier, amount or (concentration and join("*", concentration, size)), rate)
        self.equations.definitions[name] = join("/", symbol(carrier), size)
        if concentration is not None:
            self.equations.initials[name] = concentration

    def _is_point(self, compartment: Element) -> bool:
        """Whether it has no dimensions and no size, and so no concentrations."""
        name = compartment.getId()
        sized = compartment.isSetSize() or name in self.assigned or name in self.ruled
        return compartment.getSpatialDimensionsAsDouble() == 0 and not sized

    def _net_flow(self, species: Element) -> Expression | None:
        """The rate at which reactions change the amount."""
        if species.getId() not in self.terms:
            return None
        (sign, first), *rest = self.terms[species.getId()]
        first = first if sign == "+" else negative(first)
        total = chain([sign for sign, _ in rest], [first, *(flow for _, flow in rest)])
        for holder in (species, self.model):
            if holder.isSetConversionFactor():
                factor = self._lookup(holder.getConversionFactor(), "parameter", holder)
                return join("*", symbol(factor.getId()), total)
        return total

    def _lookup(self, name: str, kind: str, user: Element) -> Element:
        element = self.elements.get(name)
        if element is None or not kind.startswith(element.getElementName()):  # "specie" in Level 1
            raise ModelError(f"{describe(user)} names the {kind} {name!r}, which does not exist")
        return element

    def _with_rates(self, formula: Expression) -> Expression:
        rates = {x.spelling: self._rate_of(x.name) for x in symbols(formula) if x.primes}
        return substitute(formula, rates) if rates else formula

    def _rate_of(self, name: str) -> Expression:
        """What rateOf means, in terms of the rates of states alone."""
        if name in self.equations.rates:
            return symbol(name, primes=1)
        if name in self.amounts:
            size = self.sizes[name]
            flow, growth = self._rate_of(self.amounts[name]), self._rate_of(size.name)
            return fill("(f - c*g)/V", f=flow, c=symbol(name), g=growth, V=size)
        if name in self.equations.definitions:
            raise ModelError(
                f"rateOf needs the rate of change of {name!r}, which SBML leaves undefined "
                "for a reaction or the variable of an assignment rule"
            )
        return ZERO


def _references(reaction: Element) -> Iterator[tuple[str, Element]]:
    yield from (("-", each) for each in reaction.getListOfReactants())
    yield from (("+", each) for each in reaction.getListOfProducts())


def _by_id(model: Element) -> dict[str, Element]:
    """Everything whose id has a value."""
    reactions = list(model.getListOfReactions())
    references = [x for each in reactions for _, x in _references(each) if x.isSetId()]
    lists = model.getListOfCompartments(), model.getListOfSpecies(), model.getListOfParameters()
    found: dict[str, Element] = {}
    for element in (*(x for each in lists for x in each), *reactions, *references):
        if not element.isSetId():
            raise ModelError(f"{describe(element)} has no id")
        if found.setdefault(element.getId(), element) is not element:
            raise ModelError(f"the id {element.getId()!r} is used twice")
    return found
