"""The values up to the start.

Initial assignments and assignment rules hold for every t <= 0, so together they are the history.
A history may read no state: where a formula does, it reads that state's own history instead.
"""

from __future__ import annotations

from pyide.model.sbml.equations import Equations, in_order
from pyide.model.sbml.formulas import fill, reads_time, substitute, symbol, symbols
from pyide.model.syntax import Expression, Name, Number


class Start:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.formulas = {x: symbol(f"{x}.initial") for x in equations.rates} | equations.definitions
        self.formulas |= equations.initials
        for name, rate in equations.rates.items():
            self.formulas[f"{name}'"] = fill("rate if t >= 0 else 0", rate=rate)

        self.constants: dict[str, Expression] = {}
        self.helpers: dict[str, Expression] = {}  # the histories that other formulas read
        self._values: dict[str, Expression] = {}  # in terms of the time and constants
        self._timed: set[str] = set()
        self._plain: set[str] = set()  # those that read no state, and so stand for themselves
        self._work_out([*equations.initials, *equations.rates])

    def of(self, formula: Expression) -> Expression:
        """The formula at a time up to the start, free of states."""
        self._work_out([each.spelling for each in symbols(formula)])
        return self._in_the_past(formula)

    def histories(self) -> dict[str, Expression]:
        """Of the states, and of whatever follows the time until the start and then stands still."""
        histories = {}
        for name in (*self.equations.rates, *filter(self._stands_still, self.equations.initials)):
            if name not in self.constants:
                helper = f"{name}.initial"
                histories[name] = symbol(helper) if helper in self.helpers else self._values[name]
        return histories

    def _work_out(self, names: list[str]) -> None:
        pending: dict[str, Expression] = {}
        for name in names:  # which grows
            if name in self.formulas and name not in self._values and name not in pending:
                pending[name] = self.formulas[name]
                names += [each.spelling for each in symbols(pending[name])]
        equations = self.equations
        for name in in_order(pending):
            self._values[name] = value = self._in_the_past(pending[name])
            reads = [each.spelling for each in symbols(pending[name])]
            if reads_time(value) or not self._timed.isdisjoint(reads):
                self._timed.add(name)
            if name in equations.definitions:
                if value == equations.definitions[name]:
                    self._plain.add(name)
            elif self._stands_still(name) and name not in self._timed:
                self._plain.add(name)
                self.constants[name] = value

    def _stands_still(self, name: str) -> bool:
        equations = self.equations
        changes = name in equations.rates or name in equations.definitions
        return name in equations.initials and not changes

    def _in_the_past(self, formula: Expression) -> Expression:
        names = [each.spelling for each in symbols(formula) if each.spelling in self._values]
        return substitute(formula, {x: self._stand_in(x) for x in names if x not in self._plain})

    def _stand_in(self, name: str) -> Expression:
        value = self._values[name]
        if isinstance(value, Name | Number):
            return value
        self.helpers[f"{name}.initial"] = value
        return symbol(f"{name}.initial")
