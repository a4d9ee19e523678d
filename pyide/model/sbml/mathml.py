"""MathML, as libSBML reads it, to formulas. Functions are written out."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Container, Mapping, Sequence
from decimal import Decimal

import libsbml

from pyide.errors import ModelError
from pyide.model.sbml.document import Element, describe, has_math
from pyide.model.sbml.formulas import (
    NOWHERE,
    ONE,
    TIME,
    UNDEFINED,
    Budget,
    call,
    chain,
    fill,
    join,
    number,
    rewrite,
    symbol,
)
from pyide.model.syntax import Chain, Choice, Expression, Name, Number

Scope = Mapping[str, Expression]

AVOGADRO = 6.02214179e23  # the value that SBML Level 3 fixes

# Before Level 3 Version 2, rateOf is written as a function whose annotation gives this definition.
_DERIVATIVE = "en.wikipedia.org/wiki/Derivative"
_BARE_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*\b(?!\s*\()")
_TRUNCATED = "(floor(a/b) if a/b >= 0 else ceil(a/b))"
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = dict(zip(("csc", "sec", "cot", "csch", "sech", "coth"), _CIRCULAR, strict=True))

# By the name of the element and its number of arguments, which are a and b.
_TEMPLATES = {
    ("pi", 0): "pi",
    ("e", 0): "exp(1)",
    ("true", 0): "1",
    ("false", 0): "0",
    ("avogadro", 0): repr(AVOGADRO),
    ("plus", 0): "0",
    ("times", 0): "1",
    ("and", 0): "1",
    ("or", 0): "0",
    ("xor", 0): "0",
    **{(name, 1): "a != 0" for name in ("and", "or", "xor")},
    **{(name, 1): "a" for name in ("plus", "times", "min", "max")},
    **{(name, 1): f"{name}(a)" for name in ("abs", "exp", "floor", *_CIRCULAR)},
    **{(f"arc{name}", 1): f"a{name}(a)" for name in _CIRCULAR},
    **{(name, 1): f"1/{other}(a)" for name, other in _RECIPROCALS.items()},
    **{(f"arc{name}", 1): f"a{other}(1/a)" for name, other in _RECIPROCALS.items()},
    ("ceiling", 1): "ceil(a)",
    ("factorial", 1): "gamma(a + 1)",
    ("ln", 1): "log(a)",
    ("log", 1): "log10(a)",
    ("log", 2): "log(b)/log(a)",
    ("root", 1): "sqrt(a)",
    ("root", 2): "b^(1/a)",
    ("minus", 1): "-a",
    ("not", 1): "not a",
    ("power", 2): "a^b",
    ("neq", 2): "a != b",
    ("implies", 2): "not a or b",
    ("quotient", 2): _TRUNCATED,
    ("rem", 2): f"a - b*{_TRUNCATED}",
    ("delay", 2): "delay(a, b)",
}
_RELATIONS = {"eq": "==", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_SUMS, _PRODUCTS = {"plus": "+", "minus": "-"}, {"times": "*", "divide": "/"}
_KINDS = {
    getattr(libsbml, constant): constant.rpartition("_")[2].lower()
    for constant in dir(libsbml)
    if constant.startswith("AST_")
} | {libsbml.AST_FUNCTION_RATE_OF: "rateOf", libsbml.AST_REAL_E: "e-notation"}


class _Fault(Exception):
    """What is wrong with a formula, before it is known whose formula it is."""


class MathReader:
    def __init__(self, model: Element, ids: Container[str]) -> None:
        self.ids = ids
        self.functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.bodies: dict[str, tuple[int, Expression] | None] = {}  # None while being read
        self.budget = Budget()

    def read(
        self, element: Element, owner: Element = None, scope: Scope | None = None
    ) -> Expression:
        """The element's formula. Names in `scope` shadow ids, and errors blame the `owner`."""
        try:
            if element.getLevel() == 1:
                return self.budget.spend(self._infix(element.getFormula(), scope or {}))
            return self.budget.spend(self._formula(element.getMath(), scope or {}))
        except _Fault as fault:
            culprit = element if owner is None else owner
            raise ModelError(f"{describe(culprit)} {fault}") from None

    def _infix(self, text: str, scope: Scope) -> Expression:
        """A formula of Level 1. Ids go in disguise, since libSBML takes one like Pi for pi."""
        disguised: dict[str, Expression] = {}

        def disguise(found: re.Match[str]) -> str:
            if found[0] not in scope and found[0] not in self.ids:
                return found[0]
            disguised[f"_{found[0]}"] = self._name(found[0], scope)
            return f"_{found[0]}"

        node = libsbml.parseFormula(_BARE_NAME.sub(disguise, text))
        if node is None:
            raise _Fault(f"has the formula {text!r}, which cannot be read")
        return self._formula(node, disguised)

    def _formula(self, node: Element, scope: Scope) -> Expression:
        kind = _KINDS.get(node.getType(), "unknown")
        for operators in (_SUMS, _PRODUCTS):
            if _continues(node, operators):
                return self._chain(node, operators, scope)
        args = [self._formula(node.getChild(k), scope) for k in range(node.getNumChildren())]
        match kind, args:
            case "integer" | "real" | "e-notation" | "rational", []:
                return _number(node, kind)
            case "time", []:
                return TIME
            case "name", []:
                return self._name(node.getName(), scope)
            case "function", _ if not node.getDefinitionURLString():
                return self._call(node.getName(), args)
            case "rateOf", [argument]:
                return _rate_of(argument)
        formula = _operation(kind, args)
        if formula is None:
            raise _Fault(
                f"applies {node.getName() or kind!r} to {len(args)} argument(s), "
                "which has no meaning in SBML core"
            )
        return formula

    def _chain(self, node: Element, operators: Mapping[str, str], scope: Scope) -> Expression:
        """A long sum or product comes nested to the left, too deep to recurse on."""
        rest: list[tuple[str, Element]] = []
        while _continues(node, operators):
            operator = operators[_KINDS[node.getType()]]
            rest += [(operator, node.getChild(k)) for k in range(node.getNumChildren() - 1, 0, -1)]
            node = node.getChild(0)
        rest.reverse()
        operands = [self._formula(each, scope) for each in (node, *(x for _, x in rest))]
        return chain([operator for operator, _ in rest], operands)

    def _name(self, name: str, scope: Scope) -> Expression:
        if name in scope:
            return scope[name]
        if name not in self.ids:
            raise _Fault(f"reads {name!r}, which is not the id of anything with a value")
        return symbol(name)

    def _call(self, name: str, args: Sequence[Expression]) -> Expression:
        count, body = self._function(name)
        if count != len(args):
            raise _Fault(f"gives the function {name!r} {len(args)} argument(s), not {count}")

        def bind(part: Expression) -> Expression:
            if not isinstance(part, Name) or not part.name.isdigit():
                return part
            return _rate_of(args[int(part.name)]) if part.primes else args[int(part.name)]

        return self.budget.spend(rewrite(self.budget.spend(body), bind))

    def _function(self, name: str) -> tuple[int, Expression]:
        """Its number of arguments, and its body, in which they are called 0, 1 and so on."""
        if name not in self.bodies:
            function: Element = self.functions.get(name)
            if not has_math(function) or function.getBody() is None:
                raise _Fault(f"calls the function {name!r}, which has no definition")
            count, self.bodies[name] = function.getNumArguments(), None
            scope = {function.getArgument(k).getName(): symbol(str(k)) for k in range(count)}
            if count == 1 and _DERIVATIVE in function.getAnnotationString():
                self.bodies[name] = count, symbol("0", primes=1)
            else:
                self.bodies[name] = count, self._formula(function.getBody(), scope)
        if (found := self.bodies[name]) is None:
            raise _Fault(f"calls the function {name!r}, which calls itself")
        return found


