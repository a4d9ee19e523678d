"""Runs independent tasks, here or on an executor, and shows progress on a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from threadpoolctl import threadpool_limits

from pyide.errors import OptionError

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_CHUNKS = 256
QUIET_SECONDS = 1.0  # work that ends sooner shows no bar


@contextmanager
def progress(title: str, unit: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """A function to call after each piece of work. It is silent unless stderr is a terminal."""
    if not (hasattr(sys.stderr, "isatty") and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=title, unit=f" {unit}", total=total, delay=QUIET_SECONDS, leave=False) as bar:
        yield bar.update


@contextmanager
def one_thread(needed: bool = True) -> Iterator[None]:
    """Hold BLAS to one thread while the matrices of multiple shooting are factored.

    They are just large enough for it to use threads, which gain nothing at that size, and cost a
    factor of fifty when other processes hold the cores.
    """
    with threadpool_limits(1, "blas") if needed else nullcontext():
        yield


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
        for result in _results(function, tasks, executor):
            results.append(result)
            tick()
    return results


def _results(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Executor | None
) -> Iterator[Result]:
    if executor is None:
        yield from map(function, tasks)
        return
    size = max(1, -(-len(tasks) // MAX_CHUNKS))
    chunks = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    futures = [executor.submit(_run_chunk, function, chunk) for chunk in chunks]
    try:
        for future in futures:
            yield from future.result()
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


def _run_chunk(function: Callable[[Task], Result], chunk: Sequence[Task]) -> list[Result]:
    return [function(task) for task in chunk]
