from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pyide._core.history import History
from pyide._core.splines import Input
from pyide._core.tape import Fault, Program

class Evaluator:
    raised: Exception | None
    fault: tuple[Fault, int, float]
    blind_spot: tuple[int, float, float] | None
    def __init__(
        self,
        program: Program,
        parameters: Iterable[float],
        inputs: tuple[Input, ...],
        history: History,
        rtol: float,
        atol: float,
        tolerances: bytes = ...,
    ) -> None: ...
    def halt(self, interruption: BaseException) -> None: ...
    def hidden_area(
        self, function: int, low: float, high: float, ratio: float, negligible: float
    ) -> float: ...
    def observe(
        self, function: int, size: int, times: NDArray[np.float64]
    ) -> NDArray[np.float64]: ...
    def observe_errors(self, function: int, times: NDArray[np.float64]) -> NDArray[np.float64]: ...
