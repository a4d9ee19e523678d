"""Text that gives a model's states new values at the start, for models derived from it."""

from __future__ import annotations

from pyide.model.printer import format_number, quote
from pyide.model.system import System


def start_text(system: System, default: float) -> str:
    """The model's start; `default` if it states none."""
    value = default if system.start is None else system.start.value
    return quote(value) if isinstance(value, str) else format_number(value)


def state_text(name: str) -> str:
    """A state's name, whose primes stay outside any backticks."""
    bare = name.rstrip("'")
    return quote(bare) + name[len(bare) :]
