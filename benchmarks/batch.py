"""solve_many on Mackey-Glass: two threads against one, and peak memory against the output."""

import resource
import sys
import time

import numpy as np

import pyide

MODEL = pyide.Model("""
    y' = 0.2*y(t - tau)/(1 + y(t - tau)^10) - 0.1*y
    y(t < 0) = 0.5
""")
REPEATS = 7


def sweep(runs, end, threads):
    batch = pyide.solve_many(
        MODEL,
        (0, end),
        params={"tau": np.linspace(10, 30, runs)},
        t_eval=np.linspace(0, end, 101),
        threads=threads,
    )
    assert batch.ok.all()
    return batch


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def memory():
    before = peak_megabytes()
    output = sweep(100_000, 300, threads=2).y.nbytes / 1e6
    growth = peak_megabytes() - before
    print(
        f"100,000 runs: the peak of memory rose by {growth:.1f} MB "
        f"for {output:.1f} MB of output ({growth / output:.2f} times)"
    )


def speed(end):
    best, results = {1: np.inf, 2: np.inf}, {}
    for _ in range(REPEATS):
        for threads in best:
            start = time.perf_counter()
            results[threads] = sweep(3000, end, threads)
            best[threads] = min(best[threads], time.perf_counter() - start)
    assert np.array_equal(results[1].y, results[2].y)
    print(
        f"3,000 runs on [0, {end}]: {best[1]:.3f} s on one thread, {best[2]:.3f} s on two "
        f"({best[1] / best[2]:.2f} times; the best of {REPEATS})"
    )


if __name__ == "__main__":
    sweep(10, 300, threads=2)  # compiles
    memory()  # first, while nothing else has raised the peak
    speed(300)
    speed(1000)
