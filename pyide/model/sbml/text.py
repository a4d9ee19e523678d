"""Equations and events to lines of model text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pyide.errors import ModelError
from pyide.model.declarations import ALIASES
from pyide.model.printer import format_expression, quote
from pyide.model.sbml.equations import Equations, in_order
from pyide.model.sbml.events import When
from pyide.model.sbml.formulas import (
    NOWHERE,
    TIME,
    ZERO,
    Budget,
    calls,
    evaluate,
    fill,
    is_literal,
    join,
    rewrite,
    substitute,
)
from pyide.model.sbml.start import Start
from pyide.model.sbml.triggers import ARGUMENT, MARGINS
from pyide.model.syntax import Call, Expression, Name, Number, parts

# An id such as `gamma` hides the built-in function of that name, which must then be spelled out.
_SPELLINGS = {name: [f"{alias}(a)"] for alias, name in ALIASES.items()} | {
    "exp": ["2.718281828459045^a"],
    "log": ["2.302585092994046*log10(a)"],
    "log10": ["log(a)/2.302585092994046"],
    "sqrt": ["a^0.5"],
    "abs": ["a if a >= 0 else -a"],
    "sign": ["(a > 0) - (a < 0)"],
    "min": ["a if a <= b else b"],
    "max": ["a if a >= b else b"],
    "floor": ["-ceil(-a)"],
    "ceil": ["-floor(-a)"],
    "sin": ["2*tan(a/2)/(1 + tan(a/2)^2)", "cos(a - pi/2)"],
    "cos": ["sin(a + pi/2)", "2/(1 + tan(a/2)^2) - 1"],
    "tan": ["sin(a)/cos(a)"],
    "sinh": ["(2.718281828459045^a - 2.718281828459045^-a)/2"],
    "cosh": ["(2.718281828459045^a + 2.718281828459045^-a)/2"],
    "tanh": ["1 - 2/(1 + 2.718281828459045^(2*a))"],
    "gamma": ["integral((-`.s`)^(a - 1)*2.718281828459045^`.s`, `.s`, -inf, 0)"],
}


def model_lines(equations: Equations, events: Sequence[When]) -> list[str]:
    start = Start(equations)
    openings = [start.of(event.condition) if event.at_start else ZERO for event in events]
    histories = start.histories()
    constants = {x: start.constants[x] for x in equations.initials if x in start.constants}
    writer = _Writer(set(histories), equations.definitions | start.helpers | constants)

    lines = [f"{quote(x)}' = {writer.text(equations.rates.get(x, ZERO))}" for x in histories]
    lines += [f"{quote(name)}(t < 0) = {writer.text(x)}" for name, x in histories.items()]
    for event, opening in zip(events, openings, strict=True):
        lines += writer.event(event, opening)
    lines += writer.definitions()
    return lines + list(writer.margins())


class _Writer:
    def __init__(self, states: set[str], definitions: dict[str, Expression]) -> None:
        self.defined = states | definitions.keys()
        self.varying = set(states)
        self.called: set[str] = set()
        self.budget = Budget()
        self.formulas = dict(definitions)
        for name in in_order(definitions):
            self.formulas[name] = formula = self._translate(definitions[name])
            if any(map(self._varies, parts(formula))):
                self.varying.add(name)

    def text(self, formula: Expression) -> str:
        return self._format(self._translate(formula))

    def definitions(self) -> Iterator[str]:
        for name, formula in self.formulas.items():
            # A parameter must be a number, so what overflows or is undefined becomes a definition.
            written = self._format(formula)
            if not isinstance(formula, Number) and self._is_undefined(formula):
                written = self._format(fill("a + 0*t", a=formula))
            yield f"{quote(name)} = {written}"

    def event(self, event: When, opening: Expression) -> Iterator[str]:
        """A `when` never fires for being true at the start, so an `at` does that for it."""
        actions = "; ".join(f"{quote(x)} = {self.text(new)}" for x, new in event.changes.items())
        opening = self._at(self._translate(opening), ZERO)
        known = self._value(opening)
        if known is None:
            yield f"at {self._format(fill('0 if a else inf', a=opening))}: {actions}"
        elif known:
            yield f"at 0: {actions}"
        yield f"when {self.text(event.condition)}: {actions}"

    def margins(self) -> Iterator[str]:
        for name, body in MARGINS.items():
            if name in self.called:
                yield f"{quote(name)}({ARGUMENT.name}) = {self.text(body)}"

    def _format(self, formula: Expression) -> str:
        self.budget.spend(formula)
        self.called.update(calls(formula))
        return format_expression(formula)

    def _is_number(self, formula: Expression) -> bool:
        return is_literal(formula) and self.defined.isdisjoint(calls(formula))

    def _is_undefined(self, formula: Expression) -> bool:
        return self._is_number(formula) and evaluate(formula) is None

    def _value(self, formula: Expression) -> float | None:
        def expand(part: Expression) -> Expression:
            if isinstance(part, Call) and part.callee.name in MARGINS:
                return substitute(MARGINS[part.callee.name], {ARGUMENT.name: part.args[0]})
            return part

        return evaluate(rewrite(formula, expand)) if self._is_number(formula) else None

    def _translate(self, formula: Expression) -> Expression:
        """Calls come to mean what they do in the model language."""
        if not any(calls(formula)):
            return formula
        return rewrite(rewrite(formula, self._respell), self._delay)

    def _respell(self, part: Expression) -> Expression:
        if not isinstance(part, Call):
            return part
        name, (first, *rest) = part.callee.name, part.args
        if name not in self.defined or name not in _SPELLINGS:
            return part
        for template in _SPELLINGS[name]:
            if self.defined.isdisjoint(calls(fill(template))):
                for other in rest or [ZERO]:
                    first = Budget().spend(fill(template, a=first, b=other))
                return first
        raise ModelError(f"the id {name!r} hides a function that the model needs; rename it")

    def _delay(self, part: Expression) -> Expression:
        if isinstance(part, Call) and part.callee.name == "delay":
            return Budget().spend(self._at(part.args[0], join("-", TIME, part.args[1])))
        return part

    def _at(self, formula: Expression, time: Expression) -> Expression:
        """The formula at another time."""

        def move(part: Expression) -> Expression:
            if not self._varies(part):
                return part
            return Call(NOWHERE, part, (time,)) if isinstance(part, Name) else time

        return rewrite(formula, move)

    def _varies(self, part: Expression) -> bool:
        return part == TIME or (isinstance(part, Name) and part.name in self.varying)
