import numpy as np
from numpy.typing import NDArray

class Product:
    def __init__(
        self,
        states: int,
        parameters: int,
        ends: NDArray[np.intc],
        columns: NDArray[np.intc],
        sources: NDArray[np.intc],
        forcings: NDArray[np.intc],
    ) -> None: ...
