"""The Model that users hold."""

from __future__ import annotations

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from pyide.concurrency import ProcessLock, collector_paused
from pyide.errors import ModelError
from pyide.model.compartments import compartment_text
from pyide.model.declarations import check_state_count
from pyide.model.parser import parse
from pyide.model.printer import format_statement
from pyide.model.resolve import resolve
from pyide.model.source import read_source
from pyide.model.syntax import Statement
from pyide.model.system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")

LONG_TEXT = 100_000  # characters, from which the cycle collector takes a quarter of the time
UNPICKLED_KEPT = 8  # models, with their compiled code
_MISSING: Any = object()
_UNPICKLING = ProcessLock()


class Model:
    """A system of delay, neutral or integro-differential equations, written as text.

    >>> model = Model('''
    ...     y' = r*y*(1 - y(t - tau))
    ...     y(t < 0) = 0.1
    ...     tau = 1
    ... ''')
    >>> model.states, model.parameters
    (('y',), {'tau': 1.0, 'r': None})

    A model never changes. `str(model)` is text that parses back to an equal model.
    """

    __slots__ = ("__weakref__", "_derived", "_statements", "_system")
    _statements: tuple[Statement, ...]
    _system: System
    _derived: dict[Hashable, Any]

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise ModelError(
                f"a model is built from text, not {type(text).__name__}; "
                "for a file use Model.from_file"
            )
        check_state_count(text)
        with collector_paused() if len(text) > LONG_TEXT else contextlib.nullcontext():
            statements = parse(text)
            system = resolve(statements)
        object.__setattr__(self, "_statements", statements)
        object.__setattr__(self, "_system", system)
        object.__setattr__(self, "_derived", {})

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model file in UTF-8 or UTF-16, with or without a byte-order mark."""
        return cls(read_source(path))

    @classmethod
    def from_sympy(cls, equations: Any) -> Model:
        """Build a model from a list of `sympy.Eq`, or from a dict {left side: right side}.

        A left side is a derivative `x(t).diff(t)`, a value at the start `x(0)`, a history
        `x(t < 0)`, a parameter `k`, a definition `N(t)` or a function `K(u)`. A function that is
        never defined is an input. A string in the list is a line of model text, such as an event.
        """
        from pyide.model.sympy_text import sympy_lines

        return cls._from_lines(sympy_lines(equations))

    @classmethod
    def from_compartments(
        cls, exchanges: Iterable[Any], *, initial: Mapping[str, float | str] | None = None
    ) -> Model:
        """Build a model from exchanges `(source, target, law, ...)`, with None for the outside.

        The law is "linear" with its rate constant, "michaelis-menten" with its maximal rate and
        its half-saturation, or "custom" with the flux. Each of those is a number or model text.
        `initial` gives amounts at t = 0; compartments that it leaves out start empty. A string in
        the list is a line of model text, such as "input u".
        """
        return cls._from_lines(compartment_text(exchanges, initial).splitlines())

    @classmethod
    def from_sbml(cls, path: str | os.PathLike[str]) -> Model:
        """Read an SBML file of any level. This needs the extra `sbml`.

        Each id keeps its name, and means what it does in SBML's formulas. What cannot be
        honoured, such as an algebraic rule or an event with a delay, raises ModelError.
        """
        from pyide.model.sbml import sbml_lines

        return cls._from_lines(sbml_lines(path))

    @classmethod
    def _from_lines(cls, lines: Sequence[str]) -> Model:
        """A model from text that the user never saw, so that an error must quote its line."""
        try:
            return cls("\n".join(lines))
        except ModelError as error:
            if error.line is None or error.line > len(lines):
                raise
            fault = str(error).partition(": ")[2]
            raise ModelError(f'in "{lines[error.line - 1].strip()}": {fault}') from None

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states, in order of definition."""
        return tuple(state.name for state in self._system.states)

    @property
    def parameters(self) -> dict[str, float | None]:
        """Each parameter's value, or None if the model gives it none."""
        return dict(self._system.parameters)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the states as compartments, and the terms of their equations as fluxes."""
        from pyide.plot.diagram import draw_diagram

        return draw_diagram(self, ax)

    def _repr_latex_(self) -> str:
        from pyide.model.latex import latex_model

        own = self._system.places.keys() - self._system.parameters.keys()
        return latex_model(self._statements, own)

    def _once(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` returns, kept for the model's life. Racing threads may each build it."""
        found: T = self._derived.get(key, _MISSING)
        return self._derived.setdefault(key, build()) if found is _MISSING else found

    def __str__(self) -> str:
        return "\n".join(map(format_statement, self._statements))

    def __repr__(self) -> str:
        def few(names: tuple[str, ...]) -> str:
            return ", ".join(names[:8]) + (f", ... ({len(names)})" if len(names) > 8 else "")

        parameters = few(tuple(self._system.parameters))
        return f"<Model with states [{few(self.states)}] and parameters [{parameters}]>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._statements == other._statements

    def __hash__(self) -> int:
        return self._once("hash", lambda: hash(self._statements))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Model never changes; pass params= to the call instead")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (str(self),)


def _unpickle(text: str) -> Model:
    """Equal pickles give one model, so that a worker compiles once however many tasks it gets."""
    with _UNPICKLING:
        return _rebuild(text)


@functools.lru_cache(maxsize=UNPICKLED_KEPT)
def _rebuild(text: str) -> Model:
    with warnings.catch_warnings():  # they were given when the model was first built
        warnings.filterwarnings("ignore", r"line \d+, column \d+: ", UserWarning)
        return Model(text)
