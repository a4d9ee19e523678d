"""What ten times the horizon costs in time and memory: `python benchmarks/horizon.py`.

Memory is the peak of the heap during a solve, each in a process of its own.
"""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import harness  # isort: skip
from problems import PROBLEMS

import pyide

FORCED = "y' = y*(1 + 0.5*sin(t) - integral({}*y(s), s, 0, t))\ny(0) = 0.5"
MODELS = {
    "Mackey-Glass": (PROBLEMS["mackey_glass"].text, 1000),
    "exp(-u)": (FORCED.format("exp(-(t - s))"), 1000),
    "1/(1 + u)^2": (FORCED.format("1/(1 + t - s)^2"), 1000),
    "u^(-1/2)": ("y' = sin(t) - integral((t - s)^(-1/2)*y(s), s, 0, t)/sqrt(pi)\ny(0) = 1", 200),
}


def resident(field: str) -> int:
    found = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert found is not None
    return 1024 * int(found[1])


def measure(text: str, end: float) -> tuple[float, int, int]:
    model = pyide.Model(text)
    pyide.solve(model, (0, 1))
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak of the compilation
    before = resident("VmRSS")
    solution = pyide.solve(model, (0, end), rtol=1e-8)
    # A small solve fits in memory that is already held, so its history is the least it can cost.
    memory = max(resident("VmHWM") - before, solution._record.history.nbytes)
    seconds = harness.cpu_time(lambda: pyide.solve(model, (0, end), rtol=1e-8))
    return seconds, memory, solution.stats.steps


def main() -> None:
    rows, context = [], multiprocessing.get_context("spawn")
    for name, (text, end) in MODELS.items():
        with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            short, long = pool.map(measure, [text] * 2, [end, 10 * end])
        rows.append([
            name, end, short[2], f"{1e3 * short[0]:.1f} ms", f"{short[1] / 1e3:.0f} kB",
            *(f"{b / a:.1f}" for a, b in zip(short[:2], long[:2], strict=True)),
        ])  # fmt: skip
    header = ["memory", "horizon", "steps", "time", "peak", "time at 10 times", "peak at 10 times"]
    harness.report("horizon", harness.table(header, rows))


if __name__ == "__main__":
    main()
