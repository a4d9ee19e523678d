from pyide._core.dynamics import Problem
from pyide._core.formula import Formula
from pyide._core.stepper import Stepper

class Explicit(Stepper):
    def __init__(self, problem: Problem, formula: Formula, adaptive: bool) -> None: ...
