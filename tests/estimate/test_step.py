"""The constrained Gauss-Newton step and the losses, against their defining conditions."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, nnls

from pyide.estimate.loss import SHAPES, Loss
from pyide.estimate.step import Quadratic, least_distance


def drawn(seed, unknowns=4):
    rng = np.random.default_rng(seed)
    scales = 10.0 ** rng.integers(-4, 5, unknowns)
    return rng, scales, rng.normal(size=(9, unknowns)) / scales, 5 * rng.normal(size=9)


def quadratic(jacobian, residuals, box, normals, slack):
    parts = residuals, jacobian, np.zeros_like(residuals)
    return Quadratic.of(np.zeros(jacobian.shape[1]), box, parts, (normals, slack), 1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_step_within_bounds_is_scipys_and_lands_on_them_exactly(seed):
    _, scales, jacobian, residuals = drawn(seed)
    step = quadratic(jacobian, residuals, (-scales, scales), np.empty((0, 4)), np.empty(0)).step()
    exact = lsq_linear(jacobian * scales, -residuals, (-1, 1), method="bvls")
    np.testing.assert_allclose(step.x / scales, exact.x, atol=1e-10)
    np.testing.assert_array_equal(np.abs(step.x) == scales, exact.active_mask != 0)
    assert step.gain == pytest.approx(residuals @ residuals - 2 * exact.cost)


@pytest.mark.parametrize("seed", range(10))
def test_a_step_under_inequalities_meets_the_kuhn_tucker_conditions(seed):
    rng, scales, jacobian, residuals = drawn(seed)
    normals = rng.normal(size=(8, 4)) / scales
    slack = rng.random(8) - normals @ (scales * rng.normal(size=4))
    far = np.full(4, np.inf)
    step = quadratic(jacobian, residuals, (-far, far), normals, slack).step()
    after = slack + normals @ step.x
    gradient = 2 * jacobian.T @ (residuals + jacobian @ step.x)
    multipliers, misfit = nnls((normals[after < 1e-9] * scales).T, gradient * scales)
    assert after.min() > -1e-9
    assert misfit < 1e-8
    np.testing.assert_allclose(step.prices[after < 1e-9], 2 * multipliers, atol=1e-7)


def test_conflicting_constraints_have_no_solution():
    assert least_distance(np.array([[1.0, 1], [-1, -1]]), np.array([1.0, -0.5])) is None


@pytest.mark.parametrize("name", SHAPES)
def test_a_loss_has_exact_derivatives(name):
    loss, r, h = Loss(name, scale=0.7), np.array([-30, -2, -0.3, 0, 1e-9, 0.5, 4]), 1e-6
    difference = (loss.transform(r + h)[0] - loss.transform(r - h)[0]) / (2 * h)
    np.testing.assert_allclose(loss.transform(r)[1], difference, atol=1e-8)
    shape, z = SHAPES[name], np.array([0.1, 0.8, 1.5, 20])
    difference = (shape.first(z + h) - shape.first(z - h)) / (2 * h)
    np.testing.assert_allclose(shape.second(z), difference, atol=1e-8)


@pytest.mark.parametrize("name", SHAPES)
def test_a_loss_is_95_percent_efficient_on_normal_noise(name):
    r = np.linspace(-10, 10, 20001)
    density = np.exp(-(r**2) / 2) / np.exp(-(r**2) / 2).sum()
    psi = np.prod(Loss(name).transform(r), axis=0)
    assert (density @ (psi * r)) ** 2 / (density @ psi**2) == pytest.approx(0.95, abs=1e-3)
