"""The sensitivity equations in factored form: a sparse Jacobian, which the core multiplies by S.

With many parameters that is far less code than one expanded equation for each, and its loop over
the parameters runs on vector instructions.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyide._core.products import Product
from pyide.compiler.blocks import Blocks
from pyide.compiler.calculus import Partial
from pyide.model.graph import USES_SOLUTION, Node, Op, walk

LEAST_COMPONENTS = 64  # of the sensitivities; below that the expanded equations are faster
MOST_ENTRIES = 16  # for each state, on average; a denser Jacobian hides terms that rows share


@dataclass(frozen=True)
class Factored:
    blocks: Blocks
    entries: dict[tuple[int, Node], Node]  # (state, source) -> partial derivative
    forcings: dict[int, Node]  # component -> derivative by its parameter

    @property
    def outputs(self) -> list[Node]:
        return [*self.entries.values(), *self.forcings.values()]

    def product(self, sites: Mapping[Node, int]) -> Product:
        """`sites` numbers the read that serves each delayed value."""

        def place(x: Node) -> tuple[int, int, int]:
            return (-1, 0, x.value) if x.op is Op.STATE else (sites[x], x.value[1], x.value[0])

        ordered = sorted({x for _, x in self.entries}, key=place)
        numbers = {x: k for k, x in enumerate(ordered)}
        sources: list[list[int]] = []
        head = [0, -2, 0, 0]
        for site, order, state in map(place, ordered):
            sources.append([state, site, order, 0])
            if [state - head[3], site, order] != head[:3]:
                head = sources[-1]
            head[3] += 1
        rows = np.bincount([state for state, _ in self.entries], minlength=self.blocks.states)
        columns = [numbers[source] for _, source in self.entries]
        parts = (np.cumsum(rows), columns, sources, list(self.forcings))
        tables = [np.array(x, dtype=np.intc) for x in parts]
        return Product(self.blocks.states, len(self.blocks.parameters), *tables)


def factor(rates: Sequence[Node], blocks: Blocks) -> Factored | None:
    """None where the expanded equations serve better."""
    count = len(blocks.parameters)
    if blocks.second_order or count < 4 or count * len(rates) < LEAST_COMPONENTS:
        return None
    if any(rate.height for rate in rates):
        return None
    positions = {name: k for k, name in enumerate(blocks.parameters, 1)}
    leaves, entries = [], 0
    for rate in rates:
        inside = walk([rate], lambda x: () if x.op is Op.SWITCH else x.args)
        if entries > MOST_ENTRIES * len(rates) or any(map(_is_steep, inside)):
            return None
        leaves.append([x for x in inside if x.op in (Op.STATE, Op.READ, Op.PARAMETER)])
        entries += sum(x.op is not Op.PARAMETER for x in leaves[-1])
    result = Factored(blocks, {}, {})
    for state, rate in enumerate(rates):
        for node in leaves[state]:
            if node.op in (Op.STATE, Op.READ):
                result.entries[state, node] = Partial(node).of(rate)
            elif node.op is Op.PARAMETER and node.value in positions:
                component = state * blocks.count + positions[node.value]
                result.forcings[component] = Partial(node).of(rate)
    return result


def _is_steep(node: Node) -> bool:
    """A root of a state: at zero its slope is infinite, which only the expanded form survives."""
    if not node.uses & USES_SOLUTION:
        return False
    if node.op is Op.GAMMAINC:
        return True
    if node.op is Op.POW:
        return node.args[1].op is Op.CONSTANT and 0 < node.args[1].value < 1
    return node.op is Op.FUNCTION and node.value in ("sqrt", "asin", "acos", "acosh")
