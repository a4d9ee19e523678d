"""Draw a solution, lags and a kernel, derive the forcing, and hold the error to the tolerance."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import error, model

import pyide

TOLERANCES = [1e-4, 1e-6, 1e-8, 1e-10, 1e-11]
END = 12.0


class Wave:
    """A constant plus two sinusoids, so that a convolution with it takes two numbers each."""

    def __init__(self, rng):
        self.mean = rng.uniform(1, 2)
        self.terms = [
            (rng.uniform(0.1, 0.5), rng.uniform(*w), rng.uniform(0, 6)) for w in ((0.3, 1), (1, 4))
        ]

    def __call__(self, t):
        return self.mean + sum(a * np.sin(w * t + p) for a, w, p in self.terms)

    def definitions(self):
        value = " + ".join(f"{a}*sin({w}*x + {p})" for a, w, p in self.terms)
        slope = " + ".join(f"{a * w}*cos({w}*x + {p})" for a, w, p in self.terms)
        return f"Y(x) = {self.mean} + {value} | D(x) = {slope} | y(t < 0) = Y(t)"

    def convolved(self, kernel, reach, **options):
        def moment(f):
            return quad(
                lambda u: kernel(u) * f(u),
                0,
                reach,
                epsabs=1e-13,
                epsrel=1e-13,
                limit=500,
                **options,
            )[0]

        text = str(self.mean * moment(lambda u: 1))
        for a, w, p in self.terms:
            even, odd = (
                moment(lambda u, w=w: math.cos(w * u)),
                moment(lambda u, w=w: math.sin(w * u)),
            )
            text += f" + {a * even}*sin({w}*t + {p}) - {a * odd}*cos({w}*t + {p})"
        return text


def constant_lags(rng, wave):
    lags = rng.uniform(0.01, 3, 3) ** 2 / 3
    return " + ".join(f"{rng.uniform(-0.3, 0.3)}*(y(t - {x}) - Y(t - {x}))" for x in lags)


def varying_lag(rng, wave):
    lag = f"{rng.uniform(0.2, 2)}*(1 + sin({rng.uniform(0.5, 2)}*t))"  # it vanishes now and then
    return f"0.8*(sin(y(t - {lag})) - sin(Y(t - {lag})))"


def proportional_lag(rng, wave):
    q = rng.uniform(0.2, 0.95)
    return f"0.7*(y({q}*t) - Y({q}*t))"


def state_lag(rng, wave):
    c = rng.uniform(0.02, 0.2)
    return f"0.5*(y(t - {c}*y^2) - Y(t - {c}*Y(t)^2))"


def neutral_lag(rng, wave):
    lag = rng.uniform(0.1, 2)
    return f"{rng.uniform(-0.6, 0.6)}*(y'(t - {lag}) - D(t - {lag}))"


def window(rng, wave):
    width, scale = rng.uniform(0.3, 5), rng.uniform(0.3, 3)
    text, kernel = [
        (f"exp(-((t - s)/{scale})^2)", lambda u: math.exp(-((u / scale) ** 2))),
        (f"1/({scale} + t - s)", lambda u: 1 / (scale + u)),
        (f"cos({scale}*(t - s))", lambda u: math.cos(scale * u)),
        (f"max(0, 1 - (t - s)/{scale})", lambda u: max(0, 1 - u / scale)),
    ][rng.integers(4)]
    forcing = wave.convolved(kernel, width, points=[min(scale, width)])
    return f"{0.5 / width * min(scale, 1)}*({forcing} - integral({text}*y(s), s, t - {width}, t))"


def singular_window(rng, wave):
    power, width = rng.uniform(0.05, 0.95), rng.uniform(0.3, 3)
    forcing = wave.convolved(lambda u: 1, width, weight="alg", wvar=(-power, 0))
    return f"{(1 - power) / 3}*({forcing} - integral((t - s)^-{power}*y(s), s, t - {width}, t))"


def gamma_density(rng, wave):
    shape, rate = math.exp(rng.uniform(-2, 5)), rng.uniform(0.3, 2)
    rate *= shape
    forcing = str(wave.mean)
    for a, w, p in wave.terms:
        gain = (rate / (rate + 1j * w)) ** shape
        forcing += f" + {a * abs(gain)}*sin({w}*t + {p + np.angle(gain)})"
    kernel = "b^a*(t - s)^(a - 1)*exp(-b*(t - s))/gamma(a)"
    return f"0.7*({forcing} - integral({kernel}*y(s), s, -inf, t)) | a = {shape} | b = {rate}"


def nonfactorable(rng, wave):
    # The integrand is the derivative of sin(c t Y(s)) when y = Y.
    c = rng.uniform(0.02, 0.1)
    exact = f"sin({c}*t*Y(t)) - sin({c}*t*Y(0))"
    return f"0.1*({exact} - integral({c}*t*D(s)*cos({c}*t*y(s)), s, 0, t))"


KINDS = [
    constant_lags, varying_lag, proportional_lag, state_lag, neutral_lag,
    window, singular_window, gamma_density, nonfactorable,
]  # fmt: skip


def draw(kind, seed, damping=1.5):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    wave = Wave(rng)
    text = f"{wave.definitions()} | y' = D(t) - {damping}*(y - Y(t)) + {kind(rng, wave)}"
    return model(text), wave


def worst_ratio(equation, wave, **options):
    t = np.linspace(0, END, 241)
    return max(
        error(pyide.solve(equation, (0, END), rtol=tol, atol=tol, **options)(t, "y"), wave(t)) / tol
        for tol in TOLERANCES
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_follows_the_tolerance(kind, seed):
    assert worst_ratio(*draw(kind, seed)) <= 100


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_follows_the_tolerance_when_stiff(kind):
    assert worst_ratio(*draw(kind, 0, damping=1e5)) <= 100


@pytest.mark.parametrize("method", ["dopri5", "radau"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_follows_the_tolerance_with_the_other_methods(kind, method):
    assert worst_ratio(*draw(kind, 1), method=method) <= 100
