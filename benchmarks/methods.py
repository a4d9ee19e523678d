"""Figure 4 of Boulier et al. 2018, and work against precision for every method:
`python benchmarks/methods.py`."""

import harness  # isort: skip
import numpy as np
from matplotlib.figure import Figure
from problems import PROBLEMS
from scipy.interpolate import CubicSpline

import pyide

KOSTITZIN = "y' = y*(1 - y/10 - integral(K(t - s)*y(s), s, 0, t)/2)\ny(0) = 0.1\n"
KNOTS = np.array([0, 0.7, 1.9, 3.1, 5.3, 8.2, 20])
KERNELS = {
    "cubic-spline kernel": (
        "input K",
        {"K": CubicSpline(KNOTS, [1, 0.9, 0.4, 0.45, 0.1, 0.02, 0])},
    ),
    "smooth kernel": ("K(u) = exp(-(u/3)^2)", {}),
}
METHODS = ["auto", "dop853", "dopri5", "radau", "past4", "past3", "past2"]


def figure_4() -> None:
    figure, rows = Figure(figsize=(9, 4), layout="constrained"), []
    for ax, (title, (kernel, inputs)) in zip(figure.subplots(1, 2), KERNELS.items(), strict=True):
        model, row = pyide.Model(KOSTITZIN + kernel), [title]
        for method in ("past2", "past3", "past4"):
            found = pyide.estimate_order(
                model, (0, 20), method=method, steps=2 ** np.arange(8, 13), inputs=inputs
            )
            found.plot(ax, label=method)
            row.append(f"{found.order:.2f}" + ("" if found.reliable else " (unreliable)"))
        ax.set_title(title)
        rows.append(row)
    harness.report("figure_4", harness.table(["order with a", "past2", "past3", "past4"], rows))
    figure.savefig(harness.OUTPUT / "figure_4.png", dpi=80)


def work_precision() -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    for ax, key in zip(
        figure.subplots(1, 3), ("mackey_glass", "gaussian", "robertson"), strict=True
    ):
        problem, points = PROBLEMS[key], dict[str, list[tuple[float, float]]]()
        model = pyide.Model(problem.text)
        for method in METHODS:
            for rtol in 10.0 ** -np.arange(3, 13):
                options = {
                    "method": method,
                    "rtol": rtol,
                    "atol": rtol * problem.atol,
                    "max_steps": 50000,
                }

                def run(
                    options: dict = options, end: float = problem.end, model: pyide.Model = model
                ) -> object:
                    return pyide.solve(model, (0, end), **options).y[:, -1]

                try:
                    error = harness.relative_error(run(), problem.reference)
                except pyide.SolveError:
                    break
                points.setdefault(method, []).append((error, 1e3 * harness.cpu_time(run)))
                if points[method][-1][1] > 100:
                    break
        for method, curve in points.items():
            ax.loglog(
                *zip(*curve, strict=True), ".-", color=f"C{METHODS.index(method)}", label=method
            )
        ax.set(title=problem.title, xlabel="error at the end", ylabel="milliseconds")
    figure.legend(handles=ax.lines, ncols=len(METHODS), loc="outside upper center")
    figure.savefig(harness.OUTPUT / "methods.png", dpi=80)


if __name__ == "__main__":
    figure_4()
    work_precision()
