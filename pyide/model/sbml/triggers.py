"""Triggers that tell `>` from `>=`.

A `when` fires at the moment of crossing, and the solution is continuous from the right. In SBML,
`time > 5` has not yet fired at t = 5, and `time == 5` holds long enough for its event to run. So
these thresholds move by a few times what the solver can resolve.
"""

from __future__ import annotations

from pyide.model.sbml.formulas import (
    TIME,
    call,
    fill,
    is_literal,
    join,
    reads_time,
    rewrite,
    symbol,
)
from pyide.model.syntax import COMPARISON, PRECEDENCE, Chain, Expression

ABOVE, BELOW = "just above", "just below"
MARGINS = {  # functions of x
    ABOVE: fill("x*(1 + 2e-14*sign(x)) + 1e-100"),
    BELOW: fill("x*(1 - 2e-14*sign(x)) - 1e-100"),
}
ARGUMENT = symbol("x")

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def sharpen(trigger: Expression) -> Expression:
    def rule(part: Expression) -> Expression:
        if not isinstance(part, Chain) or PRECEDENCE[part.operators[0]] != COMPARISON:
            return part
        return join("and", *map(_compare, part.operators, part.operands, part.operands[1:]))

    return rewrite(trigger, rule)


def _compare(operator: str, value: Expression, threshold: Expression) -> Expression:
    if threshold == TIME or is_literal(value) or reads_time(threshold) > reads_time(value):
        operator, value, threshold = _MIRRORED[operator], threshold, value
    if operator == ">" or (operator == "<=" and value == TIME):
        return join(operator, value, call(ABOVE, threshold))
    if operator == "<" and value != TIME:
        return join(operator, value, call(BELOW, threshold))
    if operator == "==" and value == TIME:
        return join("<=", threshold, value, call(ABOVE, threshold))
    return join(operator, value, threshold)
