"""A model whose numbers carry their dimensions, so that it can be written in any units.

A draft is model text with each number in braces: `{2 t}` is a duration, `{2 @}` an instant,
`{2 x}` an amount of the state x, `{2 x/t}` its rate, and `{2}` a pure number. `{2 t as a}` makes
the number a parameter called a. `START` is the start of the span.
"""

import re
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

NUMBER = re.compile(r"\{(?P<value>[-+.\de]+)(?: (?!as )(?P<unit>[\w@/]+))?(?: as (?P<name>\w+))?\}")


@dataclass(frozen=True)
class Units:
    """Powers of ten for "t" and the states, the instant that a draft calls 0, and how long before
    that the span starts."""

    powers: dict[str, int] = field(default_factory=dict)
    origin: int = 0
    rest: int = 0

    def factor(self, unit):
        over, *under = (unit or "").replace("@", "t").split("/")
        power = self.powers.get(over, 0) - sum(self.powers.get(name, 0) for name in under)
        return Decimal(10) ** power

    def convert(self, value, unit):
        """The arithmetic is decimal, so the result is rounded once, as if it had been typed."""
        shift = self.origin if unit == "@" else 0
        return float((Decimal(str(value)) + shift) * self.factor(unit))

    def instants(self, times):
        return np.array([self.convert(t, "@") for t in times])


@dataclass(frozen=True)
class Table:
    """An input that is zero before its first knot, and constant after its last."""

    knots: tuple[float, ...]
    values: tuple[float, ...]
    degree: int

    def spline(self, units):
        knots = units.instants([self.knots[0] - 1, *self.knots, self.knots[-1] + 1])
        pieces = np.zeros((self.degree + 1, len(knots) - 1))
        pieces[-1, 1:] = self.values
        if self.degree == 1:
            pieces[0, 1:-1] = np.diff(self.values) / np.diff(knots[1:-1])
        elif self.degree == 3:
            pieces[:, 1:-1] = CubicSpline(knots[1:-1], self.values).c
        return PPoly(pieces, knots)


@dataclass(frozen=True)
class Draft:
    """`terms` pairs a state with a term of its rate. A draft `at_rest` is zero up to time 0."""

    starts: dict[str, str]
    terms: tuple[tuple[str, str], ...]
    statements: tuple[str, ...]
    tables: dict[str, Table]
    end: float
    at_rest: bool = False
    stiff: bool = False

    def template(self):
        rates = {state: [] for state in self.starts}
        for state, term in self.terms:
            rates[state].append(term)
        lines = [f"{state}' = {' + '.join(terms) or 0}" for state, terms in rates.items()]
        return "\n".join([*lines, *self.starts.values(), *self.statements])

    def parameters(self):
        """The value and the unit of each."""
        numbers = [x for x in NUMBER.finditer(self.template()) if x["name"]]
        return {x["name"]: (float(x["value"]), x["unit"]) for x in numbers}

    def inputs(self, units):
        used = [name for name in self.tables if f"{name}(" in self.template()]
        return {name: self.tables[name].spline(units) for name in used}

    def span(self, units):
        return units.convert(-units.rest, "@"), units.convert(self.end, "@")

    def text(self, units):
        def written(value, unit):
            return repr(units.convert(value, unit)).removesuffix(".0")

        text = NUMBER.sub(lambda x: x["name"] or written(x["value"], x["unit"]), self.template())
        lines = [text.replace("START", written(-units.rest, "@"))]
        lines += [f"{name} = {written(*number)}" for name, number in self.parameters().items()]
        lines += [f"input {name}" for name in self.inputs(units)]
        return re.sub(r"/1(?![.\de])|(?<![-.\w^/])1\*", "", "\n".join(lines))
