"""A generic solution of a rational system: power series modulo a prime, at a random point.

A polynomial of degree d that is not zero vanishes at such a point with probability at most
d/PRIME, so evaluating there decides identities. Ranks follow Sedoglavic (2002).
"""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import mul

from flint import nmod_mat, nmod_poly

from pyide.errors import ModelError
from pyide.symbolic.plain import Layout
from pyide.symbolic.renaming import OPERATORS, Program

PRIME = 2**61 - 1


def inverse(value: int) -> int:
    if value % PRIME == 0:
        raise ModelError("the equations divide by an expression that is always zero")
    return pow(value, -1, PRIME)


def differentiate(series: Sequence[int], order: int) -> list[int]:
    return [math.perm(k, order) * series[k] % PRIME for k in range(order, len(series))]


@dataclass(frozen=True)
class _Dual:
    """A series, with its partial derivatives by states and constants."""

    value: nmod_poly
    partials: dict[int, nmod_poly]
    length: int

    def _chain(self, value: nmod_poly, *links: tuple[_Dual, nmod_poly]) -> _Dual:
        partials: dict[int, nmod_poly] = {}
        for operand, slope in links:
            for key, partial in operand.partials.items():
                partials[key] = partial.mul_low(slope, self.length) + partials.get(key, 0)
        return _Dual(value, partials, self.length)

    def __add__(self, other: _Dual) -> _Dual:
        one = nmod_poly([1], PRIME)
        return self._chain(self.value + other.value, (self, one), (other, one))

    def __sub__(self, other: _Dual) -> _Dual:
        one = nmod_poly([1], PRIME)
        return self._chain(self.value - other.value, (self, one), (other, -one))

    def __mul__(self, other: _Dual) -> _Dual:
        product = self.value.mul_low(other.value, self.length)
        return self._chain(product, (self, other.value), (other, self.value))

    def __truediv__(self, other: _Dual) -> _Dual:
        reciprocal = other.value.inverse_series_trunc(self.length)
        quotient = self.value.mul_low(reciprocal, self.length)
        slope = -quotient.mul_low(reciprocal, self.length)
        return self._chain(quotient, (self, reciprocal), (other, slope))


