"""Sorts statements by what they declare, and checks that each name has one meaning."""

from __future__ import annotations

from collections.abc import Sequence

from pyide.errors import LimitError, suggestion
from pyide.model.graph import FUNCTIONS
from pyide.model.printer import format_expression
from pyide.model.syntax import (
    Call,
    Chain,
    Equation,
    EventRule,
    Expression,
    Inputs,
    Integral,
    Keyword,
    Name,
    Place,
    Statement,
    parts,
)

MAX_STATES = 200_000
MAX_ARGUMENTS = 1000

ALIASES = {f"arc{name[1:]}": name for name in FUNCTIONS if name[0] == "a" and name != "abs"}
ALIASES["arctan2"] = "atan2"
OF_TWO_ARGUMENTS = ("atan2", "gammainc", "mod")
BUILT_IN = frozenset([*FUNCTIONS, *OF_TWO_ARGUMENTS, *ALIASES, "min", "max"])


class Declarations:
    """The tables are in order of definition. States are keyed by (name, primes)."""

    def __init__(self, statements: Sequence[Statement]) -> None:
        self.places: dict[str, Place] = {}
        self.equations: dict[str, Equation] = {}
        self.states: dict[tuple[str, int], int] = {}
        self.values: dict[str, Expression] = {}
        self.definitions: dict[str, Expression] = {}
        self.functions: dict[str, tuple[tuple[Name | Keyword, ...], Expression]] = {}
        self.inputs: list[str] = []
        self.histories: dict[tuple[str, int], Equation] = {}
        self.initials: dict[tuple[str, int], Equation] = {}
        self.starts: list[Expression] = []
        self.events = [each for each in statements if isinstance(each, EventRule)]

        calls = []
        for statement in statements:
            match statement:
                case Inputs(names=names):
                    for name in names:
                        self._declare(name, primes_allowed=False)
                        self.inputs.append(name.name)
                case Equation(left=Name() as name):
                    self._assignment(name, statement)
                case Equation(left=Call() as call):
                    calls.append((call, statement))
        for call, statement in calls:
            self._call(call, statement)
        for key, right in list(self.definitions.items()):
            if self.is_number(right):
                self.values[key] = self.definitions.pop(key)

    def is_number(self, expression: Expression) -> bool:
        """Whether the expression names nothing but pi, inf and built-in functions."""
        called: Name | None = None
        for part in parts(expression):
            match part:
                case Keyword(word="t") | Integral():
                    return False
                case Call(callee=callee) if self.is_built_in(callee.name):
                    called = callee
                case Name() if part is not called:
                    return False
        return True

    def is_built_in(self, name: str) -> bool:
        return name in BUILT_IN and name not in self.places

    def _declare(self, name: Name, primes_allowed: bool) -> None:
        if name.name in self.places:
            raise name.place.error(
                f"{name.name!r} is already defined on line {self.places[name.name].line}"
                + (f"; write its value at the start as {name.name}(0) = ..."
                   if name.name in self.equations and not name.primes else "")
            )  # fmt: skip
        if name.primes and not primes_allowed:
            raise name.place.error(
                f"{name.name!r} is not a state; write a state's equation as {name.spelling} = ..."
            )
        self.places[name.name] = name.place

    def _assignment(self, name: Name, statement: Equation) -> None:
        self._declare(name, primes_allowed=True)
        if name.primes:
            self.equations[name.name] = statement
            for primes in range(name.primes):
                self.states[name.name, primes] = len(self.states)
            if len(self.states) > MAX_STATES:
                raise LimitError(f"a model may have {MAX_STATES:,} states at most")
        else:
            self.definitions[name.name] = statement.right

    def _call(self, call: Call, statement: Equation) -> None:
        name, key = call.callee, (call.callee.name, call.callee.primes)
        match call.args:
            case (Chain(operators=("<" | "<=",), operands=(Keyword(word="t"), start)),):
                table, what = self.histories, "a history"
                if name.name in self.definitions and not name.primes:
                    self._condition(table, what, name, start, statement)
                    return
            case (start,) if name.name in self.equations or not isinstance(start, Name | Keyword):
                table, what = self.initials, "a value at the start"
            case _:
                self._function(call, statement.right)
                return
        if key not in self.states:
            hint = suggestion(name.name, self.equations)
            if name.name in self.equations:
                hint = "; it follows from the equation and the history"
            raise name.place.error(
                f"{name.spelling!r} is not a state, so it cannot have {what}"
                + (hint or f"; give it an equation, {name.spelling}' = ...")
            )
        self._condition(table, what, name, start, statement)

    def _condition(
        self,
        table: dict[tuple[str, int], Equation],
        what: str,
        name: Name,
        start: Expression,
        statement: Equation,
    ) -> None:
        earlier = table.setdefault((name.name, name.primes), statement)
        if earlier is not statement:
            raise name.place.error(
                f"{name.spelling!r} already has {what}, on line {earlier.place.line}"
            )
        self.starts.append(start)

    def _function(self, call: Call, body: Expression) -> None:
        self._declare(call.callee, primes_allowed=False)
        if len(call.args) > MAX_ARGUMENTS:
            raise LimitError(
                f"line {call.place.line}: a function may have {MAX_ARGUMENTS:,} arguments at most"
            )
        arguments: dict[Name | Keyword, None] = {}
        for argument in call.args:
            match argument:
                case Name(primes=0) | Keyword(word="t") if argument not in arguments:
                    arguments[argument] = None
                case _:
                    raise argument.place.error(
                        f"the arguments of a function are distinct names, "
                        f"which {format_expression(argument)!r} is not"
                    )
        self.functions[call.callee.name] = (tuple(arguments), body)
