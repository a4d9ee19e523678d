from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

class Outside(IntEnum):
    BOUNDED = ...
    EXTRAPOLATED = ...
    PERIODIC = ...

_Axes = Sequence[tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.intc], Outside]]
_Function = Callable[[float, float, int, int], float] | None

class Input:
    parts: tuple[_Axes, NDArray[np.float64], _Function]
    def __init__(
        self, axes: _Axes, coefficients: NDArray[np.float64], function: _Function = None
    ) -> None: ...

RAISED: int
