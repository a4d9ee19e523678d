"""A fit does not end where its Jacobian is blind to a way down."""

import numpy as np
import pytest
from support import model

import pyide

T = np.linspace(0.25, 24, 25)
NOISE = np.random.default_rng(0).normal(0, 1e-3, len(T))


@pytest.mark.parametrize(("k", "log"), [(0, []), (1, []), (1, ["k"])])
def test_a_start_that_is_far_too_small_to_be_felt(k, log):
    data = {"t": T, "y": 1e-9 * (1 / (1 + 0.2 * T) + NOISE)}
    start = {"k": k, "y0": 1e-9}
    decay = model("y' = -k*y^2 | y(0) = y0")
    fit = pyide.fit(decay, data, estimate=list(start), start=start, log=log, atol=1e-20)
    assert fit.params == pytest.approx({"k": 2e8, "y0": 1e-9}, rel=0.01, abs=0)


@pytest.mark.parametrize("bound", [None, 0])
def test_equal_starts_in_a_symmetric_model(bound):
    data = {"t": T, "y": 10 * np.exp(-T) + 2 * np.exp(-T / 10) + NOISE}
    two = model("y = x + z | x' = -k*x | z' = -l*z | x(0) = a | z(0) = b")
    start = dict.fromkeys("klab", 1)
    bounds = dict.fromkeys(start, (bound, None))
    fit = pyide.fit(two, data, estimate=list(start), start=start, bounds=bounds)
    assert sorted(fit.params.values()) == pytest.approx([0.1, 1, 2, 10], rel=0.01)
    assert not fit.undetermined
