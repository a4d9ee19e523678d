"""Single against multiple shooting, on 100 time units of chaotic Mackey-Glass with noise.

Every parameter starts 20% off, and each of the 16 choices of signs has its own seeded noise.
Usage: multiple_shooting.py [SEGMENTS ...]
"""

import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import pyide

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from estimate.cases import MACKEY_GLASS

NOISE = 0.05


def run(segments, factors, seed):
    case = MACKEY_GLASS
    start = {
        name: x * factor for (name, x), factor in zip(case.truth.items(), factors, strict=True)
    }
    data, began = case.data(noise=NOISE, seed=seed), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # single shooting often fails to converge
        fit = pyide.fit(case.model, data, estimate=list(start), start=start, segments=segments)
    recovered = fit.success and fit.ssr < 1.3 * NOISE**2 * len(case.times)
    return recovered, case.error(fit.params), time.perf_counter() - began


def main(counts):
    print(f"{'segments':>8} {'recovered':>10} {'median error':>13} {'median seconds':>15}")
    for segments in counts:
        starts = enumerate(itertools.product((0.8, 1.2), repeat=4))
        recovered, errors, seconds = np.transpose([run(segments, x, seed) for seed, x in starts])
        share = f"{recovered.sum():.0f}/{len(recovered)}"
        print(f"{segments:>8} {share:>10} {np.median(errors):>13.2%} {np.median(seconds):>15.2f}")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1, 10, 20, 40])
