"""The orders of the past-stage schemes on the Volterra-Kostitzin model (Boulier et al. 2018)."""

import pyide

model = pyide.Model("""
    y' = y - 0.1*y^2 - 0.5*y*integral(K(t - s)*y(s), s, 0, t)
    K(u) = exp(-(u/3)^2)
    y(0) = 0.1
""")
for method in ("past2", "past3", "past4"):
    print(method)
    print(pyide.estimate_order(model, (0, 20), method=method, steps=[128, 256, 512]))
