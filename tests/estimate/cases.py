"""Fitting problems that tests and benchmarks share."""

from typing import NamedTuple

import numpy as np

import pyide


def simulate(model, times, params, outputs=None, noise=0.0, seed=0, start=0.0, **options):
    """A table of the model's outputs, with seeded normal noise."""
    times, rng = np.asarray(times, dtype=float), np.random.default_rng(seed)
    span = (start, times.max())
    solution = pyide.solve(model, span, params=params, rtol=1e-12, atol=1e-14, **options)
    columns = {x: solution(times, x) for x in outputs or model.states}
    return {"t": times} | {x: y + noise * rng.normal(size=len(y)) for x, y in columns.items()}


class Case(NamedTuple):
    model: pyide.Model
    truth: dict
    times: np.ndarray
    start: float = 0.0
    bounds: dict | None = None

    def data(self, **options):
        return simulate(self.model, self.times, self.truth, start=self.start, **options)

    def starts(self, count, seed=0, spread=0.1):
        factors = np.random.default_rng(seed).uniform(
            1 - spread, 1 + spread, (count, len(self.truth))
        )
        return [
            dict(zip(self.truth, row * list(self.truth.values()), strict=True)) for row in factors
        ]

    def error(self, params):
        return max(abs(params[name] / value - 1) for name, value in self.truth.items())


# ZivariPiran 2009, section 6.3.
THESIS = {
    "triangle wave": Case(
        pyide.Model("y' = -y'(t - tau)\ny(t < 0) = 8 - t"), {"tau": 0.1}, np.linspace(0, 0.9, 10)
    ),
    "initial jump": Case(
        pyide.Model("y' = y(y)\ny(t < 2) = 0.5\ny(2) = y0"),
        {"y0": 1.0},
        np.linspace(2, 5.5, 10),
        start=2.0,
        bounds={"y0": (None, 1.114)},  # above this, the argument overtakes the time
    ),
    "Kermack-McKendrick": Case(
        pyide.Model("""
            y1' = -y1*y2(t - tau) + y2(t - rho)
            y2' = y1*y2(t - tau) - y2
            y3' = y2 - y2(t - rho)
            y1(t < 0) = 5
            y2(t < 0) = 0.1
            y3(t < 0) = 1
        """),
        {"tau": 1.0, "rho": 10.0},
        np.linspace(1, 55, 10),
    ),
    "neutral": Case(
        pyide.Model("""
            y1' = y1*(1 - y1(t - tau) - rho*y1'(t - tau)) - y2*y1^2/(y1^2 + 1)
            y2' = y2*(y1^2/(y1^2 + 1) - alpha)
            y1(t < 0) = 0.33 - 0.1*t
            y2(t < 0) = 2.22 + 0.1*t
        """),
        {"tau": 0.42, "rho": 2.9, "alpha": 0.1},
        np.linspace(0.3, 30, 30),
    ),
}

MACKEY_GLASS = Case(
    pyide.Model("y' = beta*y(t - tau)/(1 + y(t - tau)^n) - gamma*y\ny(t < 0) = 0.5"),
    {"beta": 2.0, "gamma": 1.0, "tau": 2.0, "n": 9.65},
    np.linspace(0.25, 100, 400),
)

HUTCHINSON = Case(
    pyide.Model("y' = r*y*(1 - y(t - tau)/K)\ny(t < 0) = 0.2"),
    {"r": 1.2, "tau": 1.1, "K": 1.0},
    np.linspace(0.5, 15, 30),
)


def coverage(case, noise, runs, **options):
    """The share of `runs` seeded noisy data sets on which each 95% interval holds the truth."""
    clean, hits = case.data(), dict.fromkeys(case.truth, 0)
    for seed, start in enumerate(case.starts(runs, spread=0.05)):
        rng = np.random.default_rng(seed)
        data = {x: y + (x != "t") * noise * rng.normal(size=len(y)) for x, y in clean.items()}
        fit = pyide.fit(case.model, data, estimate=list(start), start=start, **options)
        for name, (low, high) in fit.intervals(0.95).items():
            hits[name] += low <= case.truth[name] <= high
    return {name: count / runs for name, count in hits.items()}
