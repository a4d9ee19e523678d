"""An input-output equation as integrals, and estimates from noisy data (Boulier et al. 2014)."""

import numpy as np
import sympy

import pyide

model = pyide.Model("""
    x1' = -k12*x1 + k21*x2 - Ve*x1/(1 + x1)
    x2' = k12*x1 - k21*x2
    y = x1
    x1(0) = 10
    x2(0) = 0
""")
equations = pyide.symbolic.io_equations(model, ["y"])
print(pyide.symbolic.iterated_integral(equations[0] / equations.divisors[0], sympy.Symbol("t")))

truth, t = {"k12": 1, "k21": 0.5, "Ve": 3}, np.linspace(0, 8, 401)
noise = np.random.default_rng(0).normal(0, 0.02, t.size)
data = {"t": t, "y": pyide.solve(model, (0, 8), params=truth)(t, "y") + noise}
for form in ("derivative", "modulating", "integral"):
    print(form, pyide.guess(model, data, estimate=list(truth), form=form).params)