def _rate_of(argument: Expression) -> Expression:
    if not isinstance(argument, Name) or argument.primes:
        raise _Fault("takes the rateOf something other than one id")
    return symbol(argument.name, primes=1)


def _continues(node: Element, operators: Mapping[str, str]) -> bool:
    kind, count = _KINDS.get(node.getType()), node.getNumChildren()
    return kind in operators and (count == 2 or (count > 2 and kind in ("plus", "times")))


def _number(node: Element, kind: str) -> Expression:
    if kind == "rational":
        return join("/", number(node.getNumerator()), number(node.getDenominator()))
    if kind == "e-notation" and math.isfinite(node.getMantissa()):
        # libSBML's own product of the two is a rounding error off.
        return number(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"))
    return number(node.getValue())


def _operation(kind: str, args: Sequence[Expression]) -> Expression | None:
    match kind, args:
        case "log", [Number(value=10), _]:
            return call("log10", args[1])
        case "root", [Number(value=2), _]:
            return call("sqrt", args[1])
        case "root", [Number(value=degree), _] if degree % 2 == 1:
            return fill("b^(1/a) if b >= 0 else -(-b)^(1/a)", a=args[0], b=args[1])
        case _ if (kind, len(args)) in _TEMPLATES:
            return fill(_TEMPLATES[kind, len(args)], **dict(zip("ab", args, strict=False)))
        case _, [_, *_] if kind in _RELATIONS:
            return join(_RELATIONS[kind], *args) if len(args) > 1 else ONE
        case "and" | "or", _:
            return join(kind, *args)
        case "xor", _:
            return functools.reduce(lambda a, b: fill("(not a) != (not b)", a=a, b=b), args)
        case "min" | "max", [_, *_]:
            return call(kind, *args)
        case "piecewise", _:
            return _piecewise(args)
    return None


def _piecewise(args: Sequence[Expression]) -> Expression:
    """Values and conditions alternate. With no `otherwise`, what is left over is undefined.

    Pieces then hold on their boundaries too, or no solution could pass from x < 1 to x > 1.
    """
    if len(args) % 2 == 0:
        pieces = zip(args[::2], args[1::2], map(_closure, args[1::2]), strict=True)
        args = [*args, *(x for value, old, new in pieces if new != old for x in (value, new))]
    conditions, (*values, otherwise) = args[1::2], [*args, UNDEFINED][::2]
    if isinstance(otherwise, Choice):
        return Choice(NOWHERE, (*conditions, *otherwise.conditions), (*values, *otherwise.values))
    return Choice(NOWHERE, tuple(conditions), (*values, otherwise)) if conditions else otherwise


def _closure(condition: Expression) -> Expression:
    """The condition with its boundary included."""
    if not isinstance(condition, Chain):
        return condition
    if condition.operators[0] in ("and", "or"):
        return chain(condition.operators, [_closure(each) for each in condition.operands])
    operators = tuple(f"{x}=" if x in ("<", ">") else x for x in condition.operators)
    return Chain(NOWHERE, operators, condition.operands)
