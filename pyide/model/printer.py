"""Statements to text that parses back to equal statements."""

from __future__ import annotations

from collections.abc import Iterable

from pyide.errors import ModelError
from pyide.model import syntax
from pyide.model.lexer import NAME
from pyide.model.source import LINE_BREAKS, TYPOGRAPHY
from pyide.model.syntax import (
    PRECEDENCE,
    RESERVED,
    Call,
    Chain,
    Choice,
    Equation,
    EventRule,
    Expression,
    Inputs,
    Integral,
    Keyword,
    Name,
    Number,
    Prefix,
    Statement,
)


def quote(name: str) -> str:
    """A name as model text: in backticks if it needs them."""
    if NAME.fullmatch(name) and name.isidentifier() and name.translate(TYPOGRAPHY) == name:
        return f"`{name}`" if name in RESERVED else name
    if not name or set(name) & set("`\n\r" + LINE_BREAKS):
        raise ModelError(
            f"{name!r} cannot be a name: it is empty, or holds a backtick or line break"
        )
    return f"`{name}`"


def format_number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def format_statement(statement: Statement) -> str:
    match statement:
        case Equation(left=left, right=right):
            return f"{format_expression(left)} = {format_expression(right)}"
        case Inputs(names=names):
            return f"input {_listed(names)}"
        case EventRule():
            joint = " from " if statement.word == "every" else ", "
            actions = [
                f"{format_expression(a.target)} {a.operator} {format_expression(a.value)}"
                for a in statement.actions
            ] + ["stop"] * statement.stops
            return f"{statement.word} {_listed(statement.arguments, joint)}: {'; '.join(actions)}"


def format_expression(expression: Expression, loosest: int = syntax.CHOICE) -> str:
    """The text of an expression, in brackets if it binds less tightly than `loosest`."""
    level = syntax.ATOM
    match expression:
        case Number(value=value):
            text = format_number(value)
        case Keyword(word=text):
            pass
        case Name(name=name, primes=primes):
            text = quote(name) + "'" * primes
        case Call(callee=callee, args=args):
            text = f"{format_expression(callee)}({_listed(args)})"
        case Integral(body=body, variable=variable, lower=lower, upper=upper):
            text = f"integral({_listed([body, variable, lower, upper])})"
        case Prefix(operator=operator, operand=operand):
            level, sign = (syntax.SIGN, "-") if operator == "-" else (syntax.NOT, "not ")
            text = sign + format_expression(operand, level)
        case Chain(operators=operators, operands=operands):
            level = PRECEDENCE[operators[0]]
            gap = " " if level <= syntax.SUM or "%" in operators else ""
            right = syntax.SIGN if level == syntax.POWER else level + 1
            text = format_expression(operands[0], level + 1) + "".join(
                f"{gap}{operator}{gap}{format_expression(operand, right)}"
                for operator, operand in zip(operators, operands[1:], strict=True)
            )
        case Choice(conditions=conditions, values=values):
            level = syntax.CHOICE
            parts = [format_expression(x, syntax.OR) for x in (*values, *conditions)]
            branches = zip(parts, parts[len(values) :], strict=False)
            text = "".join(f"{value} if {test} else " for value, test in branches)
            text += parts[len(values) - 1]
    return f"({text})" if level < loosest else text


def _listed(expressions: Iterable[Expression], joint: str = ", ") -> str:
    return joint.join(format_expression(expression) for expression in expressions)
