from collections.abc import Sequence

from pyide._core.blur import Blur
from pyide._core.breakpoints import Breakpoints
from pyide._core.dynamics import Problem, Status
from pyide._core.events import Events
from pyide._core.growth import Growth
from pyide._core.recorder import Recorder
from pyide._core.spikes import Spikes
from pyide._core.stepper import Stepper
from pyide._core.tolerances import Tolerances

class Driver:
    problem: Problem
    recorder: Recorder | None
    tolerances: Tolerances
    events: Events
    blur: Blur
    spikes: Spikes | None
    breakpoints: Breakpoints
    status: Status
    growth: Growth | None
    needs_stiff_stepper: bool
    needs_growth: bool
    succeeded: bool
    is_clear: bool
    stiffness: float
    was_stiff: bool
    was_coarse: bool
    stranded_at: float
    departed_at: float
    departed_straight: bool
    steps: int
    rejected: int
    def __init__(
        self,
        problem: Problem,
        tolerances: Tolerances,
        stepper: Stepper,
        switching: bool,
        max_steps: int,
        max_step: float,
        steps: int,
        recorder: Recorder | None,
        magnitudes: Sequence[float],
    ) -> None: ...
    def run(self, stiff: Stepper | None = None) -> None: ...

def run_all(drivers: list[Driver]) -> None: ...
