"""Cases of the SBML Test Suite: `python benchmarks/sbml_suite.py FOLDER [CASE ...]`.

FOLDER holds one folder a case, as the suite's cases/semantic does. A case is right if every value
is within its own tolerances, refused if pyide raises one of its errors, and otherwise wrong. The
exit status is 1 if any is wrong.
"""

import argparse
import csv
import sys
import time
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

import pyide


def read_settings(path: Path) -> dict[str, str]:
    pairs = (line.partition(":") for line in path.read_text().splitlines())
    return {key.strip(): value.strip() for key, _, value in pairs}


def names_in(setting: str) -> list[str]:
    return setting.replace(",", " ").split()


def read_results(path: Path) -> dict[str, np.ndarray]:
    """The columns after the first, which is the time."""
    with path.open(newline="") as file:
        header, *rows = filter(None, csv.reader(file))
    columns = np.array(rows, dtype=float).T
    return {name.strip(): column for name, column in zip(header[1:], columns[1:], strict=True)}


def read_species(path: Path) -> dict[str, tuple[str, bool]]:
    """For each species in a compartment with a size: that, and whether its id means an amount."""
    document = libsbml.readSBMLFromFile(str(path))
    if document.getPlugin("comp") is not None:
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        document.convert(options)
    model, found = document.getModel(), {}
    for species in model.getListOfSpecies():
        compartment = model.getCompartment(species.getCompartment())
        if compartment.getSpatialDimensionsAsDouble() != 0 or compartment.isSetSize():
            found[species.getId()] = compartment.getId(), species.getHasOnlySubstanceUnits()
    return found


def simulate(path: Path, settings: dict[str, str]) -> dict[str, np.ndarray]:
    """The case's variables, as amounts or concentrations as it asks."""
    model = pyide.Model.from_sbml(path)
    start, duration = float(settings["start"]), float(settings["duration"])
    steps = int(settings["steps"])
    times = start + duration * np.arange(steps + 1) / steps
    atol = min(1e-12, 1e-4 * float(settings["absolute"])) or 1e-12
    sol = pyide.solve(model, (0, times[-1]), rtol=1e-10, atol=atol)
    species, columns = read_species(path), {}
    for name in names_in(settings["variables"]):
        columns[name] = sol(times, name)
        if name in species:
            compartment, is_amount = species[name]
            if name in names_in(settings["amount"]) and not is_amount:
                columns[name] = columns[name] * sol(times, compartment)
            elif name in names_in(settings["concentration"]) and is_amount:
                columns[name] = columns[name] / sol(times, compartment)
    return columns


def judge(path: Path) -> tuple[str, str]:
    """The verdict on one SBML file of a case, and the reason."""
    case = path.parent
    settings = read_settings(case / f"{case.name}-settings.txt")
    try:
        found = simulate(path, settings)
    except pyide.Error as error:
        return "refused", str(error)
    expected = read_results(case / f"{case.name}-results.csv")
    for name, values in found.items():
        close = np.isclose(
            values, expected[name], float(settings["relative"]), float(settings["absolute"])
        )
        if not close.all():
            row = close.argmin()
            return "wrong", f"{name} is {values[row]} in row {row}, not {expected[name][row]}"
    return "right", ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", type=int, help="their numbers; by default, all")
    parser.add_argument("--all-levels", action="store_true", help="not only each case's latest")
    options = parser.parse_args()
    counts, began = Counter(), time.perf_counter()
    for case in sorted(options.folder.glob("[0-9]" * 5)):
        if options.cases and int(case.name) not in options.cases:
            continue
        paths = sorted(case.glob(f"{case.name}-sbml-l?v?.xml"))
        for path in paths if options.all_levels else paths[-1:]:
            verdict, reason = judge(path)
            counts[verdict] += 1
            if reason:
                print(f"{path.name}: {verdict}: {reason}")
    if not counts:
        parser.error(f"{options.folder} holds no such cases")
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ("right", "refused", "wrong"))
    print(f"{tally} of {counts.total()}, in {time.perf_counter() - began:.0f} s")
    return int(counts["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
