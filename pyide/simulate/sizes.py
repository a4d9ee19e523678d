"""When a solve must be repeated because its absolute tolerances were too wide.

Tolerances that the caller does not state follow the size of each state: see _core/tolerances.pyx.
Two things show only afterwards. The size that was guessed for a state that starts at zero may prove
far too large. And a state may sink below its tolerance and then multiply itself, as an epidemic
does between two waves, which magnifies whatever error it had in the trough.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

from pyide._core.tolerances import Regrowth, Tolerances

# How far the tolerances are lowered after a regrowth, and after another. The last leaves only rtol.
DEPTHS = (1.0, 1e-18, 1e-270)
MOST_SOLVES = 8  # each gains at least as many decades as the tolerances span, so few are needed


class Sizes(NamedTuple):
    """What earlier solves of one problem have shown."""

    guesses: Sequence[float] | None = None
    regrowths: int = 0
    solves: int = 0

    @property
    def depth(self) -> float:
        return DEPTHS[self.regrowths]

    def revised(self, found: Tolerances, in_loops: Callable[[], Container[int]]) -> Sizes | None:
        """The sizes for another solve, or None if the one that `found` served can stand.

        `in_loops` gives the states that can drive their own growth through others, or by a lag.
        """
        if not found.in_doubt or self.solves + 1 == MOST_SOLVES:
            return None
        guesses = found.better_guesses()
        if guesses != found.guesses_made():
            return Sizes(guesses, self.regrowths, self.solves + 1)
        regrown = any(
            regrowth == Regrowth.SELF_AMPLIFIED or (regrowth and state in in_loops())
            for state, regrowth in enumerate(found.regrowths())
        )
        if regrown and self.regrowths + 1 < len(DEPTHS):
            return Sizes(guesses, self.regrowths + 1, self.solves + 1)
        return None
