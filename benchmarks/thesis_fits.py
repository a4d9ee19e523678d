"""Table 6.5 of ZivariPiran (2009): four fits by three estimators, and by `pyide.fit`.

Each figure is the mean over seeded starts within 10% of the truth, on exact data. The three
estimators run at fit's default tolerances throughout. Usage: thesis_fits.py [STARTS [SEED]]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from pyide.estimate.continuity import follow_descent
from pyide.estimate.data import match
from pyide.estimate.descent import trust_region
from pyide.estimate.misfit import Linear, SingleShooting
from pyide.estimate.problem import Problem, Work
from pyide.estimate.search import minimise
from pyide.estimate.space import Space

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from estimate.cases import THESIS

RTOL, ATOL = 1e-8, 1e-10
PUBLISHED = {  # evaluations, in the order of ESTIMATORS
    "triangle wave": (15_708, 172, 108),
    "initial jump": (3_325, 142, 79),
    "Kermack-McKendrick": (783_092, 37_344, 5_293),
    "neutral": (1_003_787, 60_604, 11_708),
}


def very_simple(problem, start, work):
    """No added constraints, and a Jacobian from divided differences."""

    def misfit(params, names, options):
        base = problem.misfit(params, (), options)
        columns, evaluations = [], base.evaluations
        for name in names:
            step = np.sqrt(RTOL) * abs(params[name])
            moved = problem.misfit(params | {name: params[name] - step}, (), options)
            columns.append((base.data.values - moved.data.values) / step)
            evaluations += moved.evaluations
        data = Linear(base.data.values, np.transpose(columns))
        return replace(base, data=data, evaluations=evaluations)

    return sensjac(replace(problem, misfit=misfit), start, work)


def sensjac(problem, start, work):
    """No added constraints, and the Jacobian from the sensitivities."""
    return trust_region(problem, work.evaluate(problem, problem.space.encode(start)), work)


def added_constraints(problem, start, work):
    """Continuity constraints from the first step on."""
    return follow_descent(problem, work.evaluate(problem, problem.space.encode(start)), work).point


def default(problem, start, work):
    """What `pyide.fit` runs: SensJac on loose solves, then AddedCons."""
    return minimise(problem, start, work).point


ESTIMATORS = {
    "Very Simple": very_simple,
    "SensJac": sensjac,
    "SensJac AddedCons": added_constraints,
    "pyide.fit": default,
}


def measure(estimator, case, problem, starts):
    estimator(problem, case.truth, Work())  # compiles
    work, began = Work(), time.perf_counter()
    points = [estimator(problem, start, work) for start in starts]
    seconds, runs = time.perf_counter() - began, len(starts)
    errors = np.array([case.error(problem.space.decode(point.x)) for point in points])
    return (
        f"{work.evaluations / runs:>9,.0f} {work.iterations / runs:>10.1f} "
        f"{1e3 * seconds / runs:>7.1f} {np.mean([point.cost for point in points]):>8.1e} "
        f"{errors.max():>11.1e} {f'{np.sum(errors < 1e-5)}/{runs}':>9}"
    )


def main(count=10, seed=0):
    print(
        f"{'case':<19} {'estimator':<18} {'thesis FCN':>10} {'FCN':>9} {'iterations':>10} "
        f"{'ms':>7} {'OBJ':>8} {'worst error':>11} {'to 1e-5':>9}"
    )
    for name, case in THESIS.items():
        shooting = SingleShooting(case.model, match(case.model, case.data()))
        space = Space.of(case.model, case.truth, case.bounds)
        problem = Problem(shooting, space, {"rtol": RTOL, "atol": ATOL})
        published = [f"{each:,}" for each in PUBLISHED[name]] + [""]
        for (title, estimator), theirs in zip(ESTIMATORS.items(), published, strict=True):
            row = measure(estimator, case, problem, case.starts(count, seed))
            print(f"{name:<19} {title:<18} {theirs:>10} {row}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
