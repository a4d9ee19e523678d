"""SBML's events as `when` statements.

SBML leaves open the order of events that coincide, and pyide runs them as written. So an event
may have to wait for earlier ones, and where those could change its values or its trigger it gets
states of its own, to remember how things stood when it was triggered.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pyide.errors import ModelError
from pyide.model.sbml.document import Element, describe, has_math
from pyide.model.sbml.equations import in_order
from pyide.model.sbml.formulas import (
    ONE,
    ZERO,
    calls,
    evaluate,
    fill,
    is_literal,
    join,
    substitute,
    symbol,
    symbols,
)
from pyide.model.sbml.quantities import Quantities
from pyide.model.sbml.triggers import Triggers
from pyide.model.syntax import Expression

Changes = Mapping[str, Expression]


@dataclass(frozen=True)
class When:
    condition: Expression
    changes: Changes  # the new value of each state
    at_start: bool = False  # whether it fires if its condition holds at the start


def read_events(model: Element, quantities: Quantities) -> list[When]:
    """The statements, in order. The states that they need are added to the equations."""
    notes: list[When] = []  # these come first, so that they run the moment a trigger turns
    actions: list[When] = []
    writers: dict[str, set[int]] = {}  # for each state, the events so far that change it
    if not model.getNumEvents():
        return []
    triggers = Triggers(quantities.equations.definitions, quantities.math.budget)
    for position, element in enumerate(model.getListOfEvents(), 1):
        if has_math(element.getTrigger()):
            event = _Event(element, position, quantities, triggers)
            if event.values:
                event.plan(writers, notes, actions)
                for state in event.changes(event.values):
                    writers.setdefault(state, set()).add(position)
    return notes + actions


def _is_zero(formula: Expression) -> bool:
    """A parameter that is 0 does not count, since a solve may give it another value."""
    return is_literal(formula) and "delay" not in calls(formula) and evaluate(formula) == 0


class _Event:
    def __init__(
        self, element: Element, position: int, quantities: Quantities, triggers: Triggers
    ) -> None:
        self.element = element
        self.quantities = quantities
        self.equations = quantities.equations
        self.label = f"event {position}"
        trigger, modern = element.getTrigger(), element.getLevel() > 2
        self.trigger = triggers.sharpen(quantities.read(trigger, element))
        if has_math(delay := element.getDelay()) and not _is_zero(quantities.read(delay, element)):
            raise ModelError(
                f"{describe(element)} has a delay, and event delays other than the number 0 "
                "are not supported"
            )
        self.at_start = modern and not trigger.getInitialValue()
        self.persistent = not modern or trigger.getPersistent()
        self.values: dict[str, Expression] = {}
        for each in filter(has_math, element.getListOfEventAssignments()):
            if each.getVariable() in self.values:
                raise ModelError(f"{describe(element)} assigns {each.getVariable()!r} twice")
            self.values[each.getVariable()] = quantities.read(each, element)

    def plan(self, writers: Mapping[str, set[int]], notes: list[When], actions: list[When]) -> None:
        def rivals(formula: Expression) -> int:
            return len({k for x in self.equations.sources([formula]) for k in writers.get(x, ())})

        values, saved = dict(self.values), {}
        if self.element.getUseValuesFromTriggerTime():
            for name in [name for name, value in values.items() if rivals(value)]:
                memory = self._memory(f"value of {name}")
                saved[memory], values[name] = values[name], symbol(memory)
        # One rival can withdraw the trigger; it takes a second to turn it true again.
        if not self.persistent and rivals(self.trigger):
            self._plan_withdrawal(values, saved, notes, actions)
        elif rivals(self.trigger) > 1:
            self._plan_queue(values, saved, notes, actions)
        else:
            notes += [When(self.trigger, saved, self.at_start)] if saved else []
            actions.append(When(self.trigger, self.changes(values), self.at_start))

    def _plan_withdrawal(
        self, values: Changes, saved: Changes, notes: list[When], actions: list[When]
    ) -> None:
        """The event is dropped if its trigger turns false while it waits."""
        due = symbol(self._memory("due"))
        notes.append(When(self.trigger, {**saved, due.name: ONE}, self.at_start))
        notes.append(When(fill("not a", a=self.trigger), {due.name: ZERO}))
        changes = {
            name: fill("new if due else old", new=value, due=due, old=symbol(name))
            for name, value in self.changes(values).items()
        }
        actions.append(When(fill("due > 0.5", due=due), {**changes, due.name: ZERO}))

    def _plan_queue(
        self, values: Changes, saved: Changes, notes: list[When], actions: list[When]
    ) -> None:
        """Triggered again while it waits, the event runs twice. A third time fails the solve."""
        due = symbol(self._memory("due"))
        older = {
            self._memory(f"earlier {x.removeprefix(self.label + ' ')}"): symbol(x) for x in saved
        }
        count = {due.name: fill("due + 1 if due < 1.5 else 0/0", due=due)}
        notes.append(When(self.trigger, {**older, **saved, **count}, self.at_start))
        back = {newer.name: symbol(name) for name, newer in older.items()}
        first = {name: substitute(value, back) for name, value in values.items()}
        for waiting, turn in (("due > 1.5", first), ("due > 0.5", values)):
            changes = {**self.changes(turn), due.name: join("-", due, ONE)}
            actions.append(When(fill(waiting, due=due), changes))

    def _memory(self, what: str) -> str:
        name = f"{self.label} {what}"
        self.equations.rates[name] = self.equations.initials[name] = ZERO
        return name

    def changes(self, values: Changes) -> Changes:
        """What assigning these values does to the states.

        A concentration stands for an amount in the compartment as it was before the event, and
        amounts are what a change of size preserves.
        """
        sizes, amounts = self.quantities.sizes, self.quantities.amounts
        changes = {
            amounts.get(name, name): join("*", value, sizes[name]) if name in amounts else value
            for name, value in values.items()
        }
        diluted = {}
        for name in self.quantities.dilutable:
            sources = self.equations.sources([sizes[name]])
            if name not in sources and not sources.isdisjoint(changes):
                value, size = changes.get(name, symbol(name)), sizes[name]
                diluted[name] = fill("c*V/W", c=value, V=size, W=self._after(size.name, changes))
        return changes | diluted

    def _after(self, size: str, changes: Changes) -> Expression:
        """The size of a compartment once the changes are made."""
        definitions, after = self.equations.definitions, dict(changes)
        involved = sorted(self.equations.sources([symbol(size)]) & definitions.keys())
        for name in in_order({x: definitions[x] for x in involved}):
            formula = definitions[name]
            if self.equations.sources([formula]).isdisjoint(changes):
                continue
            if "delay" in calls(formula) or any(each.primes for each in symbols(formula)):
                raise ModelError(
                    f"{describe(self.element)} changes the size of {size!r} through delay or "
                    "rateOf, which is not supported while a concentration in it has a rate rule"
                )
            after[name] = self.quantities.math.budget.spend(substitute(formula, after))
        return after[size]
