"""When a solve must be repeated because its absolute tolerances were too wide.

Tolerances that the caller does not state follow the size of each state: see _core/tolerances.pyx.
Three things show only afterwards. The size that was guessed for a state that starts at zero may
prove far too large. A state may sink below its tolerance and then multiply itself, as an epidemic
does between two waves, which magnifies whatever error it had in the trough. And the model may take
the logarithm of a state that has sunk, or compare it with a threshold.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

from pyide._core.tolerances import Regrowth, Tolerances
from pyide.simulate.confirmation import Inquiry, Witness

# How far the tolerances are lowered at each level. The last leaves only rtol.
DEPTHS = (1.0, 1e-18, 1e-270)
MOST_SOLVES = 8  # each gains at least as many decades as the tolerances span, so few are needed


class Sizes(NamedTuple):
    """What earlier solves of one problem have shown."""

    guesses: Sequence[float] | None = None
    level: int = 0
    solves: int = 0
    on_suspicion: bool = False  # whether the level above gave a solution with no sign of an error
    before_regrowth: Witness | None = None  # the solve of the level above, if a state regrew in it
    inquiry: Inquiry | None = None

    @property
    def can_deepen(self) -> bool:
        return self.level + 1 < len(DEPTHS) and self.solves + 1 < MOST_SOLVES

    def revised(
        self,
        found: Tolerances,
        succeeded: bool,
        in_loops: Callable[[], Container[int]],
        magnification: Callable[[frozenset[int]], int],
        witness: Callable[[Witness | None], Witness],
    ) -> Sizes | None:
        """The sizes for another solve, or None if the one that `found` served can stand.

        `in_loops` gives the states that can drive their own growth through others, or by a lag.
        `magnification` gives the level that the model's use of some sunk states calls for.
        `witness` gives the solve, at the times of another.
        """
        solves = self.solves + 1
        if solves >= MOST_SOLVES or not (found.in_doubt or self.on_suspicion):
            return None
        guesses, regrowths = found.better_guesses(), found.regrowths()
        deeper = Sizes(self.guesses, self.level + 1, solves, inquiry=self.inquiry)
        if self.can_deepen and any(regrowth == Regrowth.DECISIVE for _, regrowth in regrowths):
            return deeper  # it may have been cut short, so knows no size
        if self.on_suspicion and not succeeded:
            # The state may truly reach zero, where no relative accuracy can be had.
            return deeper._replace(level=self.level - 1, solves=MOST_SOLVES)
        if guesses != found.guesses_made():
            return self._replace(guesses=guesses, solves=solves)
        if self.can_deepen and any(
            regrowth == Regrowth.SELF_AMPLIFIED or state in in_loops()
            for state, regrowth in regrowths
        ):
            # The tail of a pulse rises as steadily, but the errors in it are not magnified.
            earlier = self.before_regrowth
            if earlier is None or not earlier.agrees_with(witness(earlier), derivatives=True):
                return deeper._replace(before_regrowth=witness(None))
        if (sunk := found.sunk_states()) and self.level < magnification(sunk):
            return deeper._replace(on_suspicion=succeeded)
        return None
