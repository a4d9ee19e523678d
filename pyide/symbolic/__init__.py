"""Differential algebra: input-output equations, identifiability and integral forms.

Names are imported when first used, because SymPy is slow to load and not every job needs it.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyide.symbolic.equations import io_equations
    from pyide.symbolic.forms import integrate, iterated_integral, modulated_integral
    from pyide.symbolic.verdicts import identifiability

__all__ = [
    "identifiability",
    "integrate",
    "io_equations",
    "iterated_integral",
    "modulated_integral",
]
_MODULES = dict.fromkeys(__all__, "forms") | {
    "identifiability": "verdicts",
    "io_equations": "equations",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
