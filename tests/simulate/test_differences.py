"""The derivatives of a callable do not depend on the units of its argument or its value."""

import math

import numpy as np
import pytest
from support import solve

from pyide.simulate.differences import Unsettled, derivative


def from_zero_on(z):
    return 1 - math.exp(-z) + 0 * math.sqrt(z)


FUNCTIONS = {
    "sine": (math.sin, math.cos, lambda z: -math.sin(z)),
    "offset": (lambda z: 300 + math.cos(z), lambda z: -math.sin(z), lambda z: -math.cos(z)),
    "cancelling": (lambda z: 1 - math.exp(-z), lambda z: math.exp(-z), lambda z: -math.exp(-z)),
    "edge": (from_zero_on, lambda z: math.exp(-z), lambda z: -math.exp(-z)),
    "pulse": (
        lambda z: math.exp(-z * z),
        lambda z: -2 * z * math.exp(-z * z),
        lambda z: (4 * z * z - 2) * math.exp(-z * z),
    ),
    "cube": (lambda z: z**3, lambda z: 3 * z * z, lambda z: 6 * z),
    "constant": (lambda z: 2.0, lambda z: 0, lambda z: 0),
    "ramp": (lambda z: max(z - 1.234, 0), lambda z: z > 1.234, lambda z: 0),
    "square wave": (lambda z: float(math.sin(3 * z + 0.1) > 0), lambda z: 0, lambda z: 0),
}
AXES = [(10.0**k, 0) for k in range(-12, 13, 3)] + [(1, 1.7e9), (86400, 1.7e9)]


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("unit", "origin"), AXES)
def test_derivatives_on_every_scale(name, unit, origin):
    function, *derivatives = FUNCTIONS[name]
    for z in [0, 1e-3, math.pi / 2, 20, *np.random.default_rng(0).uniform(0, 6, 10)]:
        x = origin + z * unit
        for order, exact in enumerate(derivatives, 1):
            found = derivative(lambda v: 1e-7 * function((v - origin) / unit), x, order)
            assert 1e7 * found * unit**order == pytest.approx(
                float(exact((x - origin) / unit)), rel=1e-7, abs=1e-7 * 100 ** (order - 1)
            )


def test_a_function_that_rounds_a_large_argument():
    for x in 1.7e9 + np.random.default_rng(0).uniform(0, 1e5, 30):
        found = derivative(lambda t: math.sin(1.3 * t), x, 1)
        assert found == pytest.approx(1.3 * math.cos(1.3 * x), abs=1e-5)


def test_noise_has_no_derivative():
    rng = np.random.default_rng(0)
    with pytest.raises(Unsettled):
        derivative(lambda x: rng.normal(), 1.0, 1)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_sensitivity_to_a_parameter_of_a_callable(unit):
    sol = solve(
        f"input f | y' = f(c) | y(0) = 0 | c = {0.7 * unit}", 1,
        inputs={"f": lambda c: math.sin(c / unit)}, sensitivities=["c"],
    )  # fmt: skip
    assert sol.sensitivity(1, "y", "c") * unit == pytest.approx(math.cos(0.7), rel=1e-8)
