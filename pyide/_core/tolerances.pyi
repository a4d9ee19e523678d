from collections.abc import Sequence
from enum import IntEnum

from pyide._core.dynamics import Problem

class Regrowth(IntEnum):
    NO_REGROWTH = ...
    STEADY = ...
    SELF_AMPLIFIED = ...

class Tolerances:
    in_doubt: bool
    debt_time: float
    def __init__(
        self,
        problem: Problem,
        stated: Sequence[float],
        factors: Sequence[float],
        scales: Sequence[float],
        guesses: Sequence[float] | None,
        depth: float,
    ) -> None: ...
    def guesses_made(self) -> list[float]: ...
    def better_guesses(self) -> list[float]: ...
    def regrowths(self) -> list[Regrowth]: ...
