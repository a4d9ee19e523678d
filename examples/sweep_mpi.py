"""Where does the Mackey-Glass equation begin to oscillate? A sweep over its lag, on MPI.

Usage: mpiexec -n RANKS python -m mpi4py.futures sweep_mpi.py
The first rank runs `main` and hands out the runs; the others solve them.
"""

import numpy as np
from mpi4py.futures import MPIPoolExecutor

import pyide

MODEL = pyide.Model("""
    y' = 0.2*y(t - tau)/(1 + y(t - tau)^10) - 0.1*y
    y(t < 0) = 0.5
""")


def main() -> None:
    lags = np.linspace(2, 30, 2000)
    with MPIPoolExecutor() as pool:
        batch = pyide.solve_many(
            MODEL,
            (0, 2000),
            params={"tau": lags},
            t_eval=np.linspace(1800, 2000, 201),
            executor=pool,
        )
    swing = np.ptp(batch["y"], axis=1)
    print(batch)
    print(f"Oscillations last from a lag of {lags[swing > 0.01][0]:.2f}; theory says 4.71.")


if __name__ == "__main__":
    main()
