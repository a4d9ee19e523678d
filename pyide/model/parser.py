"""Tokens to statements, by precedence climbing. The text is data: nothing is evaluated."""

from __future__ import annotations

import math
from collections.abc import Sequence

from pyide.errors import ModelError
from pyide.model import syntax
from pyide.model.lexer import Token, tokenize, too_deep
from pyide.model.syntax import (
    MAX_NESTING,
    PRECEDENCE,
    RESERVED,
    Action,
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
    Place,
    Prefix,
    Statement,
)

MAX_PRIMES = 20


def parse(text: str) -> tuple[Statement, ...]:
    statements = []
    for tokens in tokenize(text):
        parser = _Parser(tokens)
        try:
            statements.append(parser.statement())
            parser.finish()
        except ModelError:
            _refuse_percent(tokens[: parser.position + 1])
            raise
    return tuple(statements)


def parse_expression(text: str) -> Expression:
    lines = tokenize(text.strip())
    parser = _Parser(next(lines, [Token("end", "", Place(1, 1))]))
    expression = parser.expression()
    parser.finish()
    if further := next(lines, None):
        raise further[0].place.error("expected one expression, on one line")
    return expression


def _refuse_percent(tokens: Sequence[Token]) -> None:
    """A line that stops making sense just after a '%' holds a comment or a percentage."""
    for token in tokens[-3:]:
        if token.kind == "%":
            raise token.place.error(
                "'%' is the remainder of a division; write # before a comment, and 5% as 0.05"
            ) from None


class _Parser:
    """Of one statement."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens = tokens
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, kind: str) -> bool:
        found = self.tokens[self.position].kind == kind
        self.position += found
        return found

    def expect(self, kind: str, wanted: str) -> Token:
        token = self.next
        if token.kind == kind:
            return self.take()
        advice = ""
        if kind == "name" and token.kind in RESERVED:
            advice = f"; it is reserved, so choose another name or write `{token.text}`"
        elif token.kind in ("name", "number", "(", "t", "pi", "integral") and kind in ("end", ")"):
            advice = self._juxtaposition()
        elif token.text.startswith("'"):
            advice = "; a prime follows a name, as in x'(t - 1), so give an expression a name first"
        elif token.kind == "/" and kind == "=":
            advice = "; dx/dt is written x'"
        elif token.kind == "=" and kind != "name":
            advice = "; write one statement a line, and '==' to compare"
        raise token.place.error(f"expected {wanted}, found {token}{advice}")

    def _juxtaposition(self) -> str:
        """Advice for two operands with nothing between them, where a '*' is not always the cure."""
        earlier = [token.kind for token in self.tokens[max(self.position - 3, 0) : self.position]]
        if earlier[-1] == self.next.kind == "number":
            return "; write a number in one piece, and a product with '*'"
        if earlier[-1] == ")" and self.next.kind == "(":
            return "; is a '*' missing before it? To read an expression in the past, give it a name"
        if {"/", "^"} & set(earlier):
            return "; is a '*' missing before it? Bracket a product in a divisor or an exponent"
        return "; is a '*' missing before it?"

    def finish(self) -> None:
        self.expect("end", "an operator or the end of the line")

    def statement(self) -> Statement:
        first = self.next
        assigned = self.tokens[self.position + 1].kind in ("=", "'")
        if first.kind in ("at", "every", "when") and not assigned:
            return self.event()
        if first.kind == "input" and not assigned:
            self.take()
            names = [self.name()]
            while self.accept(","):
                names.append(self.name())
            return Inputs(first.place, tuple(names))
        left = self.name_or_call("a statement such as x' = -x")
        self.expect("=", "'='")
        return Equation(first.place, left, self.expression())

    def event(self) -> EventRule:
        word = self.take()
        arguments = [self.expression()]
        while word.kind == "at" and self.accept(","):
            arguments.append(self.expression())
        if word.kind == "every":
            self.expect("from", "'from' and the first time, as in 'every 12 from 0'")
            arguments.append(self.expression())
        self.expect(":", "':' and an action")
        actions, stops = [], False
        while True:
            if self.accept("stop"):
                stops = True
            else:
                target = self.name("a state or 'stop'")
                if self.next.kind not in ("+=", "-="):
                    operator = self.expect("=", "'=', '+=' or '-='")
                else:
                    operator = self.take()
                actions.append(Action(target.place, target, operator.kind, self.expression()))
            if not self.accept(";") or self.next.kind == "end":
                return EventRule(word.place, word.kind, tuple(arguments), tuple(actions), stops)

    def name(self, wanted: str = "a name") -> Name:
        token, primes = self.expect("name", wanted), 0
        while self.accept("'"):
            primes += 1
        if primes > MAX_PRIMES:
            raise token.place.error(f"a name may carry {MAX_PRIMES} primes at most")
        return Name(token.place, token.text, primes)

    def name_or_call(self, wanted: str) -> Name | Call:
        name = self.name(wanted)
        return Call(name.place, name, self.arguments()) if self.next.kind == "(" else name

    def arguments(self) -> tuple[Expression, ...]:
        self.expect("(", "'('")
        found = [self.expression()]
        while self.accept(","):
            found.append(self.expression())
        self.expect(")", "',' or ')'")
        return tuple(found)

    def expression(self) -> Expression:
        first = self.position
        values, conditions = [self.operation(syntax.OR)], []
        while self.accept("if"):
            conditions.append(self.operation(syntax.OR))
            self.expect("else", "'else' and the value otherwise")
            values.append(self.operation(syntax.OR))
        found = Choice(values[0].place, (*conditions,), (*values,)) if conditions else values[0]
        # Operators that follow a bracket deepen the tree without deepening this recursion.
        outermost_and_long = not self.depth and self.position - first > MAX_NESTING
        if outermost_and_long and syntax.height(found) > MAX_NESTING:
            raise too_deep(found.place.line)
        return found

    def operation(self, loosest: int) -> Expression:
        """An expression whose operators all bind at least as tightly as `loosest`."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise too_deep(self.next.place.line)
        left = self.operand(loosest)
        while (level := PRECEDENCE.get(self.next.kind, -1)) >= loosest:
            operators, operands = [], [left]
            while PRECEDENCE.get(self.next.kind) == level:
                operators.append(self.take().kind)
                operands.append(self.operation(syntax.SIGN if level == syntax.POWER else level + 1))
            left = Chain(left.place, tuple(operators), tuple(operands))
        self.depth -= 1
        return left

    def operand(self, loosest: int) -> Expression:
        token = self.next
        if token.kind == "name":
            return self.name_or_call("a name")
        self.take()
        match token.kind:
            case "number":
                if math.isinf(float(token.text)):
                    raise token.place.error(f"{token} is too large for a double; write 'inf'")
                return Number(token.place, float(token.text))
            case "t" | "pi" | "inf":
                return Keyword(token.place, token.kind)
            case "(":
                inner = self.expression()
                self.expect(")", "an operator or ')'")
                return inner
            case "+":
                return self.operation(syntax.SIGN)
            case "-":
                return Prefix(token.place, "-", self.operation(syntax.SIGN))
            case "not" if loosest <= syntax.NOT:
                return Prefix(token.place, "not", self.operation(syntax.NOT))
            case "integral":
                match self.arguments():
                    case (body, Name(primes=0) as variable, lower, upper):
                        return Integral(token.place, body, variable, lower, upper)
                raise token.place.error(
                    "write an integral as integral(integrand, s, lower, upper), "
                    "where s is a name other than t"
                )
        raise token.place.error(f"expected a number, a name or '(', found {token}")
