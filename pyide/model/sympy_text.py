"""Model text from SymPy's equations. This module is imported only by `Model.from_sympy`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from pyide.errors import ModelError
from pyide.model.declarations import Declarations
from pyide.model.graph import FUNCTIONS
from pyide.model.parser import parse
from pyide.model.printer import format_number, quote

Expression = Any  # SymPy has no type annotations

_NAMES = {name: name for name in FUNCTIONS} | {
    "Abs": "abs",
    "ceiling": "ceil",
    "Min": "min",
    "Max": "max",
    "loggamma": "lgamma",
    "atan2": "atan2",
}
_JOINTS = {"And": " and ", "Or": " or "}
_REWRITES = {
    "Not": "not {0}",
    "ITE": "{1} if {0} else {2}",
    "Mod": "{0} % {1}",
    "factorial": "gamma({0} + 1)",
    "lowergamma": "gamma({0})*gammainc({0}, {1})",
    "uppergamma": "gamma({0})*(1 - gammainc({0}, {1}))",
    "cot": "1/tan({0})",
    "sec": "1/cos({0})",
    "csc": "1/sin({0})",
    "coth": "1/tanh({0})",
    "sech": "1/cosh({0})",
    "csch": "1/sinh({0})",
}


def sympy_lines(equations: Any) -> list[str]:
    """A line of text for each equation, and a last one for the inputs, if there are any."""
    if isinstance(equations, Mapping):
        equations = [sympy.Tuple(*map(_expression, pair)) for pair in equations.items()]
    elif isinstance(equations, sympy.Basic) and not isinstance(equations, Iterable):
        equations = [equations]
    elif isinstance(equations, str) or not isinstance(equations, Iterable):
        raise ModelError("from_sympy takes a list of SymPy equations; for text, use Model(text)")
    items = [each if isinstance(each, str) else _sides(each) for each in equations]
    time = _time([item for item in items if not isinstance(item, str)])
    items = [item if isinstance(item, str) else _solved(*item) for item in items]
    calls = [call for item in items if not isinstance(item, str) and (call := _call(item[0]))]
    orders = dict(sorted((name, order) for name, order, at in calls if order and at == time))
    starts = (at for name, _, at in calls if name in orders and not at.has(time))
    start, printer = next(starts, sympy.S.Zero), _Printer(time)

    lines = []
    for item in items:
        if isinstance(item, str):
            lines += item.splitlines()
            continue
        left, right = item
        call = _call(left)
        if call and call[2] == time and call[1] < orders.get(call[0], 0):
            lines.append(printer.history(call[0], call[1], right, start))
        else:
            lines.append(f"{printer.text(left)} = {printer.text(right)}")
    try:
        defined = Declarations(parse("\n".join(lines))).places
    except ModelError:
        return lines  # building the model raises it again, with its line
    inputs = [quote(name) for name in printer.called if name not in defined]
    return [*lines, f"input {', '.join(inputs)}"] if inputs else lines


def _expression(value: Any) -> Expression:
    try:
        return sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        raise ModelError(f"{value!r} is not a SymPy expression or a number") from None


def _sides(equation: Any) -> Expression:
    """The two sides of an equation, with derivatives carried out as far as they can be."""
    if isinstance(equation, sympy.Equality | sympy.Tuple) and len(equation.args) == 2:
        sides = equation.args
    elif isinstance(equation, sympy.Expr):
        sides = equation, sympy.S.Zero
    else:
        raise ModelError(
            f"{equation!r} is not an equation; write sympy.Eq(left, right), not left == right, "
            "or pass a dict {left: right}"
        )

    def is_pending(part: Expression) -> bool:
        return isinstance(part, sympy.Derivative) and _call(part) is None

    return sympy.Tuple(*sides).replace(is_pending, lambda x: x.expr.diff(*x.variables))


def _call(part: Expression) -> tuple[str, int, Expression] | None:
    """The name, the order of the derivative and the argument, for f(x), f'(x) and so on."""
    if isinstance(part, sympy.Subs):
        inner = _call(part.expr)
        moved = dict(zip(part.variables, part.point, strict=True))
        return inner and (inner[0], inner[1], inner[2].xreplace(moved))
    if isinstance(part, sympy.Derivative):
        inner = _call(part.expr)
        if inner is None or set(part.variables) != {inner[2]}:
            return None
        return inner[0], inner[1] + len(part.variables), inner[2]
    if isinstance(part, AppliedUndef) and len(part.args) == 1:
        return part.func.__name__, 0, part.args[0]
    return None


