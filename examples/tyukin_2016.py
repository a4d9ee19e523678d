"""All nine parameters of a Morris-Lecar neuron from its voltage alone (Tyukin et al. 2016)."""

import numpy as np

import pyide

neuron = pyide.Model("""
    x' = gCa*minf(x)*(x - 100) + gK*q*(x + 70) + gL*(x + 50) + I
    q' = (winf(x) - q)*cosh((x + V3)/(2*V4))/T0
    minf(v) = (1 + tanh((v - V1)/V2))/2
    winf(v) = (1 + tanh((v + V3)/V4))/2
    x(0) = 0
    q(0) = 0.03189203639868
""")
truth = {"V1": -1, "V2": 15, "V3": -10, "V4": 14.5, "T0": 3}
truth |= {"gCa": -1.1, "gK": -2, "gL": -0.5, "I": 10}

t = np.linspace(0, 40, 4096)
data = {"t": t, "x": pyide.solve(neuron, (0, 40), params=truth, rtol=1e-10)(t, "x")}
start = {name: 1.2 * value for name, value in truth.items()}
print(pyide.PeriodicForm(neuron, data, estimate=list(truth)))
found = pyide.guess(neuron, data, estimate=list(truth), form="periodic", start=start)
for name, value in found.params.items():
    print(f"{name:4} {value:10.5f}   (true: {truth[name]})")
