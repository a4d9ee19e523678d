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
        rows: bytes,
        columns: bytes,
        colours: bytes,
        ends: bytes,
        positions: bytes,
        fill: tuple[NDArray[np.intc], NDArray[np.intc]] | None,
    ) -> None: ...
