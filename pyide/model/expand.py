"""Written expressions to graph nodes: names are looked up, functions and definitions expanded."""

from __future__ import annotations

import functools
import graphlib
import math
from collections.abc import Callable, Mapping

from pyide.errors import LimitError, excerpt, warn
from pyide.model.advice import SELF_REFERENCE, for_unknown_call, misspelling
from pyide.model.declarations import ALIASES, BUILT_IN, OF_TWO_ARGUMENTS, Declarations
from pyide.model.derivatives import Differentiator, MovingJump
from pyide.model.graph import WORTH_COUNTING, Graph, Node, Op, variable_bit
from pyide.model.rehearsal import rehearse
from pyide.model.syntax import (
    PRECEDENCE,
    SUM,
    Call,
    Chain,
    Choice,
    Expression,
    Integral,
    Keyword,
    Name,
    Number,
    Place,
    Prefix,
    parts,
)

_ARITHMETIC: dict[str, Callable[[Node, Node], Node]] = {
    "+": Node.__add__,
    "-": Node.__sub__,
    "*": Node.__mul__,
    "/": Node.__truediv__,
    "^": Node.__pow__,
    "%": Node.__mod__,
}
_TIME = ""  # the key in a scope of an argument called t; no name is empty
Scope = Mapping[str, Node]

# Expansion may grow with the text, but a few lines must not cost minutes.
FREE_OPERATIONS = 200_000
OPERATIONS_PER_PART = 50
MAX_OPERATIONS = 3_000_000


