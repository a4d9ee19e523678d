"""Parameters from one period of an oscillation (Tyukin et al. 2016)."""

from pyide.estimate.periodic.form import PeriodicForm
from pyide.estimate.periodic.tracking import track

__all__ = ["PeriodicForm", "track"]
