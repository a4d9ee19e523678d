from pyide._core.characteristic import Linearisation
from pyide._core.dynamics import Problem
from pyide._core.tape import Program

class Growth:
    untold_at: float
    def __init__(
        self, problem: Problem, program: Program, form: Linearisation, strict: bool
    ) -> None: ...