class Expander:
    """Expands every definition and function once, those that others need first.

    A function is kept as a template over placeholder parameters, whose names are tuples.
    """

    def __init__(self, graph: Graph, declared: Declarations, start: Node | None) -> None:
        self.graph = graph
        self.declared = declared
        self.start = start
        self.free: dict[str, Place] = {}  # names that are used and never defined
        self.arities = dict.fromkeys(declared.inputs, 0)
        self.called: set[str] = set()
        self.expanded: dict[str, Node] = {}
        self.results: dict[tuple[object, ...], Node] = {}  # of calls and integrals
        self.input_histories: dict[str, Node] = {}
        self.calculus = Differentiator(graph, declared)
        self.order: list[str] = []  # in which the definitions and functions are expanded
        self.parts = self.operations = 0
        self.place = Place(1, 1)  # of the latest call
        graph.charge = self._charge

    def _charge(self, operations: int) -> None:
        before, self.operations = self.operations, self.operations + operations
        _check_cost(self.operations, self.parts, self.place)
        if before <= WORTH_COUNTING < self.operations:
            rehearse(self.declared, self.order, _check_cost)

    def _once(self, key: tuple[object, ...], build: Callable[[], Node]) -> Node:
        if key not in self.results:
            self.results[key] = build()
        return self.results[key]

    def expand_declarations(self) -> None:
        declared = self.declared
        inputs = [name for name in declared.inputs if (name, 0) in declared.histories]
        used = {name: self._used(name) for name in (*declared.definitions, *declared.functions)}
        # Inside its own history an input is the function that was passed, as in u(t < 0) = u(0).
        used |= {name: _free_names(declared.histories[name, 0].right) - {name} for name in inputs}
        needs = {name: sorted(used.keys() & others) for name, others in used.items()}
        try:
            self.order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as cycle:
            names = cycle.args[1][::-1]
            raise declared.places[names[0]].error(
                f"{names[0]!r} refers to itself ({excerpt(' -> '.join(names), 200)}); "
                + SELF_REFERENCE
            ) from None
        for name in self.order:
            if name in declared.definitions:
                self.expanded[name] = self._with_history(name)
            elif name in self.arities:
                self.input_histories[name] = self.expand(declared.histories[name, 0].right)
            else:
                arguments, body = declared.functions[name]
                scope = {
                    argument.name if isinstance(argument, Name) else _TIME: self._slot(name, k)
                    for k, argument in enumerate(arguments)
                }
                self.expanded[name] = self.expand(body, scope)

    def _slot(self, function: str, position: int) -> Node:
        return self.graph.node(Op.PARAMETER, (), (function, position))

    def _used(self, name: str) -> set[str]:
        declared = self.declared
        arguments, body = declared.functions.get(name) or ((), declared.definitions[name])
        used = _free_names(body) - {each.name for each in arguments if isinstance(each, Name)}
        if (name, 0) in declared.histories:
            used |= _free_names(declared.histories[name, 0].right)
        return used

    def expand(self, expression: Expression, scope: Scope | None = None) -> Node:
        graph, scope = self.graph, scope or {}
        self.parts += 1
        match expression:
            case Number(value=value):
                return graph.constant(value)
            case Keyword(word="t"):
                return scope.get(_TIME, graph.time)
            case Keyword(word=word):
                return graph.constant(math.pi if word == "pi" else math.inf)
            case Name():
                return self._bare(expression, scope)
            case Call(callee=callee, args=args):
                return self._call(callee, [self.expand(arg, scope) for arg in args], scope)
            case Integral():
                return self._integral(expression, scope)
            case Prefix(operator="-", operand=operand):
                return -self.expand(operand, scope)
            case Prefix(operand=operand):
                return graph.apply(Op.NOT, self.condition(operand, scope))
            case Chain():
                return self._chain(expression, scope)
            case Choice(conditions=conditions, values=values):
                tests = [self.condition(condition, scope) for condition in conditions]
                *choices, result = [self.expand(value, scope) for value in values]
                for test, choice in zip(reversed(tests), reversed(choices), strict=True):
                    result = graph.choose(test, choice, result)
                return result

    def condition(self, expression: Expression, scope: Scope | None = None) -> Node:
        """The expression as 0 or 1."""
        node = self.expand(expression, scope)
        match expression:
            case Chain(operators=operators) if PRECEDENCE[operators[0]] < SUM:
                return node
        if node.op in (Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.NOT):
            return node
        return self._compare("!=", node, self.graph.zero)

    def _chain(self, chain: Chain, scope: Scope) -> Node:
        graph, first = self.graph, chain.operators[0]
        if first in ("and", "or"):
            tests = [self.condition(operand, scope) for operand in chain.operands]
        else:
            operands = [self.expand(operand, scope) for operand in chain.operands]
            if first in _ARITHMETIC:
                result = operands[0]
                for operator, operand in zip(chain.operators, operands[1:], strict=True):
                    result = _ARITHMETIC[operator](result, operand)
                return result
            tests = list(map(self._compare, chain.operators, operands, operands[1:]))
        result = tests[-1]
        for test in reversed(tests[:-1]):
            result = graph.choose(test, *((1.0, result) if first == "or" else (result, 0.0)))
        return result

    def _compare(self, operator: str, a: Node, b: Node) -> Node:
        if operator == "!=":
            return self.graph.apply(Op.NOT, self._compare("==", a, b))
        if operator[0] == ">":
            a, b = b, a
        op = Op.EQUAL if operator == "==" else Op.LESS_EQUAL if "=" in operator else Op.LESS
        return self.graph.apply(op, a, b)

    def _integral(self, integral: Integral, scope: Scope) -> Node:
        lower, upper = self.expand(integral.lower, scope), self.expand(integral.upper, scope)
        name = integral.variable.name
        with self.graph.variable() as variable:
            body = self.expand(integral.body, {**scope, name: variable})
            if body.uses and not body.uses & variable_bit(variable.level):
                line, column = integral.place
                warn(
                    f"line {line}, column {column}: the integrand does not hold its variable "
                    f"{name!r}; a bare x is x(t), so write x({name}) to integrate its past"
                )
            self.place, args = integral.place, (body, variable, lower, upper)
            return self._once(args, lambda: self.graph.integral(*args))

    def _bare(self, name: Name, scope: Scope) -> Node:
        declared = self.declared
        if name.name in scope:
            _refuse_primes(name, "an argument or an integration variable")
            return scope[name.name]
        if name.name in declared.places and name.name not in declared.values:
            if name.name in declared.functions:
                raise name.place.error(
                    f"{name.name!r} is a function; give it arguments, as in {name.name}(t)"
                )
            return self._call(name, [scope.get(_TIME, self.graph.time)], scope)
        if name.primes:
            known = () if name.name in declared.values else declared.equations
            _refuse_primes(name, "a parameter" + misspelling(name.name, known))
        if name.name not in declared.values:
            self.free[name.name] = min(name.place, self.free.get(name.name, name.place))
        return self.graph.parameter(name.name)

    def _call(self, callee: Name, args: list[Node], scope: Scope) -> Node:
        graph, declared, name = self.graph, self.declared, callee.name
        if name in scope or name in declared.values:
            raise callee.place.error(
                f"{name!r} is a number here, not a function; to multiply, write {name}*(...)"
                + ", and to call the built-in function, rename the number" * (name in BUILT_IN)
            )
        if name in declared.equations:
            return self._state(callee, args)
        if name in self.arities:
            return self._input(callee, args)
        if name in declared.definitions:
            _check_count(callee, args, 1)
            return self._instance(callee, self.expanded[name], {graph.time: args[0]})
        if name in declared.functions:
            if len(args) > 1:
                _refuse_primes(callee, "a function of several arguments")
            _check_count(callee, args, len(declared.functions[name][0]))
            self.called.add(name)
            slots = {self._slot(name, k): arg for k, arg in enumerate(args)}
            return self._instance(callee, self.expanded[name], slots)
        if name not in BUILT_IN:
            callables = [other for other in declared.places if other not in declared.values]
            raise callee.place.error(
                f"{name!r} is called but is not a state, a function or an input"
                + for_unknown_call(name, BUILT_IN, callables)
            )
        _refuse_primes(callee, "built in")
        if name in ("min", "max"):
            _check_count(callee, args, max(2, len(args)))
            return functools.reduce(functools.partial(graph.apply, Op[name.upper()]), args)
        name = ALIASES.get(name, name)
        _check_count(callee, args, 2 if name in OF_TWO_ARGUMENTS else 1)
        match name:
            case "mod":
                return args[0] % args[1]
            case "atan2":
                return graph.apply(Op.ATAN2, *args)
            case "gammainc":
                return graph.apply(Op.GAMMAINC, *args, value=0)
        return graph.function(name, args[0])

    def _instance(self, callee: Name, template: Node, arguments: Mapping[Node, Node]) -> Node:
        """A template, differentiated once for each prime, with arguments in place of its leaves."""
        self.place = callee.place

        def differentiate() -> Node:
            try:
                return self.calculus.derivative(template, next(iter(arguments)), callee.primes)
            except MovingJump:
                raise callee.place.error(
                    f"{callee.spelling} is the derivative of an integral through which a jump may "
                    "move, which is not supported; split the integral where its kernel jumps, and "
                    "read states as x(s)"
                ) from None

        def substitute() -> Node:
            node = self._once((callee.name, callee.primes), differentiate)
            if all(leaf is argument for leaf, argument in arguments.items()):
                return node
            return self.graph.substitute([node], arguments)[0]

        return self._once((callee.name, callee.primes, *arguments.values()), substitute)

    def _state(self, callee: Name, args: list[Node]) -> Node:
        _check_count(callee, args, 1)
        for order in (0, 1):
            index = self.declared.states.get((callee.name, callee.primes - order))
            if index is not None:
                return self.graph.past(index, order, args[0])
        raise callee.place.error(
            f"{callee.spelling} is a higher derivative than the equation of {callee.name!r} gives"
        )

    def _input(self, callee: Name, args: list[Node]) -> Node:
        if len(args) > 2:
            raise callee.place.error("an input takes one argument or, as a kernel, two")
        _check_count(callee, args, self.arities[callee.name] or len(args))
        if len(args) == 2:
            _refuse_primes(callee, "a function of two arguments")
        self.arities[callee.name] = len(args)
        graph, history = self.graph, self.input_histories.get(callee.name)
        node = graph.node(Op.INPUT, tuple(args), (callee.name, (callee.primes,) * len(args)))
        if history is None or self.start is None:
            return node
        if len(args) == 2:
            raise callee.place.error(f"{callee.name!r} has a history, so it takes one argument")
        before = self._instance(callee, history, {graph.time: args[0]})
        return graph.choose(graph.apply(Op.LESS, args[0], self.start), before, node)

    def _with_history(self, name: str) -> Node:
        """A definition at any time, since whatever holds it may be read in the past."""
        graph, node = self.graph, self.expand(self.declared.definitions[name])
        if (name, 0) not in self.declared.histories or self.start is None:
            return node
        history = self.expand(self.declared.histories[name, 0].right)
        return graph.choose(graph.apply(Op.LESS, graph.time, self.start), history, node)


def _check_cost(operations: int, parts: int, place: Place) -> None:
    allowed = min(FREE_OPERATIONS + OPERATIONS_PER_PART * parts, MAX_OPERATIONS)
    if operations > allowed:
        raise LimitError(
            f"line {place.line}: expanding the functions, definitions and integrals takes "
            f"more than {allowed:,} operations, out of all proportion to the text; "
            "nest them less deeply"
        )


def _free_names(expression: Expression) -> set[str]:
    """The names in an expression, apart from integration variables."""
    names: set[str] = set()
    inside: set[int] = set()
    for part in parts(expression):
        if id(part) in inside:
            continue
        if isinstance(part, Integral):
            names |= _free_names(part.body) - {part.variable.name}
            inside.update(map(id, parts(part.body)))
        elif isinstance(part, Name):
            names.add(part.name)
    return names


def _refuse_primes(name: Name, what: str) -> None:
    if name.primes:
        raise name.place.error(f"{name.spelling} has no meaning, because {name.name!r} is {what}")


def _check_count(callee: Name, args: list[Node], count: int) -> None:
    if len(args) != count:
        plural = "s" * (count != 1)
        raise callee.place.error(f"{callee.name!r} takes {count} argument{plural}, not {len(args)}")
