"""How often 95% intervals hold the truth, over seeded noisy data from a delayed logistic equation.

Usage: interval_coverage.py [DATA_SETS]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from estimate.cases import HUTCHINSON, coverage

NOISE = 0.05
VARIANTS = {
    "noise unknown": {},
    "sigma given": {"sigma": NOISE},
    "Huber loss": {"loss": "huber"},
    "Cauchy loss": {"loss": "cauchy"},
}


def main(runs=200):
    print(f"{HUTCHINSON.model}\n{len(HUTCHINSON.times)} points, noise {NOISE}, {runs} data sets\n")
    for title, options in VARIANTS.items():
        shares = coverage(HUTCHINSON, NOISE, runs, **options)
        print(f"{title:<14}", *(f"{name} {share:.1%}" for name, share in shares.items()), sep="  ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
