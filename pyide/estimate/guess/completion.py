"""The unknowns that the blocks leave open: initial values, doses, and scales of hidden states."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pyide.estimate.data import Array
from pyide.estimate.guess.inversion import EquationError, roots
from pyide.estimate.guess.ranking import Candidate, Simulator
from pyide.estimate.guess.record import Record
from pyide.estimate.guess.task import Params, Task
from pyide.symbolic.renaming import parameters_in

RTOL = 1e-7


def complete(
    simulator: Simulator, error: EquationError, params: Params, form: str
) -> Iterator[Candidate]:
    """The open unknowns start from the normal forms, and are then fitted by simulation."""
    task = simulator.task
    settled = set().union(*map(_settled, error.records))
    rest = [name for name in task.space.names if name not in settled]
    if not rest:
        yield simulator.judge(params, form)
        return
    params = _follow_hints(task, error, params, rest)
    starts = [_match_start(task, error, params, rest), params]
    best = _fit_best(simulator, starts, rest, form)
    if best[0].ssr > simulator.close:
        others = [name for name in rest if not _in_blocks(error, [name])]
        rescaled = [_match_start(task, error, x, others) for x in _rescalings(task, error, params)]
        best += _fit_best(simulator, rescaled, rest, form) if rescaled else []
    yield from best


def _follow_hints(task: Task, error: EquationError, params: Params, rest: Sequence[str]) -> Params:
    """The values with the same blocks in which the loose unknowns have their hints, if any do."""
    loose = [name for name in rest if _in_blocks(error, [name])]
    hints = {name: task.hints[name] for name in loose if name in task.hints}
    if not hints:
        return params
    moved, cost = task.descend(error, {**params, **hints}, sorted(set(loose) - set(hints)), 200)
    return moved if cost <= 1.05 * np.sum(error(params) ** 2) + error.floor else params


def _fit_best(
    simulator: Simulator, starts: Sequence[Params], rest: Sequence[str], form: str
) -> list[Candidate]:
    """The fit from the best start. If it has lost the data it may have done harm, as in a chaotic
    model, and the start is kept too."""
    tried = [simulator.judge(starts[0], form)]
    if tried[0].ssr > simulator.close:
        tried += [simulator.judge(start, form) for start in starts[1:] if start != starts[0]]
    best = min(tried, key=lambda candidate: candidate.ssr)
    if not np.isfinite(best.ssr):
        return [best]
    fitted = simulator.judge(simulator.improve(best.params, rest, RTOL), form)
    return [fitted] if fitted.ssr <= min(best.ssr, simulator.lost) else [fitted, *tried]


def _rescalings(task: Task, error: EquationError, params: Params) -> Iterator[Params]:
    """Other values that give the same blocks, with a free parameter some decades away."""
    record = error.records[0]
    if record.plan.inversion is None:
        return
    solved = parameters_in(*(record.renamed.constants[z] for z, _ in record.plan.inversion.links))
    for name in sorted(set(record.plan.linear) - solved)[:3]:
        for decades in (-1, 1, -2, 2, -3, 3, -4, 4):
            base = task.clip({**params, name: params[name] * 10.0**decades})
            yield from (task.clip(root) for root in itertools.islice(roots(record, error, base), 2))


def _in_blocks(error: EquationError, names: Sequence[str]) -> bool:
    return any(name in record.plan.linear for record in error.records for name in names)


def _settled(record: Record) -> set[str]:
    """The unknowns that a record's equations determine."""
    plan = record.plan
    loose = plan.inversion.loose if plan.inversion else ()
    unsure = parameters_in(*(record.renamed.constants[z] for z in loose))
    return set(plan.linear).difference(unsure).union(plan.searched)


def _match_start(task: Task, error: EquationError, params: Params, rest: Sequence[str]) -> Params:
    """Make the initial values agree with the normal forms of the states at the first sample."""
    states = task.model._system.states
    dosed = {index for event in task.model._system.events for index, _ in event.assignments}
    pairs = [
        (record, form, initial)
        for record in error.records
        for index, form in record.plan.forms.items()
        if (initial := states[index].initial) is not None
        and index not in dosed
        and initial is not initial.graph.zero  # which any scale of zero would match
    ]
    sizes = np.nan_to_num([abs(record.number(initial, params)) for record, _, initial in pairs])
    sizes[sizes == 0] = np.max(sizes, initial=0) or 1
    in_blocks = _in_blocks(error, rest)
    weight = 1 / np.linalg.norm(error(params)) if in_blocks else 0

    def gaps(values: Params) -> Array:
        found = [
            form(record.lookup(values, np.array([record.first]))) - record.number(initial, values)
            for record, form, initial in pairs
        ]
        scaled = np.hstack([np.empty(0), *found]) / sizes
        scaled[~np.isfinite(scaled)] = 0
        return np.append(scaled, weight * error(values) if in_blocks else [])

    return task.descend(gaps, params, rest, 200 if in_blocks else 15)[0]
