from collections.abc import Sequence

HARMLESS_SPIKE: float

class Spikes:
    halted_at: float
    def tallest(self, scales: Sequence[float], forced: bool) -> float: ...
