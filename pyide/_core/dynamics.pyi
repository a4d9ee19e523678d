from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum

from pyide._core.evaluator import Evaluator
from pyide._core.history import History
from pyide._core.products import Product
from pyide._core.splines import Input
from pyide._core.tape import Program

class Status(IntEnum):
    RUNNING = ...
    FINISHED = ...
    STOPPED = ...
    NEEDS_STIFF_STEPPER = ...
    NEEDS_TRUE_KERNELS = ...
    HALTED = ...
    NOT_FINITE = ...
    STEP_TOO_SMALL = ...
    TOO_MANY_STEPS = ...
    FUTURE_ARGUMENT = ...
    NO_CONTINUATION = ...
    BREAKPOINTS_PILE_UP = ...
    EVENTS_PILE_UP = ...
    BAD_SCHEDULE = ...
    BAD_ACTION = ...
    BAD_CONDITION = ...
    NO_CONVERGENCE = ...

class Dynamics:
    program: Program
    def __init__(
        self,
        program: Program,
        states: int,
        parameters: int,
        second_order: bool,
        neutral: bool,
        endless: bool,
        start_order: int,
        highest_order: int,
        functions: Mapping[str, int],
        product: Product | None,
        switches: Sequence[Mapping[str, object]],
        events: Sequence[Mapping[str, object]],
        timetable: Sequence[int],
        fits: Sequence[tuple[int, int, float]],
        probes: Sequence[tuple[int, Sequence[Mapping[str, object]]]],
        curved: Sequence[int],
    ) -> None: ...

class Problem:
    evaluator: Evaluator
    history: History
    start: float
    t: float
    evaluations: int
    culprit: int
    def __init__(
        self,
        dynamics: Dynamics,
        parameters: Iterable[float],
        inputs: tuple[Input, ...],
        start: float,
        end: float,
        rtol: float,
        atol: Sequence[float],
        scales: Sequence[float],
        slack: float,
    ) -> None: ...
    def vectors(self) -> tuple[list[float], list[float]]: ...
    def slope_ahead(self, h: float) -> list[float]: ...
