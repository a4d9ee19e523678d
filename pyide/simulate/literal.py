"""Evaluates a model as written, in mpmath. The graph will not do: it folds 1/3 to a double."""

from __future__ import annotations

import contextlib
import operator
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from pyide.compiler.integrands import is_singular, varying, with_age
from pyide.concurrency import ProcessLock
from pyide.errors import OptionError, suggestion
from pyide.model import Model, syntax
from pyide.model.declarations import ALIASES, Declarations
from pyide.model.graph import Graph, Op, walk

Real = Any  # an mpmath.mpf
Vector = NDArray[np.object_]
Scope = Mapping[str | None, Any]  # None holds the time, and "" the current state if it is at hand

_OPERATORS: dict[str, Callable[[Real, Real], Real]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "<": operator.lt, "<=": operator.le, ">": operator.gt,
    ">=": operator.ge, "==": operator.eq, "!=": operator.ne, "%": operator.mod,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Real]] = {  # those that mpmath lacks, or defines otherwise
    "abs": abs,
    "min": min,
    "max": max,
    "mod": operator.mod,
    "lgamma": lambda x: mpmath.loggamma(x).real,
    "gammainc": lambda a, x: mpmath.gammainc(a, 0, x, regularized=True),
}
_SMOOTH = (
    Op.ADD,
    Op.SUB,
    Op.MUL,
    Op.DIV,
    Op.POW,
    Op.GAMMAINC,
    Op.NEG,
    Op.VARIABLE,
    Op.AGE,
    Op.INPUT,
    Op.INTEGRAL,
)


_PRECISION_LOCK = ProcessLock()


@contextlib.contextmanager
def precision(digits: int) -> Iterator[None]:
    """Work in so many digits, one thread at a time.

    mpmath has one precision for the whole process. A context of our own would not do, since the
    user's inputs call mpmath's functions and must get these digits too.
    """
    with _PRECISION_LOCK, mpmath.workdps(digits):
        yield


def exact(number: Any) -> Real:
    """A float stands for the short decimal that prints it, so that 0.1 is a tenth."""
    if isinstance(number, Fraction):
        return mpmath.mpf(number.numerator) / number.denominator
    if isinstance(number, np.floating):
        return mpmath.mpf(str(number))
    return mpmath.mpf(repr(float(number)) if isinstance(number, float | np.number) else number)


def _check_reach(model: Model, inputs: Mapping[str, Any]) -> None:
    system = model._system
    lacking = "events" if system.events else None
    if any(
        type(source).__module__.startswith("scipy") or not callable(source)
        for source in inputs.values()
    ):
        lacking = "splines, which hold doubles; pass a function of mpmath numbers"
    for node in walk(Graph().rewrite([state.rate for state in system.states], with_age)):
        if node.op is Op.INPUT and any(node.value[1]):
            lacking = "derivatives of inputs"
        if node.op is not Op.INTEGRAL:
            continue
        if is_singular(node) or any(x.op is Op.CONSTANT and np.isinf(x.value) for x in node.args):
            lacking = "singular or infinite integrals"
        for x in varying(node.args[:1], node.level):
            plain = x.op is Op.PAST and x.args[0].op is Op.VARIABLE and not x.value[1]
            function = x.op is Op.FUNCTION and x.value not in ("abs", "sign", "floor", "ceil")
            if not (plain or function or x.op in _SMOOTH):
                lacking = "integrands that are piecewise, delayed or hold derivatives"
    if lacking:
        raise OptionError(f"digits is not available with {lacking}")


