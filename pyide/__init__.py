"""Simulate, differentiate and fit delay, neutral and integro-differential equations."""

import importlib
from typing import TYPE_CHECKING, Any

from pyide.errors import DataError, Error, LimitError, ModelError, SolveError
from pyide.model import Model
from pyide.simulate.solution import Solution
from pyide.simulate.solve import solve
from pyide.simulate.tableau import Tableau

if TYPE_CHECKING:
    from pyide import symbolic
    from pyide.estimate import Experiment, Fit, fit, read_data
    from pyide.estimate.guess import guess
    from pyide.estimate.periodic import PeriodicForm, track
    from pyide.simulate.batch import solve_many
    from pyide.simulate.order import estimate_order
    from pyide.symbolic import identifiability

__all__ = [
    "DataError",
    "Error",
    "Experiment",
    "Fit",
    "LimitError",
    "Model",
    "ModelError",
    "PeriodicForm",
    "Solution",
    "SolveError",
    "Tableau",
    "estimate_order",
    "fit",
    "guess",
    "identifiability",
    "read_data",
    "solve",
    "solve_many",
    "symbolic",
    "track",
]

# Imported on first use, so that a job that only solves pays for neither SymPy nor SciPy.
_HOMES = {
    **dict.fromkeys(["Experiment", "Fit", "fit", "read_data"], "pyide.estimate"),
    **dict.fromkeys(["PeriodicForm", "track"], "pyide.estimate.periodic"),
    "estimate_order": "pyide.simulate.order",
    "solve_many": "pyide.simulate.batch",
    "guess": "pyide.estimate.guess",
    "identifiability": "pyide.symbolic",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "symbolic":
            return importlib.import_module("pyide.symbolic")
        if name not in _HOMES:
            raise AttributeError(f"module 'pyide' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
