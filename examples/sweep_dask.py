"""Where does the Mackey-Glass equation begin to oscillate? A sweep over its lag, on Dask.

Usage: sweep_dask.py [SCHEDULER_FILE]. With no file it starts two workers on this machine.
"""

import sys

import numpy as np
from distributed import Client

import pyide

MODEL = pyide.Model("""
    y' = 0.2*y(t - tau)/(1 + y(t - tau)^10) - 0.1*y
    y(t < 0) = 0.5
""")


def connect() -> Client:
    if len(sys.argv) > 1:
        return Client(scheduler_file=sys.argv[1])
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def main() -> None:
    lags = np.linspace(2, 30, 2000)
    with connect() as client:
        batch = pyide.solve_many(
            MODEL,
            (0, 2000),
            params={"tau": lags},
            t_eval=np.linspace(1800, 2000, 201),
            executor=client.get_executor(),
        )
    swing = np.ptp(batch["y"], axis=1)
    print(batch)
    print(f"Oscillations last from a lag of {lags[swing > 0.01][0]:.2f}; theory says 4.71.")


if __name__ == "__main__":
    main()
