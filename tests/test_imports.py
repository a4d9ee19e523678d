"""A job that only solves does not pay for the rest of the library."""

import subprocess
import sys

JOB = """
import sys
import pyide

mild = pyide.Model('''
    y' = -k*y(t - 1) + integral(exp(s - t)*y(s), s, 0, t) - integral(y(s)/(1 + t*s), s, 0, t)
    y(t < 0) = 1
    at 2: y += 1
''')
pyide.solve(mild, (0, 3), params={"k": 1}, sensitivities=["k"]).sensitivity(3, "y", "k")
assert pyide.solve_many(mild, (0, 3), params={"k": [1, 2]}, t_eval=[3]).ok.all()

stiff = pyide.Model("y' = -1e7*(y - cos(t))\\ny(0) = 0")
for method in ("auto", "radau"):
    pyide.solve(stiff, (0, 10), method=method, max_steps=2000)(5)
print(*sys.modules)
"""


def test_solving_imports_no_algebra_plotting_or_optimiser():
    job = subprocess.run([sys.executable, "-c", JOB], stdout=subprocess.PIPE, text=True, check=True)
    imported = set(job.stdout.split())
    assert "pyide._core.radau" in imported
    assert not imported & {"sympy", "flint", "matplotlib", "pandas", "scipy.optimize"}
