"""Simulate, differentiate and fit delay, neutral and integro-differential equations."""

from pyide.errors import DataError, Error, LimitError, ModelError, SolveError
from pyide.model import Model

__all__ = ["DataError", "Error", "LimitError", "Model", "ModelError", "SolveError"]
