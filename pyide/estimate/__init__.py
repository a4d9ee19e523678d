"""Parameters from data: tables, objectives, fits and their uncertainty."""

from pyide.estimate.data import Experiment
from pyide.estimate.table import read_data

__all__ = ["Experiment", "read_data"]
