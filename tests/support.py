"""What several test files share."""

import json
from pathlib import Path

import numpy as np

import pyide

CASES = {
    case["name"]: case
    for kind in ("delay", "integral", "events")
    for case in json.loads((Path(__file__).parent / "reference" / f"{kind}.json").read_text())
}


def model(text):
    """A model whose statements may be joined by ' | ', to keep a test short."""
    return pyide.Model(text.replace(" | ", "\n"))


def solve(text, end, start=0, **options):
    return pyide.solve(model(text), (start, end), **{"rtol": 1e-10, "atol": 1e-12} | options)


def error(found, exact, floor=1.0):
    return np.max(np.abs(np.asarray(found) - exact) / np.maximum(floor, np.abs(exact)))
