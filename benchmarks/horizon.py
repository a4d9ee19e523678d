"""What ten times the horizon costs in time and memory: `python benchmarks/horizon.py`.

Memory is the peak that tracemalloc sees during a solve, which includes all that the core takes.
"""

import tracemalloc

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


def measure(model: pyide.Model, end: float) -> tuple[float, int, int]:
    pyide.solve(model, (0, end))
    tracemalloc.start()
    solution = pyide.solve(model, (0, end), rtol=1e-8)
    _, memory = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    seconds = harness.cpu_time(lambda: pyide.solve(model, (0, end), rtol=1e-8))
    return seconds, memory, solution.stats.steps


def main() -> None:
    rows = []
    for name, (text, end) in MODELS.items():
        short, long = (measure(pyide.Model(text), horizon) for horizon in (end, 10 * end))
        rows.append([
            name, end, short[2], f"{1e3 * short[0]:.1f} ms", f"{short[1] / 1e3:.0f} kB",
            *(f"{b / a:.1f}" for a, b in zip(short[:2], long[:2], strict=True)),
        ])  # fmt: skip
    header = ["memory", "horizon", "steps", "time", "peak", "time at 10 times", "peak at 10 times"]
    harness.report("horizon", harness.table(header, rows))


if __name__ == "__main__":
    main()
