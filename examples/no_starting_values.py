"""From a diagram of compartments and 31 measurements to parameters, with no starting values."""

import numpy as np

import pyide

model = pyide.Model.from_compartments(
    [
        ("blood", "organ", "linear", "k12"),
        ("organ", "blood", "linear", "k21"),
        ("blood", None, "michaelis-menten", "Ve", 7),
    ],
    initial={"blood": 50},
)
print(model, pyide.identifiability(model, ["blood"]), sep="\n\n", end="\n\n")

# The example of Boulier et al. (2005), on which a fit from a careless start finds a false minimum.
truth, times = {"k12": 0.5, "k21": 3, "Ve": 101}, np.linspace(0, 1.5, 31)
solution = pyide.solve(model, (0, 1.5), params=truth, rtol=1e-10)
data = {"t": times, "blood": solution(times, "blood")}

print(pyide.guess(model, data, estimate=list(truth)))
print(pyide.fit(model, data, estimate=list(truth)))
