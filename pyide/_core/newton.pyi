import numpy as np
from numpy.typing import NDArray

from pyide._core.dynamics import Problem
from pyide._core.tape import Program

class Newton:
    def __init__(
        self,
        problem: Problem,
        stages: int,
        method: bytes,
        program: Program,
        instant: int,
        memory: int,
        rows: NDArray[np.intc],
        columns: NDArray[np.intc],
        colours: NDArray[np.intc],
        ends: NDArray[np.intc],
        positions: NDArray[np.intc],
        fill: tuple[NDArray[np.intc], NDArray[np.intc]] | None,
    ) -> None: ...
