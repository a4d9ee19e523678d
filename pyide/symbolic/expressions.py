"""Between SymPy's expressions and pyide's graphs and fractions."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import sympy

from pyide.errors import OptionError
from pyide.model.graph import Node, Op, outside_binders, walk
from pyide.symbolic.plain import Layout, Lookup, Polynomial, Quotient
from pyide.symbolic.rational import Rational
from pyide.symbolic.renaming import exact
from pyide.symbolic.ring import Ring

Expression = Any  # SymPy has no type annotations

_FUNCTIONS = {
    "abs": sympy.Abs,
    "ceil": sympy.ceiling,
    "log10": lambda x: sympy.log(x, 10),
    "tetragamma": lambda x: sympy.polygamma(2, x),
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: sympy.exp(x) - 1,
    "lgamma": lambda x: sympy.log(sympy.Abs(sympy.gamma(x))),
}


def _indicator(condition: Expression) -> Expression:
    return sympy.Piecewise((1, condition), (0, True))


_OPERATIONS: dict[Op, Callable[..., Expression]] = {
    Op.ADD: operator.add,
    Op.SUB: operator.sub,
    Op.MUL: operator.mul,
    Op.SCALE: operator.mul,
    Op.DIV: operator.truediv,
    Op.POW: operator.pow,
    Op.NEG: operator.neg,
    Op.ATAN2: sympy.atan2,
    Op.MIN: sympy.Min,
    Op.MAX: sympy.Max,
    Op.LESS: lambda a, b: _indicator(a < b),
    Op.LESS_EQUAL: lambda a, b: _indicator(a <= b),
    Op.EQUAL: lambda a, b: _indicator(sympy.Eq(a, b)),
    Op.NOT: lambda a: 1 - a,
    Op.IF: lambda test, a, b: sympy.Piecewise((a, sympy.Ne(test, 0)), (b, True)),
}


def to_expression(value: Polynomial | Quotient, symbol: Lookup) -> Expression:
    """A polynomial or a fraction, given the expression for each variable."""
    if isinstance(value, Quotient):
        return to_expression(value.top, symbol) / to_expression(value.bottom, symbol)
    return sympy.Add(
        *(
            sympy.Mul(number, *(symbol(z) ** power for z, power in powers))
            for number, powers in value.terms
        )
    )


def derivative(expression: Expression, t: Expression, order: int) -> Expression:
    """A derivative that is left undone, so that the function in it stays recognisable."""
    return sympy.Derivative(expression, (t, order)) if order else expression


def from_graph(
    root: Node, t: Expression, state: Callable[[int], Expression], taken: Collection[str]
) -> Expression:
    """An expression of a model. `state` gives each state as a function of t.

    Integration variables get names that are not `taken`.
    """
    prefix = "s"
    while any(name.rstrip("0123456789") == prefix for name in taken):
        prefix += "_"

    def variable(level: int) -> Expression:
        return sympy.Symbol(prefix + str(level) * (level > 1))

    def convert(top: Node) -> Expression:
        done: dict[Node, Expression] = {}
        for node in walk([top], outside_binders):
            args = [done[arg] for arg in outside_binders(node)]
            done[node] = (
                _OPERATIONS[node.op](*args) if node.op in _OPERATIONS else other(node, args)
            )
        return done[top]

    def other(node: Node, args: list[Expression]) -> Expression:
        match node.op:
            case Op.CONSTANT:
                return _number(node.value)
            case Op.PARAMETER:
                return sympy.Symbol(node.value)
            case Op.VARIABLE:
                return variable(node.level)
            case Op.STATE:
                return state(node.value)
            case Op.PAST:
                return shifted(state(node.value[0]).diff(t, node.value[1]), args[0])
            case Op.INPUT if len(args) == 1:
                return shifted(sympy.Function(node.value[0])(t).diff(t, node.value[1][0]), args[0])
            case Op.INPUT:
                places = [sympy.Dummy() for _ in args]
                kernel = sympy.Function(node.value[0])(*places)
                kernel = kernel.diff(*zip(places, node.value[1], strict=True))
                return kernel.subs(dict(zip(places, args, strict=True)))
            case Op.INTEGRAL:
                return sympy.Integral(convert(node.args[0]), (variable(node.level), *args))
            case Op.GAMMAINC:
                shape = sympy.Dummy("a")
                ratio = sympy.lowergamma(shape, args[1]) / sympy.gamma(shape)
                return derivative(ratio, shape, node.value).subs(shape, args[0])
            case Op.FUNCTION:
                return (_FUNCTIONS.get(node.value) or getattr(sympy, node.value))(*args)
        return t

    def shifted(expression: Expression, time: Expression) -> Expression:
        # An integral inside may bind the very variable that the time holds.
        bound = {x for each in expression.atoms(sympy.Integral) for x in each.variables}
        fresh = {x: sympy.Dummy(x.name) for x in bound & time.free_symbols}
        return expression.xreplace(fresh).subs(t, time)

    return convert(root)


def _number(value: float) -> Expression:
    if math.isinf(value):
        return sympy.oo if value > 0 else -sympy.oo
    return sympy.pi if value == math.pi else sympy.Rational(exact(value))


class Translation:
    """A SymPy expression as a fraction of a differential ring, and the way back.

    Whatever is not rational becomes a function of time, or a constant, in its own right.
    """

    def __init__(self, expression: Expression, t: Expression) -> None:
        if not isinstance(t, sympy.Symbol):
            raise OptionError(f"the time is a SymPy symbol, not {t!r}")
        if isinstance(expression, sympy.Equality):
            expression = expression.lhs - expression.rhs
        if isinstance(expression, int | float):
            expression = sympy.S(expression)
        if not isinstance(expression, sympy.Expr) or expression.has(sympy.nan, sympy.zoo):
            raise OptionError(f"expected a finite SymPy expression, not {expression!r}")
        if any(x.name == t.name and x != t for x in expression.free_symbols):
            raise OptionError(
                f"the expression holds another symbol named {t}, with other assumptions; pass that"
            )
        self.t = t
        expression = expression.replace(self._is_pending, lambda x: x.expr.diff(*x.variables))
        atoms = {atom: self._jet(atom) for atom in _atoms(expression) - {t}}
        bases = sorted({base for base, _ in atoms.values()}, key=sympy.default_sort_key)
        constants = [base for base in bases if t not in base.free_symbols]
        functions = [base for base in reversed(bases) if t in base.free_symbols]
        order = max((order for _, order in atoms.values()), default=0) + 1
        self.ring = Ring(Layout(len(constants), 0, len(functions), order))
        jets = [derivative(f, t, k) for k in range(order + 1) for f in functions]
        self.symbols = [*constants, t, *jets]
        index = {symbol: z for z, symbol in enumerate(self.symbols)}
        self.fraction = self._read(expression, index)

    def expression(self, fraction: Rational) -> Expression:
        return to_expression(Quotient.of(fraction), self.symbols.__getitem__)

    def _is_pending(self, part: Expression) -> bool:
        """Whether this is a derivative of a rational expression, which can be carried out."""
        if not isinstance(part, sympy.Derivative):
            return False
        return bool(_is_rational(part.expr) or part.expr.is_Atom)

    def _jet(self, atom: Expression) -> tuple[Expression, int]:
        if isinstance(atom, sympy.Derivative) and set(atom.variables) == {self.t}:
            return atom.expr, len(atom.variables)
        return atom, 0

    def _read(self, part: Expression, index: Mapping[Expression, int]) -> Rational:
        if part.is_Rational or part.is_Float:
            number = part if part.is_Rational else exact(float(part))
            return self.ring.number(int(number.numerator), int(number.denominator))
        if not _is_rational(part):
            return self.ring.variable(index[part])
        if part.is_Pow:
            try:
                return self._read(part.base, index) ** int(part.exp)
            except ZeroDivisionError:
                raise OptionError(f"the denominator {part.base} is always zero") from None
        operands = (self._read(arg, index) for arg in part.args)
        return functools.reduce(operator.add if part.is_Add else operator.mul, operands)


def _is_rational(part: Expression) -> bool:
    return bool(part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer))


def _atoms(part: Expression) -> set[Expression]:
    if _is_rational(part):
        return set().union(*map(_atoms, part.args))
    return set() if part.is_Rational or part.is_Float else {part}
