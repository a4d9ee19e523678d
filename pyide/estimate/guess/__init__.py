"""Parameters from equations and data alone, with no starting values."""

from pyide.estimate.guess.guessing import guess
from pyide.estimate.guess.result import Guess

__all__ = ["Guess", "guess"]
