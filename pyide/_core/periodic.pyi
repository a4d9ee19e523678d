from typing import Any

from numpy.typing import NDArray

NODES: tuple[float, float, float]

def periodic_solution(alpha: NDArray[Any], w: NDArray[Any], h: float) -> NDArray[Any]: ...
