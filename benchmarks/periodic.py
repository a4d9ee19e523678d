"""The periodic form on the two oscillators of Tyukin et al. 2016, and their Table 3 on the CPU."""

import json
import time
from pathlib import Path

import harness  # isort: skip
import numpy as np

import pyide

CASES = Path(__file__).parent.parent / "tests" / "reference" / "periodic.json"
PREY, LECAR = json.loads(CASES.read_text())


def one_period(case, count):
    t = np.linspace(0, case["period"], count, endpoint=False)
    solution = pyide.solve(pyide.Model(case["model"]), (0, case["period"]), rtol=1e-11, atol=1e-15)
    return {"t": t, "x": solution(t, "x")}


def true_values(case, *linear):
    values = pyide.Model(case["model"]).parameters
    return {name: values[name] for name in (*case["lambda_names"], *linear)}


def recovery(title, text, data, truth, **options):
    """From the text of the model, so that the time includes all that is done once."""
    before = time.perf_counter()
    found = pyide.guess(pyide.Model(text), data, estimate=list(truth), form="periodic", **options)
    seconds = time.perf_counter() - before
    error = harness.relative_error(list(found.params.values()), list(truth.values()))
    return title, f"{len(data['t']):,}", f"{error:.0e}", f"{seconds:.2f} s"


def recoveries():
    pyide.PeriodicForm  # noqa: B018 (imports are not timed)
    truth = true_values(PREY)
    yield recovery(
        "predator-prey, from Table 1's start",
        PREY["transformed_model"],
        one_period(PREY, 2048),
        truth,
        start=dict(zip(truth, PREY["table1_start"], strict=True)),
        bounds=dict.fromkeys(truth, (0, None)),
    )
    truth = true_values(LECAR, "gL", "I")
    start = {name: x * (1 + 0.2 * (-1) ** k) for k, (name, x) in enumerate(truth.items())}
    data = one_period(LECAR, 4096)
    yield recovery("Morris-Lecar, from 20% off", LECAR["model"], data, truth, start=start)


def evaluations():
    """1,000 vectors within 20% of the truth, on one thread. Errors are those at the truth."""
    neuron, truth = pyide.Model(LECAR["model"]), true_values(LECAR, "gL", "I")
    form = pyide.PeriodicForm(neuron, one_period(LECAR, 4096), estimate=list(truth))
    rng, span = np.random.default_rng(0), (0, form.period)
    table = {x: truth[x] * np.append(1, rng.uniform(0.8, 1.2, 999)) for x in form.nonlinear}
    euler = pyide.Tableau([], [1], [0])

    def direct(**options):
        batch = pyide.solve_many(neuron, span, params=table, t_eval=form.t, threads=1, **options)
        return batch["x"]

    for title, run in {
        "the periodic form": lambda: form(table, threads=1).y,
        "Euler's method on the same grid": lambda: direct(method=euler, steps=len(form.t)),
        "`solve_many` with `rtol=1e-8`": lambda: direct(rtol=1e-8),
    }.items():
        error = np.abs(run()[0] - form.y).max() / np.ptp(form.y)
        yield title, f"{harness.cpu_time(run):.2f} s", f"{error:.0e}"


if __name__ == "__main__":
    first = harness.table(["problem", "samples", "largest relative error", "time"], recoveries())
    second = harness.table(["1,000 evaluations by", "time", "error in the output"], evaluations())
    harness.report("periodic", [*first, "", *second])
