from pyide._core.dynamics import Problem
from pyide._core.newton import Newton
from pyide._core.stepper import Stepper

class Radau(Stepper):
    def __init__(self, problem: Problem, newton: Newton, adaptive: bool) -> None: ...
