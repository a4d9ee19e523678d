from collections.abc import Sequence
from fractions import Fraction

_Row = Sequence[float | Fraction]

class Formula:
    def __init__(
        self,
        a: Sequence[_Row],
        c: _Row,
        stages: int,
        errors: Sequence[_Row],
        dense: Sequence[_Row],
        probes: Sequence[tuple[float, float]],
        order: int,
        error_order: int,
    ) -> None: ...
