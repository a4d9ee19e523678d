"""Sorts statements by what they declare, and checks that each name has one meaning."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pyide.errors import LimitError
from pyide.model.advice import SELF_REFERENCE, either, misspelling
from pyide.model.graph import FUNCTIONS, STEPWISE
from pyide.model.lexer import MAX_CHARACTERS
from pyide.model.printer import format_expression
from pyide.model.source import TYPOGRAPHY
from pyide.model.syntax import (
    PRECEDENCE,
    SUM,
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
    Place,
    Prefix,
    Statement,
    parts,
)

MAX_STATES = 200_000
MAX_ARGUMENTS = 1000

ALIASES = {f"arc{name[1:]}": name for name in FUNCTIONS if name[0] == "a" and name != "abs"}
ALIASES["arctan2"] = "atan2"
OF_TWO_ARGUMENTS = ("atan2", "gammainc", "mod")
BUILT_IN = frozenset([*FUNCTIONS, *OF_TWO_ARGUMENTS, *ALIASES, "min", "max"])

# The primes on the left side of an equation, of which each stands for a state.
_PRIMES = re.compile(r"(?<![^\n\r])[ \t]*+(?:\w++|`[^`\n]*+`)[ \t]*+('++)[ \t]*+=(?!=)")


def check_state_count(text: str) -> None:
    """Refuse too many states before the text is parsed, which takes far longer than to count."""
    if MAX_STATES < len(text) <= MAX_CHARACTERS:
        plain = text.translate(TYPOGRAPHY)
        if plain.count("'") > MAX_STATES and sum(map(len, _PRIMES.findall(plain))) > MAX_STATES:
            raise _too_many_states()


def _too_many_states() -> LimitError:
    return LimitError(f"a model may have {MAX_STATES:,} states at most")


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
        self.slopes: dict[tuple[str, int], Equation] = {}  # y'(0), where y' is no state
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

    def is_continuous(self, state: tuple[str, int]) -> bool:
        """Whether the text alone shows that a state never jumps, in its history or after it."""
        name, primes = state
        targets = (action.target for event in self.events for action in event.actions)
        if any((target.name, target.primes) == state for target in targets):
            return False
        if state not in self.histories:
            return not any((name, lower) in self.histories for lower in range(primes))
        written = parts(self.histories[state].right)
        return state not in self.initials and not any(map(self._may_jump, written))

    def _may_jump(self, part: Expression) -> bool:
        match part:
            case Chain(operators=operators):
                return PRECEDENCE[operators[0]] < SUM or "%" in operators
            case Name(name=name) if name in self.places:
                return name not in self.values
            case Name(name=name):
                return ALIASES.get(name, name) in (*STEPWISE, "mod", "atan2")
            case Prefix(operator=operator):
                return operator == "not"
        return isinstance(part, Choice)

    def _declare(self, name: Name, primes_allowed: bool) -> None:
        if name.name in self.places:
            raise name.place.error(
                f"{name.name!r} is already defined on line {self.places[name.name].line}"
                + (f"; if this is its value at the start, write {name.name}(0) = ..."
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
                raise _too_many_states()
        else:
            self.definitions[name.name] = statement.right

    def _call(self, call: Call, statement: Equation) -> None:
        name, key = call.callee, (call.callee.name, call.callee.primes)
        match call.args:
            case (Chain(operators=("<" | "<=",), operands=(Keyword(word="t"), start)),):
                table, what = self.histories, "a history"
                if not name.primes and (name.name in self.definitions or name.name in self.inputs):
                    self._condition(table, what, name, start, statement)
                    return
            case (start,) if name.name in self.equations or not isinstance(start, Name | Keyword):
                table, what = self.initials, "a value at the start"
                if key not in self.states and (name.name, name.primes - 1) in self.states:
                    self._condition(self.slopes, what, name, start, statement)
                    return
            case _:
                self._function(call, statement.right)
                return
        if key not in self.states:
            raise name.place.error(
                f"{name.spelling!r} is not a state, so it cannot have {what}"
                + self._why_no_condition(name)
            )
        self._condition(table, what, name, start, statement)

    def _why_no_condition(self, name: Name) -> str:
        if name.name in self.equations:
            return "; it follows from the equation and the history"
        function = self.functions.get(name.name)
        body = function[1] if function else self.definitions.get(name.name)
        if body and any(isinstance(x, Name) and x.name == name.name for x in parts(body)):
            return f"; it refers to itself, and {SELF_REFERENCE}"
        if function:
            return (
                f"; it is a function, since line {self.places[name.name].line} gives it arguments"
            )
        if name.name in self.places:
            return (
                f"; {name.name!r} is defined on line {self.places[name.name].line}, and can only "
                f"be given other values before the start, as {name.name}(t < 0) = ..."
            )
        remedy = f"give it an equation, {name.spelling}' = ..."
        return either(misspelling(name.name, self.equations), remedy)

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