def _free_derivatives(part: Expression) -> set[Expression]:
    """The derivatives by a symbol that no integral or substitution binds."""
    if isinstance(part, sympy.Subs | sympy.Integral):
        return set()
    if isinstance(part, sympy.Derivative):
        return {part} if _call(part) else set()
    return set().union(*map(_free_derivatives, part.args))


def _time(pairs: Sequence[Expression]) -> Expression:
    symbols = sympy.Tuple(*pairs).free_symbols
    names = sorted(symbol.name for symbol in symbols)
    if twice := [name for name in names if names.count(name) > 1]:
        raise ModelError(
            f"two different symbols are named {twice[0]!r}; create it once, with one set of "
            "assumptions"
        )
    times = {x.variables[0] for pair in pairs for x in _free_derivatives(pair)}
    if len(times) > 1:
        listed = ", ".join(sorted(map(str, times)))
        raise ModelError(f"there are derivatives by {listed}; a model has one independent variable")
    return next(iter(times or {x for x in symbols if x.name == "t"}), sympy.Symbol("t"))


def _solved(left: Expression, right: Expression) -> Expression:
    """An equation with a name or a derivative on its left, solving for the highest if need be."""
    if isinstance(left, sympy.Symbol | AppliedUndef | sympy.Subs):
        return left, right
    if isinstance(left, sympy.Derivative) and not _free_derivatives(right) & {left}:
        return left, right
    whole = left - right
    choices = sorted(
        _free_derivatives(left) or _free_derivatives(right), key=lambda x: len(x.variables)
    )
    highest = [x for x in choices if len(x.variables) == len(choices[-1].variables)]
    if len(highest) == 1:
        unknown = sympy.Dummy()
        linear = whole.xreplace({highest[0]: unknown})
        slope = linear.diff(unknown)
        if not slope.has(unknown) and slope != 0:
            return highest[0], -linear.xreplace({unknown: 0}) / slope
    raise ModelError(
        f"{left} = {right} is not solved for one derivative or name; "
        "write it as Eq(x(t).diff(t), ...)"
    )


