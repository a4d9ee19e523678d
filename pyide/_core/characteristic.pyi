from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Linearisation:
    def __init__(
        self,
        point: Sequence[int | NDArray[np.intc]],
        kernel: Sequence[int | NDArray[np.intc]],
        lag_function: int,
        lags: int,
        orders: Sequence[int],
        places: NDArray[np.intc],
        starts: NDArray[np.intc],
        columns: NDArray[np.intc],
        driven: bool,
    ) -> None: ...
