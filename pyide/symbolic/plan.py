"""The symbolic side of a guess, as plain data. It is worked out once for a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pyide.errors import LimitError, ModelError
from pyide.model import Model
from pyide.model.graph import Op, walk
from pyide.symbolic import limits
from pyide.symbolic.plain import Layout, Polynomial, Quotient
from pyide.symbolic.renaming import Renamed, parameters_in, rename

TIMEOUT = 15.0  # seconds; an equation that takes longer has too many blocks to be of use
HIGHEST_EXPONENT = 12


@dataclass(frozen=True)
class Relation:
    """An input-output equation, sum(blocks[k]*terms[k]) = 0. The first block has the leader.

    Each term is parts[k][0] + parts[k][1]' + parts[k][2]'' + ..., with equally many parts.
    """

    blocks: tuple[Polynomial, ...]
    terms: tuple[Quotient, ...]
    parts: tuple[tuple[Quotient, ...], ...]

    @property
    def order(self) -> int:
        return len(self.parts[0]) - 1


@dataclass(frozen=True)
class Inversion:
    """A triangular system from ratios of blocks to the constants in them.

    Variables after the model's constants are the `ratios`: (relation, block), over the first block.
    Each link gives a constant as a root, from its coefficients. `loose` constants are not fixed.
    """

    ratios: tuple[tuple[int, int], ...]
    links: tuple[tuple[int, tuple[Polynomial, ...]], ...]
    loose: frozenset[int]


@dataclass(frozen=True)
class Plan:
    layout: Layout
    relations: tuple[Relation, ...]
    forms: Mapping[int, Quotient]  # the normal forms of states
    linear: tuple[str, ...]  # the unknowns that are only in blocks
    searched: tuple[str, ...]  # those that are in terms
    inversion: Inversion | None = None  # None if it could not be found in time


def plan_for(
    model: Model, outputs: tuple[str, ...], unknowns: tuple[str, ...], known: Mapping[str, float]
) -> tuple[Renamed, Plan]:
    """Raises a ModelError or a LimitError that says why, if there is no equation to use."""
    exponents = model._once("exponents", lambda: _exponents(model))
    fixed = {
        name: value
        for name, value in known.items()
        if name in exponents and value in range(HIGHEST_EXPONENT + 1)
    }

    def build() -> tuple[Renamed, Plan] | ModelError | LimitError:
        from pyide.symbolic.derivation import derive

        try:
            plan = limits.run(derive, model, outputs, unknowns, fixed, timeout=TIMEOUT)
        except (ModelError, LimitError) as error:
            if getattr(error, "partial", None) is None:
                return error.with_traceback(None)
            plan = error.partial  # type: ignore[union-attr]
        return rename(model, outputs, fixed), plan

    found = model._once(("guess", outputs, frozenset(unknowns), *fixed.items()), build)
    if isinstance(found, Exception):
        raise type(found)(str(found))
    return found


def _exponents(model: Model) -> set[str]:
    """The parameters in exponents. Where one is a known whole number, the power is rational."""
    system = model._system
    nodes = walk([*(state.rate for state in system.states), *system.definitions.values()])
    return parameters_in(*(node.args[1] for node in nodes if node.op is Op.POW))
