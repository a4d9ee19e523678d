"""Sensitivities across moving breakpoints, and a fitted neutral lag (ZivariPiran 2009)."""

import numpy as np

import pyide

paul = pyide.Model("""
    y' = y(y)
    y(t < 2) = 0.5
    y(2) = y0
    y0 = 1
""")
sol = pyide.solve(paul, (2, 5.5), sensitivities=["y0"])
print("breakpoints", sol.breakpoints, "move at", sol.breakpoint_sensitivity("y0"))
print("dy/dy0 on either side of t = 4:", sol.sensitivity([3.999, 4.001], "y", "y0"))

gause = pyide.Model("""
    prey' = prey*(1 - prey(t - tau) - rho*prey'(t - tau)) - predators*eaten
    predators' = predators*(eaten - 0.1)
    eaten = prey^2/(1 + prey^2)
    prey(t < 0) = 0.33 - t/10
    predators(t < 0) = 2.22 + t/10
    tau = 0.42
    rho = 2.9
""")
t = np.linspace(0.3, 30, 30)
truth = pyide.solve(gause, (0, 30), rtol=1e-9)
data = {"t": t, "prey": truth(t, "prey"), "predators": truth(t, "predators")}
print(pyide.fit(gause, data, estimate=["tau", "rho"], start={"tau": 0.45, "rho": 2.7}).params)
