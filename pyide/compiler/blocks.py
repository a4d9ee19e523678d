"""The layout of the augmented state: the solution, then its derivatives by parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pyide.concurrency import cached_property


@dataclass(frozen=True)
class Blocks:
    """Block 0 is the solution, block 1 + p its derivative by parameter p; then come the pairs
    (0, 0), (1, 0), (1, 1), (2, 0), ... The graph numbers components block by block. In memory the
    blocks of one state lie side by side, so that loops over the parameters can use vectors."""

    states: int
    parameters: tuple[str, ...] = ()
    second_order: bool = False

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        count = len(self.parameters) * self.second_order
        return [(p, q) for p in range(count) for q in range(p + 1)]

    @cached_property
    def count(self) -> int:
        return 1 + len(self.parameters) + len(self.pairs)

    def products(self, factors: Sequence[float]) -> list[float]:
        """For each block, the product of the factors of the parameters that it is derived by."""
        return [1.0, *factors, *(factors[p] * factors[q] for p, q in self.pairs)]

    def parameters_of(self, block: int) -> list[str]:
        """The parameters by which a block is derived."""
        positions = [(), *((p,) for p in range(len(self.parameters))), *self.pairs][block]
        return [self.parameters[p] for p in positions]

    def derive(self, block: int, position: int) -> int:
        """The block that holds the derivative of `block` by the parameter at `position`."""
        if block == 0:
            return 1 + position
        p, q = max(block - 1, position), min(block - 1, position)
        return 1 + len(self.parameters) + p * (p + 1) // 2 + q

    def derive_component(self, component: int, position: int) -> int:
        block, state = divmod(component, self.states)
        return self.derive(block, position) * self.states + state

    def address(self, component: int) -> int:
        block, state = divmod(component, self.states)
        return state * self.count + block
