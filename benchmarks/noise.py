"""The noise experiment of Boulier et al. (2014, Fig. 3): the error of the blocks, form by form.

Both initial values are unknown. Usage: noise.py [DRAWS [FIGURE.png]]
"""

import sys
import time
import warnings

import numpy as np

import pyide

MODEL = pyide.Model("""
    x1' = -k12*x1 + k21*x2 - Ve*x1/(1 + x1)
    x2' = k12*x1 - k21*x2
    x1(0) = a
    x2(0) = b
""")
TRUTH = {"k12": 1, "k21": 5, "Ve": 3, "a": 1, "b": 10}
TIMES = np.linspace(0, 4, 401)
SIGMAS = (0, 0.01, 0.05, 0.1, 0.2)
METHODS = {
    **{form: (pyide.guess, {"form": form}) for form in ("derivative", "modulating", "integral")},
    "fit from the truth": (pyide.fit, {"start": TRUTH}),
}


def blocks(p):
    return np.array([p["k21"] * p["Ve"], p["k12"] + p["k21"], p["k12"] + p["k21"] + p["Ve"]])


def trial(method, values):
    """The relative error of the blocks, and the CPU time."""
    function, options = METHODS[method]
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # in heavy noise a fit may not converge
        found = function(MODEL, {"t": TIMES, "x1": values}, estimate=list(TRUTH), **options)
    error = np.linalg.norm(blocks(found.params) - blocks(TRUTH)) / np.linalg.norm(blocks(TRUTH))
    return error, time.process_time() - began


def draw(errors, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for (method, medians), style in zip(errors.items(), ("^-", "s-", "o-", "k--"), strict=True):
        axes.plot(SIGMAS, medians, style, label=method, markersize=4)
    axes.set(xlabel="standard deviation of the noise", ylabel="median relative error of the blocks")
    axes.legend(frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main(draws="50", path=None):
    clean = pyide.solve(MODEL, (0, 4), params=TRUTH, rtol=1e-12, atol=1e-12)(TIMES, "x1")
    noises = np.random.default_rng(0).standard_normal((int(draws), len(TIMES)))
    trial("integral", clean)  # the first call does the algebra
    print(f"{'sigma':<19}", *(f"{sigma:>8}" for sigma in SIGMAS), "  median s  longest s")
    errors = {}
    for method in METHODS:
        runs = [
            np.array([trial(method, clean + sigma * x) for x in noises[: None if sigma else 1]])
            for sigma in SIGMAS
        ]
        errors[method] = [np.median(each[:, 0]) for each in runs]
        seconds = np.concatenate(runs)[:, 1]
        row = " ".join(f"{error:8.2g}" for error in errors[method])
        print(f"{method:<19} {row} {np.median(seconds):10.3f} {seconds.max():10.3f}")
    if path:
        draw(errors, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
