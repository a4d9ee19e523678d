"""Independently computed answers to published problems."""

import numpy as np
import pytest
from support import CASES, error

import pyide

SENSITIVE = [name for name, case in CASES.items() if "sensitivities" in case]
SLOW = {"suite_long_powerlaw_forced", "suite_oregonator", "thesis_case4_mackey_glass_long"}


def run(case, **options):
    return pyide.solve(pyide.Model(case["model"]), case["t_span"], **case["options"] | options)


def check_values(case, solution):
    for name, reference in case["values"].items():
        assert error(solution(case["t"], name), reference, case.get("floor", 1)) <= case["allowed"]


@pytest.mark.parametrize("name", CASES)
def test_values(name):
    check_values(CASES[name], run(CASES[name]))


@pytest.mark.parametrize("method", ["dopri5", "radau"])
@pytest.mark.parametrize("name", sorted(set(CASES) - SLOW))
def test_values_by_the_other_methods(name, method):
    case = CASES[name]
    if method == "dopri5" and case.get("stiff"):
        method = "radau"
    check_values(case, run(case, method=method))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "breakpoints" in case])
def test_breakpoints(name):
    case = CASES[name]
    found = run(case).breakpoints
    assert np.all(np.diff(found) > 0)
    # An integral's limit gains two orders a generation, so the later ones are smooth.
    for expected in case["breakpoints"][: 4 if "limit" in name else None]:
        assert np.abs(found - expected).min() < 1e-8


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize("name", SENSITIVE)
def test_sensitivities(name, method):
    case = CASES[name]
    second = case.get("second_sensitivities", {})
    solution = run(
        case, method=method, sensitivities=list(case["sensitivities"]), second_order=bool(second)
    )
    check_values(case, solution)
    for key, rows in (case["sensitivities"] | second).items():
        for state, reference in rows.items():
            found = solution.sensitivity(case["t"], state, *key.split(","))
            assert error(found, reference) <= 10 * case["allowed"]


@pytest.mark.parametrize("name", sorted(set(CASES) - SLOW))
def test_the_interpreter_gives_the_same_bits_as_machine_code(name, monkeypatch):
    case = CASES[name]
    options = {"rtol": 1e-5, "sensitivities": list(case.get("sensitivities", []))}
    native = run(case, **options)
    monkeypatch.setenv("PYIDE_INTERPRET", "1")
    interpreted = run(case, **options)
    assert np.array_equal(native.t, interpreted.t)
    assert np.array_equal(native.y, interpreted.y)
