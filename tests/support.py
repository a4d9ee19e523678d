"""What several test files share."""

import json
import math
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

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


def solve_by_default(text, end, start=0, **options):
    """As a user would: with no tolerance stated."""
    return pyide.solve(model(text), (start, end), **options)


def ode(rates, span, start, **options):
    """An independent solution by SciPy, as a function of time."""
    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14} | options
    result = solve_ivp(rates, span, start, dense_output=True, **options)
    assert result.success
    return result.sol


def difference(function, x, h):
    """A derivative by central differences of order four."""
    near, far = (function(x + d) - function(x - d) for d in (h, 2 * h))
    return (8 * near - far) / (12 * h)


def mittag_leffler(order, z):
    return math.fsum(z**k / math.gamma(order * k + 1) for k in range(60))
