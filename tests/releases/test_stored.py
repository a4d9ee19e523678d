"""What each release stored still opens, and reads as it did.

Each folder here holds the pickles of one release and, in readings.json, what was read from them.
Run `python tests/releases/test_stored.py COMMIT` on a new release to add its folder.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import pyide

FOLDER = Path(__file__).parent
READINGS = {
    readings.with_name(f"{name}.pkl"): expected
    for readings in sorted(FOLDER.glob("*/readings.json"))
    for name, expected in json.loads(readings.read_text()).items()
}


def objects():
    model = pyide.Model(
        "y' = r*y*(1 - y(t - tau)/K)\nz = y(t - 1)\ny(t < 0) = 0.2\nr = 1\ntau = 1\nK = 1"
    )
    driven = pyide.Model("input u\nC' = u - k*C\nC(0) = 0\nk = 1")
    neuron = pyide.Model("x' = x - x^3/3 - v + I\nv' = e*(x + 0.7 - b*v)\nx(0) = 0\nv(0) = 0")
    sir = pyide.Model("S' = -b*S*I\nI' = b*S*I - g*I\nc = k*I")
    names = pyide.Model(
        "caputo(a, b) = a*b\nsum(u) = 2*u\nmod(a, b) = a + b\n"
        "for' = -caputo(in, for) + sum(range)*mod(1, 2)\n"
        "for(0) = unknown\nin = 2\nrange = 0.5\nunknown = 1\n"
        "after = 0.3\nuntil = lgamma\nlgamma = 2\n"
        "at after: for += until"
    )
    t, late = np.linspace(0.5, 15, 30), np.linspace(200, 320, 1200)
    truth = pyide.solve(model, (0, 15), params={"r": 1.2, "tau": 1.1}, sensitivities=["tau"])
    data = {"t": t, "y": truth(t, "y") + np.random.default_rng(0).normal(0, 0.05, 30)}
    spikes = pyide.solve(neuron, (0, 320), params={"I": 0.6, "e": 0.1, "b": 0.8})(late, "x")
    fit = pyide.fit(model, data, estimate=["r", "tau", "K"])
    try:
        pyide.solve(pyide.Model("y' = y^2\ny(0) = 1"), (0, 2))
    except pyide.SolveError as error:
        failure = error
    return {
        "model": model,
        "model_new_words_as_names": names,
        "solution": truth,
        "sampled": pyide.solve(model, (0, 5), t_eval=[1, 2], dense_output=False),
        "driven_spline": pyide.solve(driven, (0, 2), inputs={"u": ([0, 1, 2, 3], [0, 1, 0, 1])}),
        "driven_callable": pyide.solve(driven, (0, 2), inputs={"u": np.sin}),
        "batch": pyide.solve_many(model, (0, 5), params={"tau": [1, -1]}, t_eval=[1, 2]),
        "fit": fit,
        "fit_constrained": pyide.fit(
            model, data, estimate=["r", "tau"], constraints=["r*tau <= 2"], loss="huber"
        ),
        "fit_segments": pyide.fit(model, data, estimate=["r", "tau"], segments=3),
        "profile": fit.profile("tau"),
        "guess": pyide.guess(model, data, estimate=["r", "K"], params={"tau": 1.1}),
        "experiment": pyide.Experiment(data, params={"K": 1}),
        "tableau": pyide.Tableau([[1]], ["1/2", "1/2"], [0, 1]),
        "order": pyide.estimate_order(model, (0, 2), steps=[8, 16, 32]),
        "verdicts": pyide.identifiability(sir, ["c"]),
        "equations": pyide.symbolic.io_equations(sir, ["c"]),
        "periodic": pyide.PeriodicForm(neuron, {"t": late, "x": spikes}, estimate=["I", "e", "b"]),
        "error": failure,
    }


def numbers(*values):
    return np.concatenate([np.ravel(np.asarray(value, float)) for value in values]).tolist()


READ = {
    "model": lambda m: numbers(pyide.solve(pyide.Model(str(m)), (0, 3), rtol=1e-10)(3)),
    "solution": lambda s: numbers(
        s.y, s(7.3, "z"), s.sensitivity(9.1, "y", "tau"), s.breakpoints, s.stats.steps
    ),
    "sampled": lambda s: numbers(s.t, s.y),
    "driven": lambda s: numbers(s.y, s(1.3)),
    "batch": lambda b: numbers(b.ok, b["y"][0], b.errors[1] is not None),
    "fit": lambda f: numbers(
        [*f.params.values(), *f.stderr.values(), f.ssr, f.aic, f.success, "tau" in str(f)],
        f.covariance,
        f.intervals()["r"],
        f.solution(3.3),
        f.profile("r").interval,
    ),
    "profile": lambda p: numbers(p.interval, p.values, p.ssr),
    "guess": lambda g: numbers([*g.params.values(), g.ssr]),
    "experiment": lambda e: numbers(
        pyide.fit(pyide.Model("y' = r*y*(1 - y/K)\ny(0) = 0.2\nr = 1"), [e], estimate=["r"]).ssr
    ),
    "tableau": lambda tableau: numbers(tableau.order),
    "order": lambda o: numbers(o.order, o.errors),
    "verdicts": lambda v: numbers([v["g"] == "global", v["b"] == "none", len(v.combinations)]),
    "equations": lambda io: numbers(len(io.equations), len(io.blocks[0])),
    "periodic": lambda form: numbers(form.period, form({"e": 0.1, "b": 0.8}).params["I"]),
    "error": lambda e: numbers(e.t, e.solution(0.5)),
}


def read(path):
    return READ[path.stem.split("_")[0]](pickle.loads(path.read_bytes()))


@pytest.mark.parametrize("path", READINGS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_stored_object_reads_as_it_did(path):
    np.testing.assert_allclose(read(path), READINGS[path], rtol=1e-4, atol=1e-12)


def test_every_stored_object_has_its_readings():
    assert READINGS
    assert set(FOLDER.glob("*/*.pkl")) == set(READINGS)


def store(folder):
    folder.mkdir()
    for name, value in objects().items():
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(value))
    readings = {path.stem: read(path) for path in sorted(folder.glob("*.pkl"))}
    (folder / "readings.json").write_text(json.dumps(readings))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(FOLDER / sys.argv[1])