class GenericSolution:
    """The same program always gives the same solution, however far it is expanded."""

    def __init__(self, program: Program) -> None:
        self.program = program
        draw = random.Random(0).randrange
        self.constants = [draw(PRIME) for _ in range(program.constants)]
        self.start = draw(PRIME)
        self.initial = [draw(PRIME) for _ in program.rates]
        if program.initials:
            values = self._expand(1)[1]
            for state, position in program.initials.items():
                self.initial[state] = values[position][0]

    def signal(self, index: int, length: int) -> list[int]:
        draw = random.Random(1 + index).randrange
        return [draw(PRIME) for _ in range(length)]

    def functions(self, length: int) -> list[list[int]]:
        """Taylor coefficients of the outputs, then of the signals."""
        program, values = self.program, self._expand(length)[1]
        signals = [self.signal(index, length) for index in range(program.signals)]
        return [values[position] for position in program.outputs] + signals

    def point(self, layout: Layout) -> list[int]:
        """The value of each variable at the start."""
        functions = self.functions(layout.order + 1)
        jets = [
            math.factorial(order) * series[order] % PRIME
            for order in range(layout.order + 1)
            for series in functions
        ]
        return [*self.constants, self.start, *self.initial, *jets]

    def _known(self, kind: str, a: int, b: int, length: int) -> list[int]:
        """The series of a leaf that is not a state."""
        if kind == "signal":
            return differentiate(self.signal(a, length + b), b)
        if kind == "time":
            return ([self.start, 1] + [0] * length)[:length]
        first = self.constants[a] if kind == "constant" else a * inverse(b) % PRIME
        return [first] + [0] * (length - 1)

    def _expand(self, length: int) -> tuple[list[list[int]], list[list[int]]]:
        """The series of the states and of every step, found one coefficient at a time."""
        program = self.program
        states = [[value] for value in self.initial]
        values: list[list[int]] = []
        steady: list[bool] = []
        operations = []
        for kind, a, b in program.steps:
            if kind in OPERATORS:
                values.append([])
                steady.append(steady[a] and steady[b])
                if kind == "*" and steady[a]:
                    a, b = b, a
                operations.append((kind, values[-1], values[a], values[b], steady[b]))
            else:
                values.append(states[a] if kind == "state" else self._known(kind, a, b, length))
                steady.append(kind in ("number", "constant"))
        for k in range(length):
            for kind, out, x, y, scalar in operations:
                if kind == "*":
                    term = x[k] * y[0] if scalar else sum(map(mul, x, y[k::-1]))
                elif kind == "/":
                    term = (x[k] - (0 if scalar else sum(map(mul, out, y[k:0:-1])))) * inverse(y[0])
                else:
                    term = OPERATORS[kind](x[k], y[k])
                out.append(term % PRIME)
            for state, position in zip(states, program.rates, strict=True):
                state.append(values[position][k] * inverse(k + 1) % PRIME)
        return states, values

    def sensitivities(self, unknowns: Sequence[int], length: int) -> list[list[list[int]]]:
        """For each order and output, the gradient of that Taylor coefficient.

        It is taken by the initial values, and then by the constants `unknowns`. The sensitivities
        S of the states and constants solve S' = A S, where A is the Jacobian of the rates.
        """
        program, states = self.program, self._expand(length)[0]
        n = len(states)
        width = n + len(unknowns)
        columns = {("state", k): k for k in range(n)}
        columns |= {("constant", index): n + k for k, index in enumerate(unknowns)}

        def leaf(kind: str, a: int, b: int) -> _Dual:
            series = states[a] if kind == "state" else self._known(kind, a, b, length)
            partials = {columns[kind, a]: nmod_poly([1], PRIME)} if (kind, a) in columns else {}
            return _Dual(nmod_poly(series, PRIME), partials, length)

        duals = program.evaluate(leaf)

        def jacobians(positions: Sequence[int], rows: int) -> list[nmod_mat]:
            matrices = [nmod_mat(rows, width, PRIME) for _ in range(length)]
            for row, position in enumerate(positions):
                for column, partial in duals[position].partials.items():
                    for matrix, coefficient in zip(matrices, partial.coeffs(), strict=False):
                        matrix[row, column] = coefficient
            return matrices

        first = nmod_mat(width, width, PRIME)
        for k in range(width):
            first[k, k] = int(k not in program.initials)
        for state, position in program.initials.items():
            for column, partial in duals[position].partials.items():
                first[state, column] = partial[0]

        def convolve(jacobian: list[nmod_mat]) -> nmod_mat:
            products = list(map(mul, jacobian, reversed(series)))
            total: nmod_mat = sum(products[1:], products[0])
            return total

        rates = jacobians(program.rates, width)
        outputs = jacobians(program.outputs, len(program.outputs))
        series, gradients = [first], []
        for k in range(length):
            gradients.append([list(map(int, row)) for row in convolve(outputs).tolist()])
            series.append(convolve(rates) * inverse(k + 1))
        return gradients


def echelon(rows: Sequence[Sequence[int]]) -> list[dict[int, int]]:
    """The rows of the reduced echelon form that are not zero, as {column: entry}."""
    if not rows or not rows[0]:
        return []
    reduced, rank = nmod_mat([list(row) for row in rows], PRIME).rref()
    return [
        {column: int(entry) for column, entry in enumerate(row) if entry}
        for row in reduced.tolist()[:rank]
    ]


def independent(rows: Sequence[Sequence[int]]) -> list[int]:
    """The positions of the rows that are not combinations of earlier ones."""
    return [min(row) for row in echelon(list(zip(*rows, strict=True)))]


def locally_identifiable(program: Program, unknowns: Sequence[int]) -> set[int]:
    """The unknown constants that take finitely many values for one output."""
    n = len(program.rates)
    if not unknowns:
        return set()
    gradients = GenericSolution(program).sensitivities(unknowns, n + len(unknowns))
    rows = echelon([row for order in gradients for row in order])
    return {unknowns[min(row) - n] for row in rows if len(row) == 1 and min(row) >= n}


def orders(program: Program) -> list[int]:
    """For each output, the lowest order whose derivative is algebraic over those before it."""
    n, count = len(program.rates), len(program.outputs)
    if n == 0:
        return [0] * count
    gradients = GenericSolution(replace(program, initials={})).sensitivities((), n)
    kept = independent([row for order in gradients for row in order])
    return [sum(position % count == output for position in kept) for output in range(count)]
