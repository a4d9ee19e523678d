"""Runs independent tasks, here or on an executor, and shows progress on a terminal."""

from __future__ import annotations

import copy
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import TypeVar

from pyide.errors import Error, OptionError

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_CHUNKS = 256
QUIET_SECONDS = 1.0  # work that ends sooner shows no bar


@contextmanager
def progress(title: str, unit: str, total: int | None = None) -> Iterator[Callable[..., object]]:
    """A function to call after each piece of work. It is silent unless stderr is a terminal."""
    if not (hasattr(sys.stderr, "isatty") and sys.stderr.isatty()):
        yield lambda count=1: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, unit=f" {unit}", total=total, delay=QUIET_SECONDS, leave=False) as bar:
        yield bar.update


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError(f"executor is a concurrent.futures.Executor, not {executor!r}")


def run_all(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    executor: Executor | None,
    title: str,
    unit: str,
) -> list[Result]:
    """`function` of each task, in order. For an executor both must pickle."""
    results = []
    with progress(title, unit, len(tasks)) as tick:
        for result in results_of(function, tasks, executor):
            results.append(result)
            tick()
    return results


def results_of(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Executor | None
) -> Iterator[Result]:
    if executor is None:
        yield from map(function, tasks)
        return
    size = max(1, -(-len(tasks) // MAX_CHUNKS))
    futures: deque[Future[list[Result]]] = deque()
    try:
        for first in range(0, len(tasks), size):
            futures.append(executor.submit(_run_chunk, function, tasks[first : first + size]))
        while futures:
            yield from futures[0].result()
            futures.popleft()  # so that each result is dropped once it is used
    finally:
        for future in futures:
            future.cancel()


def _run_chunk(function: Callable[[Task], Result], chunk: Sequence[Task]) -> list[Result]:
    try:
        return [function(task) for task in chunk]
    except Error as error:
        sendable = portable(error)
    raise sendable


def portable(error: Error) -> Error:
    """Return an error that another process can rebuild, whatever a user's function raised.

    Dask pickles an error with its cause, and waits for ever if that cannot be unpickled. Such a
    cause is replaced by its description.
    """
    cause = error.__cause__ or error.__context__
    if cause is None or _survives_pickling(cause):
        return error
    stand_in = copy.copy(error)
    stand_in.__cause__, stand_in.__context__ = Error(repr(cause)), None
    return stand_in


def _survives_pickling(error: BaseException) -> bool:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return False
    return True
