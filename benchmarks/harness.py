"""Timing at equal achieved error, for every benchmark that compares solvers."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import numpy as np  # noqa: E402

OUTPUT = Path(__file__).parent.parent / "build" / "benchmarks"
TOLERANCES = [10 ** (-k / 4) for k in range(8, 57)]
STREAK = 5  # tolerances in a row, a decade, that must reach a target: one may do so by luck
PATIENCE = 0.6  # seconds that one solve may take


class Point(NamedTuple):
    tolerance: float
    error: float
    seconds: float


def cpu_time(run: Callable[[], Any], repeats: int = 5, batch: float = 0.004) -> float:
    """The best processor time of one warm call."""
    start = time.process_time()
    run()
    first = time.process_time() - start
    calls, best = max(1, int(batch / max(first, 1e-6))), math.inf
    for _ in range(repeats if first < 0.02 else min(repeats, 2)):
        start = time.process_time()
        for _ in range(calls):
            run()
        best = min(best, (time.process_time() - start) / calls)
    return best


def relative_error(state: Any, reference: Iterable[float]) -> float:
    """The largest component-wise relative error; infinite for NaN."""
    error = float(np.max(np.abs(np.ravel(state) / np.array(reference) - 1)))
    return math.inf if math.isnan(error) else error


def timed(make: Callable[[float], Callable[[], Any]]) -> Callable[[float], tuple[Any, float]]:
    """`make(tolerance)` does all one-off work, and returns a call that gives the final state."""

    def measure(tolerance: float) -> tuple[Any, float]:
        run = make(tolerance)
        return run(), cpu_time(run)

    return measure


def sweep(
    measure: Callable[[float], tuple[Any, float]], reference: Iterable[float], goal: float
) -> list[Point]:
    """Tighten the tolerance until `goal` is safely reached, or the solver becomes too slow."""
    points: list[Point] = []
    for tolerance in TOLERANCES:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                state, seconds = measure(tolerance)
            points.append(Point(tolerance, relative_error(state, reference), seconds))
        except Exception:  # a solver that gives up at this tolerance has missed
            points.append(Point(tolerance, math.inf, 0.0))
        reached = len(points) >= STREAK and all(x.error <= goal for x in points[-STREAK:])
        if reached or points[-1].seconds > PATIENCE:
            break
    return points


def at_error(points: list[Point], target: float) -> Point | None:
    """The loosest tolerance that reaches the target, as do those of the decade after it."""
    for k, point in enumerate(points):
        if all(later.error <= target for later in points[k : k + STREAK]):
            return point
    return None


def report(name: str, lines: Iterable[str]) -> None:
    """Print a result, and keep it as Markdown."""
    text = "\n".join(lines) + "\n"
    OUTPUT.mkdir(parents=True, exist_ok=True)
    (OUTPUT / f"{name}.md").write_text(text)
    print(text, flush=True)


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> list[str]:
    header = list(header)
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return [lines[0], "|" + "---|" * len(header), *lines[1:]]
