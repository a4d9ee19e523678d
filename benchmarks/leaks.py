"""Growth of resident memory over 100,000 solves, and over 1,000 models compiled and dropped.

It reads /proc, so it needs Linux. The status is 1 if either grows by more than its allowance.
"""

import contextlib
import gc
import os
import sys
from pathlib import Path

import numpy as np

import pyide

ALLOWANCE = 1e6  # bytes: the allocator's own wandering, and less than one small block a solve

# One case for each part of the core that allocates: a model, and the options of its solve.
CASES = [
    ("y' = -k*y(t - 1) | y(t < 0) = 1", {}),
    ("y' = -y(t - k) | y(t < 0) = 1", {"sensitivities": ["k"], "second_order": True}),
    ("y' = -y + y'(t - k)/2 | y(t < 0) = 1", {"t_eval": [1, 2], "dense_output": False}),
    ("y' = -k*y(t - 1 - y^2/9) | y(t < 0) = 1", {"method": "radau"}),
    ("y' = -1e6*k*(y - cos(t)) | y(0) = 1", {}),
    ("y' = -k*integral(y(s)/(1 + t*s), s, 0, t) | y(0) = 1", {}),
    ("y' = -k*integral(exp(s - t)*y(s), s, 0, t) | y(0) = 1", {"method": "past3", "steps": 8}),
    ("y' = -k | y(0) = 1 | when y < 0: y = 0.7 | at 0.5: y += 0.1", {}),
    ("input u | y' = u - k*y | y(0) = 1", {"inputs": {"u": np.cos}}),
    ("y' = -k*y(t - 1) | y(0) = 1", {}),  # fails, for want of a history
]


def build(text):
    return pyide.Model(text.replace(" | ", "\n"))


def solve(model, options):
    with contextlib.suppress(pyide.SolveError):
        pyide.solve(model, (0, 2), params={"k": 1}, **options)(2, "y")


def resident():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def growth(title, work, count):
    """Measured after a fifth as many again, which fill the caches and the allocator's pools."""
    for k in range(count // 5):
        work(count + k)
    before = resident()
    for k in range(count):
        work(k)
    grown = resident() - before
    print(f"{count:,} {title}: {grown / 1e6:+.2f} MB, or {grown / count:+.0f} bytes each")
    return grown


def main():
    models = [(build(text), options) for text, options in CASES]

    def solve_again(k):
        solve(*models[k % len(models)])

    def compile_and_drop(k):
        text, options = CASES[k % len(CASES)]
        # Many constants never seen before, since a compiler may intern them.
        novel = " + ".join(f"{k + 1}.{j:02}e-9*t" for j in range(20))
        solve(build(text.replace("y' =", f"y' = {novel} +")), options)
        if k % len(CASES) == 0:
            gc.collect()  # a graph is a cycle, and the collector's backlog is no leak

    solves = growth("solves", solve_again, 100_000)
    compiles = growth("models compiled and dropped", compile_and_drop, 1000)
    return int(max(solves, compiles) > ALLOWANCE)


if __name__ == "__main__":
    sys.exit(main())
