"""Statements to a System: what each expression may hold, and what it finally stands for."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType

from pyide.errors import ModelError, warn
from pyide.model.advice import either, misspelling
from pyide.model.declarations import Declarations
from pyide.model.derivatives import MovingJump
from pyide.model.expand import Expander
from pyide.model.graph import (
    USES_ANY_TIME,
    USES_PAST,
    USES_SOLUTION,
    Graph,
    Node,
    Op,
    rounded,
    walk,
)
from pyide.model.parser import MAX_PRIMES
from pyide.model.printer import format_expression
from pyide.model.syntax import EventRule, Expression, Name, Statement
from pyide.model.system import Event, State, System

MOST_WARNINGS = 5


def resolve(statements: Sequence[Statement]) -> System:
    declared = Declarations(statements)
    resolver = _Resolver(declared)
    if not declared.equations and not declared.definitions and not declared.values:
        fault = "has only functions and inputs" if declared.places else "is empty"
        raise ModelError(f"the model {fault}; write an equation such as x' = -x", 1, 1)
    return resolver.system()


class _Resolver:
    def __init__(self, declared: Declarations) -> None:
        self.declared = declared
        self.graph = Graph()
        self.expander = Expander(self.graph, declared, None)
        self.expander.start = self.start = self._start()
        self.expander.expand_declarations()
        self.keys = list(declared.states)
        self.written = self._written_rates()
        self.rates: dict[Node, Node] = {}
        self._settle_rates(self.written.values())

    def system(self) -> System:
        declared, expander = self.declared, self.expander
        histories = {key: self._history(key) for key in declared.histories}
        initials = self._initials(histories)
        states = tuple(
            State(
                name=name + "'" * primes,
                rate=self.rates[self.graph.past(index, 1, self.graph.time)],
                history=histories.get((name, primes)),
                initial=initials.get((index, 0)),
                slope=initials.get((index, 1)),
                derivative_of=index - 1 if primes else None,
                place=declared.places[name],
            )
            for (name, primes), index in declared.states.items()
        )
        events = tuple(self._event(rule) for rule in declared.events)
        written = [expander.expanded[name] for name in declared.definitions]
        definitions = dict(zip(declared.definitions, self._all_now(written), strict=True))
        parameters: dict[str, float | None] = {
            name: self._number(value, repr(name)) for name, value in declared.values.items()
        }
        parameters.update(dict.fromkeys(sorted(expander.free, key=expander.free.__getitem__)))
        for name in [x for x in declared.functions if x not in expander.called][:MOST_WARNINGS]:
            line, column = declared.places[name]
            hint = misspelling(name, declared.equations)
            warn(f"line {line}, column {column}: the function {name!r} is never used{hint}")
        self.graph.charge = int  # the graph outlives the expander
        return System(
            graph=self.graph,
            states=states,
            parameters=MappingProxyType(parameters),
            definitions=MappingProxyType(definitions),
            inputs=MappingProxyType(expander.arities),
            continuous_inputs=frozenset(expander.calculus.continuous_inputs),
            events=events,
            start=self.start,
            places=MappingProxyType(expander.free | declared.places),
        )

    def _number(self, expression: Expression, what: str) -> float:
        node = self.expander.expand(expression)
        if node.op is not Op.CONSTANT:
            (node,) = node.graph.rewrite([node], rounded)
        if node.op is not Op.CONSTANT:
            raise expression.place.error(
                f"{what} is not a number: {format_expression(expression)} is undefined or overflows"
            )
        return float(node.value)

    def _start(self) -> Node | None:
        declared, start = self.declared, None
        for written in declared.starts:
            if isinstance(written, Name):
                valid = written.name in declared.values or written.name not in declared.places
            else:
                valid = declared.is_number(written) and math.isfinite(self._number(written, "this"))
            if not valid:
                raise written.place.error(
                    "the start is a finite number or a parameter, as in x(0) = 1 or x(t < t0) = 1"
                )
            node = self.expander.expand(written)
            if start is not None and node is not start:
                first = declared.starts[0]
                raise written.place.error(
                    f"the start is {format_expression(written)} here but {format_expression(first)}"
                    f" on line {first.place.line}; it must be the same on every line"
                )
            start = node
        return start

    def _written_rates(self) -> dict[Node, Node]:
        """The right sides, keyed by the bare derivative that each stands for."""
        graph, declared = self.graph, self.declared
        written = {}
        for (name, primes), index in declared.states.items():
            if (name, primes + 1) in declared.states:
                rate = graph.past(index + 1, 0, graph.time)
            else:
                rate = self.expander.expand(declared.equations[name].right)
            written[graph.past(index, 1, graph.time)] = rate
        return written

    def _settle_rates(self, users: Iterable[Node]) -> None:
        """Bring `rates` up to date, with the higher derivatives that these nodes hold."""
        graph, pending = self.graph, list(users)
        while pending:
            reads = [x for x in walk(pending, _towards_past) if x.op is Op.PAST]
            pending = []
            for read in reads:
                state, order = read.value
                if order > 1 and read.args[0] is not graph.time:
                    raise self._fault(read, "is read in the past, where only the derivative that "
                                      "its equation gives is kept")  # fmt: skip
                if order > MAX_PRIMES:
                    raise self._circular(graph.past(state, 1, graph.time))
                for higher in range(2, order + 1):
                    if (key := graph.past(state, higher, graph.time)) not in self.written:
                        pending.append(self._next_rate(key))
                        self.written[key] = pending[-1]
        if len(self.rates) < len(self.written):
            self.rates = self._eliminate(self.written, self._circular)

    def _next_rate(self, key: Node) -> Node:
        graph, (state, order) = self.graph, key.value
        lower = self.written[graph.past(state, order - 1, graph.time)]
        try:
            return self.expander.calculus.derivative(lower, graph.time)
        except MovingJump:
            raise self._fault(
                key, "needs the derivative of an integral through which a jump may move"
            ) from None

    def _circular(self, derivative: Node) -> ModelError:
        return self._fault(
            derivative,
            "stands inside its own equation, perhaps through a definition; "
            "solve the equation for it",
        )

    def _fault(self, derivative: Node, what: str) -> ModelError:
        name, primes = self.keys[derivative.value[0]]
        spelling = name + "'" * (primes + derivative.value[1])
        return self.declared.places[name].error(f"{spelling} {what}")

    def _bare(self, node: Node) -> Node:
        """In a value at the start, y'(0) is the slope that y's equation gives, as it is elsewhere.
        One that is stated stays as it is."""

        def rule(x: Node) -> Node:
            if x.op is not Op.PAST or x.value[1] != 1 or x.args[0] is not self.start:
                return x
            name, primes = self.keys[x.value[0]]
            stated = (name, primes + 1) in self.declared.slopes
            return x if stated else self.graph.past(x.value[0], 1, self.graph.time)

        return self.graph.rewrite([node], rule, USES_PAST)[0]

    def _initials(self, histories: Mapping[tuple[str, int], Node]) -> dict[tuple[int, int], Node]:
        """Values and slopes at the start, by state and order. One may use another, as in
        S(0) = N - I(0)."""
        graph, declared, start = self.graph, self.declared, self.start
        if start is None:
            return {}
        written = {}
        for key, index in declared.states.items():
            node = histories.get(key)
            if key in declared.initials:
                node = self._now(self._bare(self.expander.expand(declared.initials[key].right)))
            if node is not None:
                written[graph.past(index, 0, start)] = node
            if statement := declared.slopes.get((key[0], key[1] + 1)):
                written[graph.past(index, 1, start)] = self._now(
                    self.expander.expand(statement.right)
                )
        at_start = graph.substitute([*written.values()], {graph.time: start})
        written = dict(zip(written, at_start, strict=True))

        def circular(node: Node) -> ModelError:
            name, primes = self.keys[node.value[0]]
            statement = (declared.initials | declared.slopes)[name, primes + node.value[1]]
            return statement.place.error(f"{format_expression(statement.left)} refers to itself")

        return {key.value: node for key, node in self._eliminate(written, circular).items()}

    def _eliminate(
        self, table: Mapping[Node, Node], circular: Callable[[Node], ModelError]
    ) -> dict[Node, Node]:
        """Replace the table's keys, which are PAST nodes, wherever they stand in its values."""
        holders = set[Node]()  # of a key: most right sides hold none, however much they share
        for node in walk(table.values(), _towards_past):
            if node in table or not holders.isdisjoint(node.args):
                holders.add(node)
        needs = {}
        for key, node in table.items():
            inside = walk([node], lambda x: [arg for arg in x.args if arg in holders])
            self.graph.charge(len(inside) - 1)
            needs[key] = [x for x in inside if x in table]
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as cycle:
            raise circular(cycle.args[1][0]) from None
        done: dict[Node, Node] = {}
        for key in order:
            done[key] = self._replace([table[key]], done)[0] if needs[key] else table[key]
        return done

    def _replace(self, nodes: Sequence[Node], table: Mapping[Node, Node]) -> list[Node]:
        return self.graph.rewrite(nodes, lambda x: table.get(x, x), USES_PAST)

    def _now(self, node: Node) -> Node:
        return self._all_now([node])[0]

    def _all_now(self, nodes: Sequence[Node]) -> list[Node]:
        """Replace each bare derivative by the right side of its equation."""
        self._settle_rates(nodes)
        return self._replace(nodes, self.rates)

    def _history(self, key: tuple[str, int]) -> Node:
        written = self.declared.histories[key].right
        node = self.expander.input_histories.get(key[0]) or self.expander.expand(written)
        if node.uses & USES_SOLUTION:
            raise written.place.error(
                "a history may hold t, parameters, functions and inputs, but no state"
            )
        return node

    def _event(self, rule: EventRule) -> Event:
        expander, assignments = self.expander, {}
        for action in rule.actions:
            target = action.target
            index = self.declared.states.get((target.name, target.primes))
            if index is None:
                raise target.place.error(
                    f"an event changes states only, and {target.spelling!r} is not one"
                    + self._how_to_change(target)
                )
            if index in assignments:
                raise target.place.error(f"this event changes {target.spelling!r} twice")
            old, new = expander.expand(target), self._now(expander.expand(action.value))
            assignments[index] = {"=": new, "+=": old + new, "-=": old - new}[action.operator]
        changes = tuple(assignments.items())
        if rule.word == "when":
            condition = self._now(expander.condition(rule.arguments[0]))
            return Event((), None, condition, changes, rule.stops, rule.place)
        times = [self._event_time(argument) for argument in rule.arguments]
        period = times.pop(0) if rule.word == "every" else None
        return Event(tuple(times), period, None, changes, rule.stops, rule.place)

    def _how_to_change(self, target: Name) -> str:
        declared, name = self.declared, target.name
        if name in declared.places and name not in declared.values:
            return f"; its value follows from line {declared.places[name].line}"
        remedy = f"make it one with {name}' = 0, and give its first value as {name}(0) = ..."
        known = () if name in declared.values else declared.equations
        return either(misspelling(name, known), remedy)

    def _event_time(self, written: Expression) -> Node:
        node = self.expander.expand(written)
        if node.uses & USES_ANY_TIME:
            raise written.place.error(
                "an event's time holds numbers and parameters only; for a condition, use 'when'"
            )
        return node


def _towards_past(node: Node) -> Sequence[Node]:
    return [arg for arg in node.args if arg.uses & USES_PAST]
