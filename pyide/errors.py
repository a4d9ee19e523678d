"""The errors that pyide raises, and the wording that they share."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyide.simulate.solution import Solution


class Error(Exception):
    """The base of every error that pyide raises."""


class ModelError(Error, ValueError):
    """A mistake in a model. `line` and `column` count from 1; None if no place is at fault."""

    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message if line is None else f"line {line}, column {column}: {message}")
        self.line = line
        self.column = column


class DataError(Error, ValueError):
    """A table of measurements that cannot be read, or does not match the model."""


class OptionError(Error, ValueError):
    """An argument of a call that makes no sense."""


class SolveError(Error):
    """A solve that failed at time `t`. `solution` holds what was computed up to there."""

    def __init__(self, message: str, t: float, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.t = t
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.args[0], self.t, self.solution)


class LimitError(Error):
    """Work that would pass a stated limit. `partial` holds what is known all the same, or None."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the known name closest to `name`, or nothing."""
    others = [other for other in known if other != name]
    close = [other for other in others if other.lower() == str(name).lower()]
    close = close or difflib.get_close_matches(str(name), others, n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def excerpt(text: str, width: int = 80) -> str:
    """As much of a user's text as a message can hold."""
    return text if len(text) <= width else text[: width - 3] + "..."


def warn(message: str) -> None:
    """Issue a UserWarning that points at the user's call, however deep in pyide it arises."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
