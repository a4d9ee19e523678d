"""What `guess` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Guess:
    """Values from which a fit can start.

    `form` is the one that gave them, or "multistart"; `note` says why that was run. `ssr` is
    the sum of squared residuals of their simulation. `candidates` holds them and the clearly
    different values that were also simulated, the best first.
    """

    params: dict[str, float]
    form: str
    ssr: float
    candidates: tuple[dict[str, float], ...]
    note: str = ""

    def to_dataframe(self) -> DataFrame:
        """By parameter: its estimate, then its value in each of the other candidates."""
        from pyide.frames import of_guess

        return of_guess(self).to_dataframe()

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.params.items())
        how = "a multi-start" if self.form == "multistart" else f"the {self.form} form"
        return f"<Guess by {how}: {values}; ssr = {self.ssr:.6g}{self.note and '; '}{self.note}>"
