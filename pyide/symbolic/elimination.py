"""Input-output equations of a rational system, and the normal forms of its states.

Each output is differentiated along the system until its derivative is algebraic over the lower
ones. The lower derivatives then remove the states from the last, by resultants.
"""

from __future__ import annotations

import random

from pyide.symbolic.plain import Layout
from pyide.symbolic.rational import Poly, Rational, coefficients, degree, divide, variables
from pyide.symbolic.renaming import Program
from pyide.symbolic.resultants import Link, triangulate, value_at
from pyide.symbolic.ring import Ring
from pyide.symbolic.series import PRIME, GenericSolution, orders


class Elimination:
    """`equations[j]` is the irreducible polynomial that `leaders[j]`, a derivative of output j,
    satisfies over the lower derivatives of all outputs, the signals and the constants."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.orders = orders(program)
        outputs = len(program.outputs)
        written = max((b for kind, _, b in program.steps if kind == "signal"), default=0)
        self.layout = layout = Layout(
            constants=program.constants,
            states=len(program.rates),
            functions=outputs + program.signals,
            order=max(self.orders) + written + 1,
        )
        self.ring = Ring(layout)
        self.solution = GenericSolution(program)
        self.point = self.solution.point(layout)
        self.states = range(layout.state(0), layout.state(layout.states))
        self.leaders = [layout.jet(output, order) for output, order in enumerate(self.orders)]

        self.values = program.evaluate(self._leaf)
        rates = [self.values[position] for position in program.rates]
        self.derivatives: dict[int, Rational] = {}  # of the outputs, in terms of the states
        for output, position in enumerate(program.outputs):
            derivative = self.derivatives[layout.jet(output, 0)] = self.values[position]
            for order in range(1, self.orders[output] + 1):
                derivative = self.ring.derive(derivative, rates)
                self.derivatives[layout.jet(output, order)] = derivative

        relations = {
            z: (value - self.ring.variable(z)).top for z, value in self.derivatives.items()
        }
        self._last = [relations.pop(leader) for leader in self.leaders]
        self._lower = list(relations.values())
        self.chain, self.equations = triangulate(self._lower, self._last, self.states, self.point)

    def _leaf(self, kind: str, a: int, b: int) -> Rational:
        layout = self.layout
        if kind == "number":
            return self.ring.number(a, b)
        if kind == "signal":
            return self.ring.variable(layout.jet(len(self.program.outputs) + a, b))
        index = {"constant": a, "time": layout.time, "state": layout.state(a)}[kind]
        return self.ring.variable(index)

    def joint_equation(self) -> tuple[Poly, int] | None:
        """The relation that ties the leaders' roots together, and its leader, if one is needed.

        Where two equations have several roots each, not every pairing need come from the model.
        The equation of a random combination of their leaders rules out the others.
        """
        pairs = zip(self.leaders, self.equations, strict=True)
        leaders = [leader for leader, equation in pairs if degree(equation, leader) > 1]
        if len(leaders) < 2:
            return None
        ring, draw = self.ring, random.Random(0).randrange
        weights = {leader: draw(1, 10_000) for leader in leaders}
        # The first leader's variable stands for the combination until it is put back.
        spare, point = leaders[0], list(self.point)
        point[spare] = sum(weight * self.point[z] for z, weight in weights.items()) % PRIME
        mixed = sum((self.derivatives[z] * weight for z, weight in weights.items()), ring.zero)
        relation = (mixed - ring.variable(spare)).top
        (equation,) = triangulate(self._lower, [relation], self.states, point)[1]
        combination = sum((ring.variable(z) * weight for z, weight in weights.items()), ring.zero)
        return Rational(equation).substitute(spare, combination).top, spare

    def normal_forms(self) -> dict[int, Rational]:
        """The states that are rational functions of outputs, signals and constants, by index."""
        forms: dict[int, Rational] = {}

        def reduce(poly: Poly) -> Rational:
            fraction = Rational(poly)
            for z, form in forms.items():
                fraction = fraction.substitute(z, form)
            return fraction

        for link in reversed(self.chain):
            z = link.variable
            parts = coefficients(self._least_degree(link), z)
            if len(parts) == 2:
                forms[z] = -reduce(parts[0]) / reduce(parts[1])
        first = self.layout.state(0)
        return {
            z - first: form
            for z, form in sorted(forms.items())
            if form.variables.isdisjoint(self.states)
        }

    def _least_degree(self, link: Link) -> Poly:
        """The relation of least degree in a link's variable, by Euclid's algorithm."""
        z, best = link.variable, link.pivot
        for other in link.others:
            while degree(best, z) > 1:
                remainder = self._trim(divide(Rational(other), Rational(best), z)[1].top, z)
                if z not in variables(remainder):
                    break
                other, best = best, remainder
        return best

    def _trim(self, poly: Poly, z: int) -> Poly:
        """Drop the leading coefficients in z that vanish on the solutions."""
        parts = coefficients(poly, z)
        while parts and value_at(parts[-1], self.point) == 0:
            poly -= parts.pop() * self.ring.context.gen(z) ** len(parts)
        return poly
