"""Statements as LaTeX, in the subset that MathJax and KaTeX share."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence

from pyide.model import syntax
from pyide.model.declarations import ALIASES, BUILT_IN
from pyide.model.printer import format_number
from pyide.model.syntax import (
    PRECEDENCE,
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

MOST_ROWS = 60  # a browser takes seconds over more
LONGEST_ROW = 4000  # characters

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:([0-9]+)|_(\w+))")
_ESCAPES = str.maketrans({
    **{c: f"\\{c}" for c in "_#$%&{} "},
    **{c: f"{{{c}}}" for c in "<>'-+=*"},
    "\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ",
})  # fmt: skip
_OPERATORS = {
    "<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq",
    "and": r"\text{ and }", "or": r"\text{ or }",
}  # fmt: skip
_KEYWORDS = {"t": "t", "pi": r"\pi", "inf": r"\infty"}
_FENCES = {
    "sqrt": (r"\sqrt{", "}"),
    "abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor "),
    "ceil": (r"\left\lceil ", r"\right\rceil "),
}
_FUNCTIONS = {"gamma": r"\Gamma", "lgamma": r"\log\Gamma", "log10": r"\log_{10}"} | {
    short: rf"\operatorname{{{long}}}" for long, short in ALIASES.items()
}


def latex_model(statements: Sequence[Statement], defined: Container[str]) -> str:
    printer = Latex(defined)
    rows = [printer.statement(statement) for statement in statements[:MOST_ROWS]]
    rows = [
        row if len(row) <= LONGEST_ROW else row.partition("&")[0][:LONGEST_ROW] + r"&\;\cdots"
        for row in rows
    ]
    if len(statements) > MOST_ROWS:
        rows.append(rf"&\;\vdots\quad\text{{{len(statements) - MOST_ROWS:,} more statements}}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


def latex_name(name: str) -> str:
    """Greek by its spelling, with digits or what follows an underscore as a subscript."""
    if match := _SUBSCRIPTED.fullmatch(name):
        return f"{_word(match[1])}_{{{_word(match[2] or match[3])}}}"
    return _word(name)


def _word(word: str) -> str:
    if _GREEK.fullmatch(word):
        return f"\\{word}"
    if word.isalnum() and (len(word) == 1 or word.isdigit()):
        return word
    return rf"\mathrm{{{word.translate(_ESCAPES)}}}"


def _bracketed(text: str) -> str:
    tall = any(mark in text for mark in (r"\frac", r"\int", r"\begin"))
    return rf"\left({text}\right)" if tall else f"({text})"


class Latex:
    """`defined` holds the model's own names, which hide the built-in functions."""

    def __init__(self, defined: Container[str]) -> None:
        self.defined = defined

    def statement(self, statement: Statement) -> str:
        match statement:
            case Equation(left=left, right=right):
                return f"{self(left)} &= {self(right)}"
            case Inputs(names=names):
                return rf"\text{{input}} &\;\; {self._listed(names)}"
            case EventRule(word=word, arguments=arguments):
                joint = r"\text{ from }" if word == "every" else ", "
                actions = [
                    rf"{self(a.target)} \leftarrow {self(a.value)}"
                    if a.operator == "="
                    else rf"{self(a.target)} \leftarrow {self(a.target)} {a.operator[0]} "
                    + self(a.value, syntax.PRODUCT)
                    for a in statement.actions
                ] + [r"\text{stop}"] * statement.stops
                when = self._listed(arguments, joint)
                return rf"\text{{{word}}} &\;\; {when}\colon\quad " + r",\quad ".join(actions)

    def __call__(self, expression: Expression, loosest: int = syntax.CHOICE) -> str:
        """An expression, in brackets if it binds less tightly than `loosest`."""
        level = syntax.ATOM
        match expression:
            case Number(value=value):
                text, _, exponent = format_number(value).partition("e")
                if exponent:
                    power = f"10^{{{int(exponent)}}}"
                    text, level = power if text == "1" else rf"{text} \cdot {power}", syntax.PRODUCT
            case Keyword(word=word):
                text = _KEYWORDS[word]
            case Name(name=name, primes=primes):
                text = latex_name(name) + "'" * primes
                level = syntax.POWER if primes else level
            case Call():
                text = self._call(expression)
            case Integral(body=body, variable=variable, lower=lower, upper=upper):
                limits, level = f"_{{{self(lower)}}}^{{{self(upper)}}}", syntax.PRODUCT
                text = rf"\int{limits} {self(body, level)}\,\mathrm{{d}}{self(variable)}"
            case Prefix(operator="-", operand=operand):
                text, level = "-" + self(operand, syntax.PRODUCT), syntax.SUM
            case Prefix(operand=operand):
                text, level = r"\text{not }" + self(operand, syntax.NOT), syntax.NOT
            case Chain():
                text, level = self._chain(expression)
            case Choice(conditions=conditions, values=values):
                tests = [rf"\text{{if }} {self(x)}" for x in conditions] + [r"\text{otherwise}"]
                cases = (f"{self(x)} & {test}" for x, test in zip(values, tests, strict=True))
                text = r"\begin{cases} " + r" \\ ".join(cases) + r" \end{cases}"
                level = syntax.CHOICE
        return _bracketed(text) if level < loosest else text

    def _listed(self, expressions: Sequence[Expression], joint: str = ", ") -> str:
        return joint.join(map(self, expressions))

    def _call(self, call: Call) -> str:
        name, inside = call.callee.name, self._listed(call.args)
        if name in self.defined or name not in BUILT_IN:
            return self(call.callee) + _bracketed(inside)
        if name in _FENCES:
            return inside.join(_FENCES[name])
        return _FUNCTIONS.get(name, rf"\operatorname{{{name}}}") + _bracketed(inside)

    def _chain(self, chain: Chain) -> tuple[str, int]:
        level, (first, *rest) = PRECEDENCE[chain.operators[0]], chain.operands
        if level == syntax.POWER:
            return f"{self(first, syntax.ATOM)}^{{{self(rest[0])}}}", level
        if "%" in chain.operators:
            return self._remainder(chain), syntax.COMPARISON  # mod has no agreed precedence
        if level == syntax.PRODUCT:
            sign = ""
            if isinstance(first, Prefix) and first.operator == "-":
                sign, first = "-", first.operand
            pairs = list(zip(chain.operators, rest, strict=True))
            above = [first, *(x for operator, x in pairs if operator == "*")]
            below = [x for operator, x in pairs if operator == "/"]
            return sign + self.fraction(above, below), syntax.SUM if sign else level
        text = self(first, level if level == syntax.SUM else level + 1)
        for operator, operand in zip(chain.operators, rest, strict=True):
            text += f" {_OPERATORS.get(operator, operator)} {self(operand, level + 1)}"
        return text, level

    def _remainder(self, chain: Chain) -> str:
        """A chain of products that holds a '%', bracketed from the left."""
        text, previous = self(chain.operands[0], syntax.POWER), chain.operators[0]
        for operator, operand in zip(chain.operators, chain.operands[1:], strict=True):
            if operator != previous and "%" in (operator, previous):
                text = _bracketed(text)
            sign = {"%": r"\bmod", "*": r"\cdot", "/": "/"}[operator]
            text, previous = f"{text} {sign} {self(operand, syntax.POWER)}", operator
        return text

    def fraction(self, above: Sequence[Expression], below: Sequence[Expression]) -> str:
        if not below:
            return self._product(above)
        top, bottom = (self(x[0]) if len(x) == 1 else self._product(x) for x in (above, below))
        return rf"\frac{{{top}}}{{{bottom}}}"

    def _product(self, factors: Sequence[Expression]) -> str:
        """Factors stand side by side, unless they would read as one number, or as a call."""
        text, previous = "", None
        for factor in factors:
            part = self(factor, syntax.PRODUCT)
            opens = part.startswith(("(", r"\left(")) and isinstance(previous, Name)
            unclear = opens or part[0].isdigit() or part.startswith(r"\frac")
            text += ("" if previous is None else r" \cdot " if unclear else r"\,") + part
            previous = factor
        return text