class Literal:
    """The integrator supplies `stored` and `integrate`."""

    stored: Callable[[Real], Vector]
    integrate: Callable[[Callable[[Real], Real], Real, Real], Real]

    def __init__(
        self, model: Model, params: Mapping[str, Any], inputs: Mapping[str, Any], start: Real
    ):
        _check_reach(model, inputs)
        self.model = model
        self.bits = mpmath.mp.prec
        self.declared = declared = Declarations(model._statements)
        self.names = [*model.states, *declared.definitions, *model.parameters]
        self.inputs = inputs
        self.start = start
        self.in_history: set[str] = set()  # the inputs whose histories are being evaluated
        self.numbers = {name: self.value(right, {}) for name, right in declared.values.items()}
        self.numbers |= {name: exact(value) for name, value in params.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "declared"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, declared=Declarations(state["model"]._statements))

    def initial_values(self) -> Vector:
        return np.array([self._initial(key) for key in self.declared.states], dtype=object)

    def _initial(self, key: tuple[str, int]) -> Real:
        if key in self.declared.initials:
            return self.value(self.declared.initials[key].right, {None: self.start})
        return self.history(*key, self.start)

    def rates(self, t: Real, y: Vector) -> Vector:
        if mpmath.mp.prec != self.bits:
            raise OptionError(
                "mpmath's precision was changed during the solve, by an input or by another "
                "thread; leave mpmath.mp alone until the solve has ended"
            )
        scope: Scope = {None: t, "": y}
        return np.array(
            [self._name(name, primes + 1, scope) for name, primes in self.declared.states]
        )

    def observe(self, spelling: str, t: Real) -> Real:
        if spelling not in self.names:
            hint = suggestion(spelling, self.names)
            raise OptionError(f"{spelling!r} is not a state, definition or parameter{hint}")
        name = spelling.rstrip("'")
        return self._name(name, len(spelling) - len(name), {None: t})

    def value(self, expression: syntax.Expression, scope: Scope) -> Real:
        match expression:
            case syntax.Number(value=number):
                return exact(number)
            case syntax.Keyword(word=word):
                return scope[None] if word == "t" else +getattr(mpmath, word)
            case syntax.Name(name=name, primes=primes):
                return scope[name] if name in scope else self._name(name, primes, scope)
            case syntax.Call(callee=callee, args=args):
                return self._call(callee, [self.value(arg, scope) for arg in args], scope)
            case syntax.Prefix(operator=sign, operand=operand):
                number = self.value(operand, scope)
                return -number if sign == "-" else mpmath.mpf(not number)
            case syntax.Integral(body=body, variable=variable, lower=lower, upper=upper):
                return self.integrate(
                    lambda s: self.value(body, {**scope, variable.name: s}),
                    self.value(lower, scope),
                    self.value(upper, scope),
                )
            case syntax.Choice(conditions=conditions, values=values):
                taken = (
                    x
                    for test, x in zip(conditions, values, strict=False)
                    if self.value(test, scope)
                )
                return self.value(next(taken, values[-1]), scope)
            case syntax.Chain():
                return self._chain(expression, scope)

    def _chain(self, chain: syntax.Chain, scope: Scope) -> Real:
        operands = (self.value(operand, scope) for operand in chain.operands)
        if chain.operators[0] in ("and", "or"):
            return mpmath.mpf((all if chain.operators[0] == "and" else any)(operands))
        left, compares = next(operands), syntax.PRECEDENCE[chain.operators[0]] == syntax.COMPARISON
        for sign, right in zip(chain.operators, operands, strict=True):
            result = _OPERATORS[sign](left, right)
            if compares and not result:
                return mpmath.mpf(0)
            left = right if compares else result
        return mpmath.mpf(1 if compares else left)

    def _name(self, name: str, primes: int, scope: Scope) -> Real:
        """A name at the time of the scope."""
        declared, t = self.declared, scope.get(None)
        if name in self.numbers:
            return self.numbers[name]
        if primes and name not in declared.equations:
            raise OptionError(f"digits is not available with the derivative of {name!r}")
        if name in self.inputs:
            if (name, 0) in declared.histories and t < self.start and name not in self.in_history:
                return self._input_history(name, t)
            return exact(self.inputs[name](t))
        now = {key: scope[key] for key in (None, "") if key in scope}
        if "" not in now and t < self.start and (name, 0) in declared.histories:
            return self.history(name, primes, t)
        if (name, primes) in declared.states:
            if "" not in now and t == self.start:
                return self._initial((name, primes))
            return (now[""] if "" in now else self.stored(t))[declared.states[name, primes]]
        return self.value(declared.definitions.get(name) or declared.equations[name].right, now)

    def _input_history(self, name: str, t: Real) -> Real:
        """Inside its own history an input is the function that was passed."""
        self.in_history.add(name)
        try:
            return self.history(name, 0, t)
        finally:
            self.in_history.remove(name)

    def history(self, name: str, primes: int, t: Real) -> Real:
        if (name, primes) in self.declared.histories:
            return self.value(self.declared.histories[name, primes].right, {None: t})
        return mpmath.diff(lambda x: self.history(name, primes - 1, x), t, direction=-1)

    def _call(self, callee: syntax.Name, args: list[Real], scope: Scope) -> Real:
        name = callee.name
        if name in self.declared.functions:
            if callee.primes:
                raise OptionError(f"digits is not available with the derivative of {name!r}")
            arguments, body = self.declared.functions[name]
            inner = {key: scope[key] for key in (None, "") if key in scope}
            for argument, number in zip(arguments, args, strict=True):
                if isinstance(argument, syntax.Keyword):
                    inner.pop("", None)
                inner[argument.name if isinstance(argument, syntax.Name) else None] = number
            return self.value(body, inner)
        if name in self.inputs and len(args) > 1:
            return exact(self.inputs[name](*args))
        if name in self.declared.places:
            return self._name(
                name, callee.primes, scope if args[0] is scope[None] else {None: args[0]}
            )
        return mpmath.mpf((_FUNCTIONS.get(name) or getattr(mpmath, ALIASES.get(name, name)))(*args))
