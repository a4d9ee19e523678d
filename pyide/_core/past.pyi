from pyide._core.dynamics import Problem
from pyide._core.formula import Formula
from pyide._core.stepper import Stepper

def halvings(order: int, steps: int, bits: int) -> int: ...

class PastStages(Stepper):
    def __init__(self, problem: Problem, formula: Formula, hermite: bool, steps: int) -> None: ...
