"""Real SBML files against RoadRunner: `python benchmarks/biomodels.py FOLDER [NAME ...]`.

pyide solves each .xml file of FOLDER at its default options, and RoadRunner at tight tolerances.
They agree if every state is within 1e-3 of the largest state, at 101 times. The table also gives
the worst error of a state beside its own greatest size. The exit status is 1 if any file differs
or fails; one that pyide refuses to read is only listed.
"""

import argparse
import hashlib
import sys
import time
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np
from harness import OUTPUT

import pyide

AGREEMENT = 1e-3
POINTS = 101
# RoadRunner's relative and absolute tolerances. The first pair at which it succeeds is used.
TIGHT = [(1e-11, 1e-24), (1e-10, 1e-18), (1e-10, 1e-14), (1e-9, 1e-12)]
VERDICTS = ("agree", "differ", "failed", "refused", "unchecked")


def selections(path: Path, states: tuple[str, ...]) -> dict[str, str]:
    """RoadRunner's name for each state that stands for something in the file."""
    document = libsbml.readSBMLFromFile(str(path))
    model, found = document.getModel(), {}
    for state in states:
        name = state.removesuffix(".amount")
        if species := model.getSpecies(name):
            compartment = model.getCompartment(species.getCompartment())
            point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
            is_amount = name != state or species.getHasOnlySubstanceUnits() or point
            found[state] = name if is_amount else f"[{name}]"
        elif model.getParameter(name) or model.getCompartment(name):
            found[state] = name
    return found


def run_roadrunner(path: Path, names: list[str], times: np.ndarray) -> np.ndarray:
    """One row a name. Raises RuntimeError if RoadRunner cannot read or solve the file."""
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    for rtol, atol in TIGHT:
        runner = roadrunner.RoadRunner(str(path))
        runner.integrator.relative_tolerance = rtol
        runner.integrator.absolute_tolerance = atol
        runner.integrator.maximum_num_steps = 200_000
        try:
            return np.array(runner.simulate(0, times[-1], len(times), names)).T
        except RuntimeError as error:
            failure = error
    raise failure


def reference(path: Path, names: list[str], times: np.ndarray) -> np.ndarray:
    """RoadRunner's answer, which is kept because it takes far longer than pyide's."""
    key = hashlib.sha256(path.read_bytes() + repr((names, TIGHT)).encode() + times.tobytes())
    kept = OUTPUT / "biomodels" / f"{key.hexdigest()[:16]}.npy"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, run_roadrunner(path, names, times))
    return np.load(kept)


def judge(path: Path, times: np.ndarray) -> tuple[str, str]:
    """The verdict on one file, and the figures or the reason."""
    began = time.process_time()
    try:
        model = pyide.Model.from_sbml(path)
        loaded = time.process_time()
        sol = pyide.solve(model, (0, times[-1]))
    except pyide.Error as error:
        return "failed" if isinstance(error, pyide.SolveError) else "refused", str(error)
    cost = f"read in {loaded - began:.2f} s, solved in {time.process_time() - loaded:.2f} s"
    work = f"{len(model.states)} states, {sol.stats.steps} steps, {cost}"
    names = selections(path, model.states)
    if not names:
        return "unchecked", work
    try:
        expected = reference(path, list(names.values()), times)
    except RuntimeError as error:
        return "unchecked", f"{work}; RoadRunner: {error}"
    errors = np.abs([sol(times, name) for name in names] - expected).max(axis=1)
    sizes = np.abs(expected).max(axis=1).clip(min=sys.float_info.min)
    error, worst = errors.max() / sizes.max(), np.argmax(errors / sizes)
    own = f"{errors[worst] / sizes[worst]:.1e} in {list(names)[worst]} of size {sizes[worst]:.1e}"
    return "agree" if error <= AGREEMENT else "differ", f"{error:.1e} ({own}); {work}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="of files, without .xml; by default, all")
    parser.add_argument("--end", type=float, default=100.0, help="of the span, which starts at 0")
    options = parser.parse_intermixed_args()
    counts, times = Counter(), np.linspace(0, options.end, POINTS)
    for path in sorted(options.folder.glob("*.xml")):
        if not options.names or path.stem in options.names:
            verdict, details = judge(path, times)
            counts[verdict] += 1
            print(f"{path.name}: {verdict}: {details}", flush=True)
    if not counts:
        parser.error(f"{options.folder} holds no such files")
    print(", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS))
    return int(counts["differ"] + counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
