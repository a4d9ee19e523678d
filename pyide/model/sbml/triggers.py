"""Triggers that tell `>` from `>=`.

A `when` fires at the moment of crossing, and the solution is continuous from the right. In SBML,
`time > 5` has not yet fired at t = 5, and `time == 5` holds long enough for its event to run. So
these thresholds move by a few times what the solver can resolve.

That is too little where the threshold is small beside the time, as in `time - 24 > 0`. There a
strict comparison must also have held a moment ago, and any other holds a moment longer.
"""

from __future__ import annotations

from collections.abc import Mapping

from pyide.model.sbml.equations import in_order
from pyide.model.sbml.formulas import (
    NOWHERE,
    TIME,
    Budget,
    call,
    chain,
    fill,
    is_literal,
    join,
    negative,
    reads_time,
    rewrite,
    symbol,
)
from pyide.model.syntax import COMPARISON, PRECEDENCE, Call, Chain, Choice, Expression, Name, Prefix

MARGIN = 2e-14  # relative; the solver takes times within 3.6e-15 of each other for one
ABOVE, BELOW = "just above", "just below"
MARGINS = {  # functions of x
    ABOVE: fill(f"x*(1 + {MARGIN}*sign(x)) + 1e-100"),
    BELOW: fill(f"x*(1 - {MARGIN}*sign(x)) - 1e-100"),
}
ARGUMENT = symbol("x")

_A_MOMENT_AGO = fill(f"(1 - {MARGIN})*t")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Triggers:
    def __init__(self, definitions: Mapping[str, Expression], budget: Budget) -> None:
        self.budget = budget
        self.clocks: dict[str, Expression] = {}  # definitions that run with the time, a moment ago
        for name in in_order(definitions):
            earlier = self._earlier(definitions[name])
            if earlier is not definitions[name]:
                self.clocks[name] = earlier

    def sharpen(self, trigger: Expression) -> Expression:
        def rule(part: Expression) -> Expression:
            if not isinstance(part, Chain) or PRECEDENCE[part.operators[0]] != COMPARISON:
                return part
            return join(
                "and", *map(self._compare, part.operators, part.operands, part.operands[1:])
            )

        return rewrite(trigger, rule)

    def _compare(self, operator: str, value: Expression, threshold: Expression) -> Expression:
        if threshold == TIME or is_literal(value) or reads_time(threshold) > reads_time(value):
            operator, value, threshold = _MIRRORED[operator], threshold, value
        now = _with_margin(operator, value, threshold)
        if operator in ("==", "!=") or value == TIME:
            return now
        left, right = self._earlier(value), self._earlier(threshold)
        if left is value and right is threshold:
            return now
        before = self.budget.spend(join(operator, left, right))
        return join("and" if operator in ("<", ">") else "or", now, before)

    def _earlier(self, formula: Expression) -> Expression:
        """The formula a moment ago, or the same object if it does not run with the time.

        States, `floor` and conditions stay as they are now, since their jumps have happened.
        """
        match formula:
            case Name(name=name, primes=0):
                return self.clocks.get(name, formula)
            case Prefix(operator="-", operand=operand):
                return negative(*parts) if (parts := self._all_earlier((operand,))) else formula
            case Chain(operators=operators, operands=old) if PRECEDENCE[operators[0]] > COMPARISON:
                return chain(operators, parts) if (parts := self._all_earlier(old)) else formula
            case Call(callee=callee, args=old) if callee.name not in ("floor", "delay"):
                return (
                    Call(NOWHERE, callee, parts) if (parts := self._all_earlier(old)) else formula
                )
            case Choice(conditions=tests, values=old):
                return (
                    Choice(NOWHERE, tests, parts) if (parts := self._all_earlier(old)) else formula
                )
        return _A_MOMENT_AGO if formula == TIME else formula

    def _all_earlier(self, formulas: tuple[Expression, ...]) -> tuple[Expression, ...]:
        """Empty if none of them runs with the time."""
        earlier = tuple([self._earlier(each) for each in formulas])
        return earlier if any(x is not y for x, y in zip(earlier, formulas, strict=True)) else ()


def _with_margin(operator: str, value: Expression, threshold: Expression) -> Expression:
    if operator == ">" or (operator == "<=" and value == TIME):
        return join(operator, value, call(ABOVE, threshold))
    if operator == "<" and value != TIME:
        return join(operator, value, call(BELOW, threshold))
    if operator == "==" and value == TIME:
        return join("<=", threshold, value, call(ABOVE, threshold))
    return join(operator, value, threshold)
