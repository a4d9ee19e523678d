"""`solve_many`: one model over a table of parameters, on threads or on any executor."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyide import workers
from pyide._core.driver import Driver, run_all
from pyide._core.dynamics import Problem
from pyide._core.recorder import Recorder
from pyide.arrays import index_levels, named_columns, reals, warn_of_shuffled
from pyide.compiler.blocks import Blocks
from pyide.errors import Error, OptionError, suggestion, warn
from pyide.model import Model
from pyide.simulate import options
from pyide.simulate.plan import UNKNOWN_SIZES, Plan
from pyide.simulate.record import read_marks
from pyide.simulate.review import Retry, review
from pyide.simulate.sizes import Sizes

if TYPE_CHECKING:
    from pandas import DataFrame

Floats = NDArray[np.float64]

GROUP = 16  # runs between two takings of the GIL, at most
GROUP_BYTES = 1 << 25  # of the histories of a group
KEPT_BYTES = 1 << 16  # a failed run's partial solution is kept up to this size


class _Errors(dict[int, Error]):
    def __missing__(self, run: int) -> None:
        return None


def _portable(errors: Mapping[int, Error]) -> dict[int, Error]:
    return {run: workers.portable(error) for run, error in errors.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """Many solutions at the times `t`.

    `y[run, state, time]` is NaN for a run that failed, and after an event has stopped one.
    `ok[run]` tells which succeeded, and `errors` maps each of the others to its error.
    """

    t: Floats
    ok: NDArray[np.bool_]
    errors: Mapping[int, Error]
    states: tuple[str, ...]
    _blocks: Blocks
    _values: Floats  # [run, block, state, time]

    def __post_init__(self) -> None:
        for array in (self.t, self.ok, self._values):
            array.flags.writeable = False
        object.__setattr__(self, "errors", MappingProxyType(_Errors(sorted(self.errors.items()))))

    def __reduce__(self) -> tuple[Any, ...]:
        errors = _portable(self.errors)
        return Batch, (self.t, self.ok, errors, self.states, self._blocks, self._values)

    @property
    def y(self) -> Floats:
        return self._values[:, 0]

    def __getitem__(self, name: str) -> Floats:
        """One state: one row a run."""
        return self._values[:, 0, self._index(name)]

    def sensitivity(self, name: str, parameter: str, second: str | None = None) -> Floats:
        """The derivative of a state by a parameter, or by two: one row a run."""
        return self._values[:, options.block_of(self._blocks, parameter, second), self._index(name)]

    def to_dataframe(self) -> DataFrame:
        """By run and time: the states and their sensitivities."""
        from pyide.frames import of_batch

        return of_batch(self).to_dataframe()

    def _index(self, name: str) -> int:
        if name not in self.states:
            raise OptionError(
                f"a batch keeps states, and {name!r} is none{suggestion(name, self.states)}"
            )
        return self.states.index(name)

    def __repr__(self) -> str:
        runs, states, times = self.y.shape
        return f"<Batch of {runs} runs ({len(self.errors)} failed), {states} states, {times} times>"


def solve_many(
    model: Model,
    t_span: tuple[float, float],
    *,
    params: Mapping[str, ArrayLike],
    t_eval: ArrayLike,
    threads: int | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> Batch:
    """Solve a model for each row of a table of parameters, keeping only `t_eval`.

    params: a number, or one value a run, for each parameter; a data frame will do.
    threads: by default one for each core that this process may use; with an executor, one for
        each of its tasks.
    executor: a concurrent.futures.Executor, which is sent the runs in chunks.

    The other options are those of `solve`. A run that fails is marked, and costs only itself.
    The results are the same bits however the work is shared out.
    """
    workers.check_executor(executor)
    plan = Plan(model, **settings)
    table = _table(plan, params)
    span = _span(plan, table, t_span)
    if t_eval is None:
        raise OptionError("solve_many keeps nothing but t_eval, so that is needed")
    default = workers.usable_cores() if executor is None else 1
    task = _Task(
        model, span, options.times(t_eval, *span, "t_eval").ravel(), table,
        settings | {"sensitivities": plan.compiled.blocks.parameters},
        default if threads is None else options.count(threads, "threads"),
    )  # fmt: skip
    with workers.progress("solve_many", "runs", len(table)) as tick:
        part = (
            _solve_part(task, tick, plan)
            if executor is None
            else _share(task, plan, executor, tick)
        )
    if part.caveats:
        first = min(part.caveats)
        for caveat in part.caveats[first]:
            warn(f"in run {first}, the first of {len(part.caveats)} in doubt: {caveat}")
    if part.one_sided:
        warn(
            f"only one-sided derivatives exist in {len(part.one_sided)} run(s), "
            f"the first being {min(part.one_sided)}"
        )
    ok = np.ones(len(table), dtype=bool)
    ok[list(part.errors)] = False
    return Batch(part.times, ok, part.errors, model.states, plan.compiled.blocks, part.values)


def _is_one_sided(plan: Plan, driver: Driver) -> bool:
    return bool(read_marks(driver.breakpoints.table(), plan.compiled.blocks)[:, 1].any())


def _table(plan: Plan, params: Mapping[str, ArrayLike]) -> Floats:
    """One row a run, and one column for each of the model's parameters."""
    given = named_columns(params)
    if given is None:
        raise OptionError("params maps the names of parameters to numbers or arrays")
    given += [each for each in index_levels(params).items() if each[0] in plan.system.parameters]
    warn_of_shuffled({f"the parameter {name!r}": column for name, column in given})
    columns: dict[str, Floats] = {}
    for name, column in given:
        values_of_runs = reals(column, f"the parameter {name!r}")
        if name in columns and not np.array_equal(columns[name], values_of_runs, equal_nan=True):
            raise OptionError(f"params gives {name!r} twice, with different values; drop one")
        columns[name] = values_of_runs
    values = options.parameter_values(plan.system, dict.fromkeys(columns, 0.0))
    shapes = {column.shape for column in columns.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        sizes = ", ".join(f"{name}: {column.shape}" for name, column in columns.items())
        raise OptionError(f"each parameter needs one number, or one for every run; found {sizes}")
    table = np.empty((shapes.pop()[0] if shapes else 1, len(values)))
    for k, (name, value) in enumerate(values.items()):
        table[:, k] = columns.get(name, value)
    return table


def _span(plan: Plan, table: Floats, t_span: tuple[float, float]) -> tuple[float, float]:
    """The span, which every run shares, so that a parameter that is the start cannot vary."""
    span = options.span(plan.system, None, t_span)
    names, start = list(plan.system.parameters), plan.system.start
    if start is not None and start.value in names:
        for value in np.unique(table[:, names.index(start.value)]):
            span = options.span(plan.system, {start.value: value}, t_span)
    return span


@dataclass(frozen=True)
class _Task:
    model: Model
    span: tuple[float, float]
    times: Floats
    table: Floats
    settings: Mapping[str, Any]
    threads: int


@dataclass
class _Part:
    times: Floats
    values: Floats
    errors: dict[int, Error] = field(default_factory=dict)
    one_sided: list[int] = field(default_factory=list)
    caveats: dict[int, tuple[str, ...]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        errors = _portable(self.errors)
        return _Part, (self.times, self.values, errors, self.one_sided, self.caveats)

    @classmethod
    def blank(cls, task: _Task, plan: Plan) -> _Part:
        times = task.times
        shape = (len(task.table), plan.compiled.blocks.count, len(plan.system.states), len(times))
        return cls(times, np.full(shape, math.nan))


def _share(task: _Task, plan: Plan, executor: Executor, tick: Callable[[int], object]) -> _Part:
    whole, runs = _Part.blank(task, plan), len(task.table)
    size = max(1, -(-runs // workers.MAX_CHUNKS), min(GROUP, runs // 32))
    firsts = range(0, runs, size)
    tasks = [replace(task, table=task.table[k : k + size]) for k in firsts]
    for first, part in zip(firsts, workers.results_of(_solve_part, tasks, executor), strict=True):
        whole.values[first : first + size] = part.values
        whole.errors.update((first + run, error) for run, error in part.errors.items())
        whole.one_sided += [first + run for run in part.one_sided]
        whole.caveats.update((first + run, x) for run, x in part.caveats.items())
        tick(len(part.values))
    return whole


def _solve_part(
    task: _Task, tick: Callable[[int], object] = int, plan: Plan | None = None
) -> _Part:
    crew = _Crew(task, plan or Plan(task.model, **task.settings), tick)
    if task.threads == 1 or len(task.table) <= 1:
        crew.work()
        return crew.part
    with ThreadPoolExecutor(task.threads) as pool:
        try:
            for future in [
                pool.submit(crew.work) for _ in range(min(task.threads, len(task.table)))
            ]:
                while not future.done():  # a wait with no timeout would not see Ctrl-C everywhere
                    wait([future], timeout=0.2)
                future.result()
        except BaseException as interruption:
            crew.halt(interruption)
            raise
    return crew.part


class _Crew:
    """Threads that take groups of runs from one table. Each group runs without the GIL."""

    def __init__(self, task: _Task, plan: Plan, tick: Callable[[int], object]) -> None:
        self.task = task
        self.plan = plan
        self.tick = tick
        self.part = _Part.blank(task, plan)
        self.order = np.argsort(self.part.times)
        self.lock = threading.Lock()
        self.taken = 0
        self.running: dict[int, list[Problem]] = {}
        self.interruption: BaseException | None = None

    def halt(self, interruption: BaseException) -> None:
        with self.lock:
            self.interruption, self.taken = interruption, len(self.task.table)
            for problems in self.running.values():
                for problem in problems:
                    problem.evaluator.halt(interruption)

    def work(self) -> None:
        size = 1
        while runs := self._take(size):
            size = min(GROUP, 2 * size, 1 + GROUP_BYTES // self._solve_group(runs))
            self.tick(len(runs))

    def _take(self, size: int) -> range:
        with self.lock:
            left = len(self.task.table) - self.taken
            size = min(size, -(-left // (4 * self.task.threads)))  # so that all finish together
            self.taken += size
            return range(self.taken - size, self.taken)

    def _rows(self, runs: range) -> Iterator[tuple[int, dict[str, float]]]:
        names = self.plan.system.parameters
        for run, row in zip(runs, self.task.table[runs.start : runs.stop].tolist(), strict=True):
            values = dict(zip(names, row, strict=True))
            if any(map(math.isnan, row)):
                name = next(name for name, value in values.items() if math.isnan(value))
                self.part.errors[run] = OptionError(f"the parameter {name!r} is NaN")
            else:
                yield run, values

    def _solve_group(self, runs: range) -> int:
        """Returns the size of the largest history."""
        jobs = [
            (run, values, self.plan.suited_to(values, *self.task.span), UNKNOWN_SIZES)
            for run, values in self._rows(runs)
        ]
        return self._solve(jobs)

    def _solve(self, jobs: Sequence[tuple[int, dict[str, float], Plan, Sizes]]) -> int:
        part, forgets, again = self.part, not self.plan.dense_output, []
        prepared = [
            plan.prepare(
                values,
                *self.task.span,
                Recorder(plan.clock.times(part.times), self.order, part.values[run], forgets),
                sizes,
            )
            for run, values, plan, sizes in jobs
        ]
        with self.lock:
            if self.interruption is not None:
                return 1
            self.running[threading.get_ident()] = [problem for problem, _ in prepared]
        run_all([driver for _, driver in prepared])
        for (run, values, plan, sizes), (problem, driver) in zip(jobs, prepared, strict=True):
            succeeded = plan.complete(problem, driver)
            found = review(plan, values, driver, sizes)
            if isinstance(found, Retry):
                again.append((run, values, *found))
            elif succeeded:
                if plan.compiled.blocks.parameters and _is_one_sided(plan, driver):
                    part.one_sided.append(run)
                if found:
                    part.caveats[run] = found
                continue
            else:
                small = problem.history.nbytes <= KEPT_BYTES and not forgets
                partial = (
                    plan.solution(values, self.task.span, driver, part.times) if small else None
                )
                part.errors[run] = plan.failure(driver, partial, found)
            part.values[run] = math.nan
        largest = max([problem.history.nbytes for problem, _ in prepared], default=1)
        return max(largest, self._solve(again)) if again else largest
