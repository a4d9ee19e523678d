"""Results as columns, for DataFrames and CSV files. pandas is imported only for a DataFrame."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyide.errors import Error, OptionError, warn
from pyide.model.graph import USES_ANY_TIME
from pyide.simulate.options import block_of

if TYPE_CHECKING:
    from pandas import DataFrame

    from pyide.compiler.blocks import Blocks
    from pyide.estimate.guess.result import Guess
    from pyide.estimate.profile import Profile
    from pyide.estimate.result import Fit
    from pyide.simulate.batch import Batch
    from pyide.simulate.order import OrderEstimate
    from pyide.simulate.solution import Solution
    from pyide.symbolic.verdicts import Identifiability

Column = tuple[str, Sequence[Any] | NDArray[Any]]


class Frame(NamedTuple):
    """Columns of one length. The first `keys` of them tell the rows apart."""

    columns: Sequence[Column]
    keys: int = 1

    def to_dataframe(self) -> DataFrame:
        try:
            import pandas
        except ImportError:
            raise Error("a DataFrame needs pandas; install it with: pip install pandas") from None
        # Columns go by position until the end, since a state may be called `t` or `run`.
        names = [name for name, _ in self.columns]
        frame = pandas.DataFrame(dict(enumerate(values for _, values in self.columns)))
        frame = frame.set_index(list(range(self.keys))).rename_axis(names[: self.keys])
        return frame.set_axis(names[self.keys :], axis="columns")


def name_list(names: Iterable[str]) -> list[str]:
    """The option `names`: one name, or several."""
    if not isinstance(names, Iterable):
        raise OptionError(f"names is a list of states or definitions, not {names!r}")
    listed = [names] if isinstance(names, str) else list(names)
    if not listed:
        raise OptionError("names is empty; name a state or a definition")
    return listed


def readable(solution: Solution, times: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    """The states, then the definitions that vary, except any that is undefined at these times."""
    model = solution._record.model
    found = dict(zip(model.states, solution(times), strict=True))
    for name, node in model._system.definitions.items():
        if node.uses & USES_ANY_TIME or not model._system.states:
            try:
                found[name] = solution(times, name)
            except Error as error:
                warn(f"{name!r} is left out: {error}")
    return found


def of_solution(
    solution: Solution, names: Iterable[str] | None, times: NDArray[np.float64]
) -> Frame:
    if names is None:
        values = readable(solution, times)
    else:
        values = {name: solution(times, name) for name in name_list(names)}
    columns: list[Column] = [("t", times), *values.items()]
    blocks = solution._record.blocks
    for name in values if blocks.parameters else ():
        rows = solution._blocks(times, name, blocks.count, range(blocks.count))
        solution._check(times, rows.sum(axis=0), f"the sensitivity of {name!r}", None)
        columns += [(label, rows[block]) for label, block in _derivatives(blocks, name)]
    return Frame(columns)


def of_batch(batch: Batch) -> Frame:
    runs, times = len(batch.ok), len(batch.t)
    columns: list[Column] = [("run", np.arange(runs).repeat(times)), ("t", np.tile(batch.t, runs))]
    columns += [(name, batch.y[:, k].ravel()) for k, name in enumerate(batch.states)]
    for k, name in enumerate(batch.states):
        for label, block in _derivatives(batch._blocks, name):
            columns.append((label, batch._values[:, block, k].ravel()))
    return Frame(columns, keys=2)


def _derivatives(blocks: Blocks, name: str) -> list[tuple[str, int]]:
    """The label and the block of each sensitivity that was computed."""
    found = [(f"d{name}/d{p}", block_of(blocks, p, None)) for p in blocks.parameters]
    if blocks.second_order:
        pairs = itertools.combinations_with_replacement(blocks.parameters, 2)
        found += [(f"d2{name}/d{p} d{q}", block_of(blocks, p, q)) for p, q in pairs]
    return found


def of_fit(fit: Fit) -> Frame:
    low, high = zip(*fit.intervals().values(), strict=True)
    estimates = [("estimate", [*fit.params.values()]), ("stderr", [*fit.stderr.values()])]
    return Frame([("parameter", [*fit.params]), *estimates, ("low", low), ("high", high)])


def of_profile(profile: Profile) -> Frame:
    return Frame([(profile.name, profile.values), ("ssr", profile.ssr)])


def of_guess(guess: Guess) -> Frame:
    columns: list[Column] = [("parameter", [*guess.params]), ("estimate", [*guess.params.values()])]
    for rank, other in enumerate(guess.candidates[1:], 2):
        columns.append((f"candidate {rank}", [other[name] for name in guess.params]))
    return Frame(columns)


def of_verdicts(verdicts: Identifiability) -> Frame:
    return Frame([("parameter", [*verdicts]), ("verdict", [*verdicts.values()])])


def of_order(found: OrderEstimate) -> Frame:
    slopes = np.append(np.nan, found.slopes)
    return Frame(
        [("steps", found.steps), ("error", found.errors), ("slope", slopes), ("used", found.used)]
    )
