import numpy as np
from numpy.typing import NDArray

class Recorder:
    def __init__(
        self,
        times: NDArray[np.float64],
        order: NDArray[np.intp],
        out: NDArray[np.float64],
        forgets: bool,
    ) -> None: ...
    def recorded(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
