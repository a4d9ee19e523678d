import numpy as np
from numpy.typing import NDArray

class Breakpoints:
    def table(self) -> NDArray[np.float64]: ...
