"""Lose a run to a crash, resume it with the same call, and end with the same bits."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import rosen, rosen_der

import conictr

calls = itertools.count(1)


def simulation(x: np.ndarray) -> tuple[float, np.ndarray]:
    if next(calls) == 25:
        raise ConnectionError("the licence server is down")
    return rosen(x), rosen_der(x)


x0 = [-1.2, 1.0, 0.7]
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "run.npz")
    try:
        conictr.minimize(simulation, x0, jac=True, checkpoint=path)
    except ConnectionError as error:
        with np.load(path) as saved:
            print(f"Crashed ({error}), with {saved['nfev']} evaluations saved.")
    resumed = conictr.minimize(simulation, x0, jac=True, checkpoint=path)

unbroken = conictr.minimize(simulation, x0, jac=True)
print(f"Resumed, and converged after {resumed.nfev} evaluations in all.")
print("The same bits as an unbroken run:", resumed.x.tobytes() == unbroken.x.tobytes())
