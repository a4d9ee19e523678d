"""Tables 6.1-6.3 of ZivariPiran 2009 beside pyide: `python benchmarks/thesis_tables.py`."""

import json
from pathlib import Path

import harness  # isort: skip
import numpy as np

import pyide

REFERENCE = Path(__file__).parent.parent / "tests" / "reference" / "delay.json"
CASES = {case["name"]: case for case in json.loads(REFERENCE.read_text())}
SOLVERS = ("DDE_SOLVER", "RADAR5", "DDEM")
# For each tolerance and problem, each solver's evaluations and relative error at the end.
THESIS = {
    1e-3: [
        [(108, 1.8e-9), (80, 1.5e-5), (58, 2.2e-6)],
        [(5067, 1.3e-4), (2002, 1.8e-3), (875, 8.3e-5)],
        [(225, 3.1e-8), (121, 2.1e-5), (80, 5.4e-5)],
        [(405, 1.1e-4), (215, 7.3e-4), (436, 4.0e-4)],
        [(153, 1.1e-9), (29, 0.0), (119, 3.2e-5)],
        [(3051, 5.9e-4), (643, 1.2e-3), (4813, 3.3e-7)],
    ],
    1e-6: [
        [(198, 2.5e-12), (120, 7.4e-9), (80, 3.4e-8)],
        [(16884, 4.4e-7), (4592, 8.8e-8), (1810, 7.4e-7)],
        [(405, 2.4e-9), (225, 2.7e-7), (223, 2.2e-7)],
        [(2673, 1.2e-6), (608, 1.0e-6), (792, 1.0e-7)],
        [(153, 1.1e-9), (29, 0.0), (172, 2.0e-7)],
        [(4923, 5.8e-7), (1413, 5.2e-6), (4836, 2.9e-7)],
    ],
    1e-9: [
        [(297, 1.5e-12), (207, 1.3e-9), (168, 4.9e-10)],
        [(29655, 4.4e-11), (10063, 1.1e-9), (5858, 2.8e-10)],
        [(792, 3.6e-12), (525, 2.6e-9), (553, 3.7e-10)],
        [(15453, 4.5e-9), (1672, 1.5e-9), (1735, 6.7e-10)],
        [(243, 3.2e-11), (29, 0.0), (325, 3.3e-10)],
        [(9360, 2.5e-11), (3146, 6.4e-8), (5627, 3.8e-8)],
    ],
}


def run(number: int, tolerance: float) -> tuple[pyide.Solution, float]:
    case = CASES[f"thesis_problem{number}"]
    solution = pyide.solve(
        pyide.Model(case["model"]), case["t_span"], rtol=tolerance, atol=tolerance
    )
    reference = [values[-1] for values in case["values"].values()]
    return solution, harness.relative_error(solution.y[:, -1], reference)


def tuned(number: int, target: float) -> harness.Point:
    """The loosest tolerance that reaches the target, as do those of the decade after it."""
    points = []
    for tolerance in harness.TOLERANCES:
        solution, error = run(number, tolerance)
        points.append(harness.Point(tolerance, error, solution.stats.evaluations))
    found = harness.at_error(points, target)
    assert found is not None
    return found


def main() -> None:
    rows = []
    for tolerance, problems in THESIS.items():
        for number, solvers in enumerate(problems, 1):
            solution, error = run(number, tolerance)
            stats = solution.stats
            cells = [
                f"{count} ({miss:.1e})" for count, miss in (*solvers, (stats.evaluations, error))
            ]
            rows.append([f"{tolerance:g}", number, *cells, stats.steps, stats.rejected])
    lines = harness.table(["tolerance", "problem", *SOLVERS, "pyide", "steps", "rejected"], rows)

    rows, ratios = [], []
    for number in (1, 2, 3, 4, 6):
        count, target = THESIS[1e-9][number - 1][2]
        tolerance, error, ours = tuned(number, target)
        ratios.append(ours / count)
        rows.append(
            [
                number,
                f"{target:.1e}",
                count,
                f"{tolerance:.1e}",
                f"{error:.1e}",
                ours,
                f"{ours / count:.2f}",
            ]
        )
    header = [
        "problem",
        "DDEM's error",
        "evaluations",
        "our tolerance",
        "error",
        "evaluations",
        "ratio",
    ]
    mean = f"Geometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}"
    harness.report("thesis_tables", [*lines, "", *harness.table(header, rows), "", mean])


if __name__ == "__main__":
    main()
