"""Parameters from data: tables, objectives, fits and their uncertainty."""

from pyide.estimate.data import Experiment
from pyide.estimate.fitting import fit
from pyide.estimate.result import Fit
from pyide.estimate.table import read_data

__all__ = ["Experiment", "Fit", "fit", "read_data"]