class _Printer:
    """Writes expressions as text, with more brackets than the parser will keep."""

    def __init__(self, time: Expression) -> None:
        self.time = time
        self.called: dict[str, None] = {}  # the undefined functions, in order of first use

    def history(self, name: str, order: int, value: Expression, start: Expression) -> str:
        """A state as a function of time is its history. Piecewise((e, t < t0)) says until when."""
        if isinstance(value, sympy.Piecewise) and len(value.args) == 1:
            value, condition = value.args[0]
            if not condition.is_Relational or getattr(condition, "lts", None) != self.time:
                raise ModelError(f"the history of {name!r} holds for {condition}; write t < start")
            start = condition.gts
        primes = "'" * order
        return f"{quote(name)}{primes}(t < {self.text(start)}) = {self.text(value)}"

    def text(self, part: Expression) -> str:
        if call := _call(part):
            self.called[call[0]] = None
            name = quote(call[0]) + "'" * call[1]
            return name if call[2] == self.time else f"{name}({self.text(call[2])})"
        if part.is_Atom:
            return self._atom(part)
        if part.is_Add:
            signed = [(x.could_extract_minus_sign(), x) for x in part.as_ordered_terms()]
            terms = (
                f"- ({self.text(-x)})" if minus else f"+ ({self.text(x)})" for minus, x in signed
            )
            return " ".join(terms).removeprefix("+ ")
        if part.is_Mul or (part.is_Pow and part.exp.is_Rational and part.exp < 0):
            return self._product(part)
        if part.is_Pow:
            if part.exp == sympy.S.Half:
                return f"sqrt({self.text(part.base)})"
            return f"{self._operand(part.base)}^{self._operand(part.exp)}"
        if part.is_Relational:
            return f"{self._operand(part.lhs)} {part.rel_op} {self._operand(part.rhs)}"
        if isinstance(part, sympy.Integral):
            return self._integral(part)
        if isinstance(part, sympy.Heaviside):
            return self.text(part.rewrite(sympy.Piecewise))
        if isinstance(part, sympy.Piecewise):
            *branches, (last, always) = part.args
            if always != sympy.true:
                raise ModelError(
                    f"{part} has no value where all its conditions fail; end it with True, "
                    "as in (0, True)"
                )
            tests = (f"{self._operand(x)} if {self._operand(test)} else " for x, test in branches)
            return "".join(tests) + self._operand(last)
        return self._function(part)

    def _operand(self, part: Expression) -> str:
        return f"({self.text(part)})"

    def _atom(self, part: Expression) -> str:
        words = {self.time: "t", sympy.pi: "pi", sympy.oo: "inf", -sympy.oo: "-inf"}
        words |= {sympy.true: "1", sympy.false: "0"}
        if part in words:
            return words[part]
        if isinstance(part, sympy.Symbol):
            return quote(part.name)
        if part.is_Rational:
            return str(part)
        if part.is_real:
            return format_number(float(part))
        hint = '; for a state or parameter of that name, use Symbol("I")' if part == sympy.I else ""
        raise ModelError(f"{part} is not a real number{hint}")

    def _product(self, part: Expression) -> str:
        number, rest = part.as_coeff_Mul()
        top, bottom = abs(number).as_numer_denom()
        above, below = [top], [bottom]
        for factor in rest.as_ordered_factors():
            inverted = factor.is_Pow and factor.exp.is_Rational and factor.exp < 0
            (below if inverted else above).append(1 / factor if inverted else factor)
        text = "*".join(self._operand(x) for x in above if x != 1) or "1"
        return (
            "-" * bool(number < 0) + text + "".join(f"/{self._operand(x)}" for x in below if x != 1)
        )

    def _integral(self, part: Expression) -> str:
        *inner, limit = part.limits
        if len(limit) != 3:
            raise ModelError(f"{part} needs both its limits, as in Integral(y(s), (s, 0, t))")
        body = sympy.Integral(part.function, *inner) if inner else part.function
        others = body.atoms(sympy.Symbol) - {limit[0]} | {self.time}
        taken = {x.name for x in others} | {x.func.__name__ for x in body.atoms(AppliedUndef)}
        name = limit[0].name
        while name in taken:
            name += "_"
        variable = sympy.Symbol(name)
        pieces = body.subs(limit[0], variable), variable, *limit[1:]
        return f"integral({', '.join(map(self.text, pieces))})"

    def _function(self, part: Expression) -> str:
        kind = type(part).__name__
        if isinstance(part, AppliedUndef):
            self.called[kind] = None
            return f"{quote(kind)}({', '.join(map(self.text, part.args))})"
        if kind in _NAMES:
            return f"{_NAMES[kind]}({', '.join(map(self.text, part.args))})"
        if kind in _JOINTS:
            return _JOINTS[kind].join(map(self._operand, part.args))
        if kind in _REWRITES:
            return _REWRITES[kind].format(*map(self._operand, part.args))
        hint = "; write an impulse as an event, such as 'at 1: x += its weight'" * (
            kind == "DiracDelta"
        )
        raise ModelError(f"a model cannot hold {part}{hint}")
