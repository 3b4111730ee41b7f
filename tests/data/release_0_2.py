"""What conictr 0.2.0 stored, which every release must be able to open.

``python -m tests.data.release_0_2`` wrote the files with that release. They are frozen.
"""

import pickle
from pathlib import Path

import numpy as np
from scipy.optimize import rosen, rosen_der

import conictr

X0 = [-1.2, 1.0, 0.7]
BOX = [(-2, 0.8), (None, None), (0, 2)]
SHORT_OF_THE_END = 3  # evaluations, which is in the midst of the last survey
K = np.arange(50.0)


def valley(b):
    return np.sum((b[0] + b[1] * (1.7e9 + 3600 * K) - 20 - 0.04 * K - np.sin(K)) ** 2)


def on_a_floor(p):
    return -199 * np.log(p[0]) - np.log(1 - p[0])


# The function, its gradient, the start and the options of Optimizers that are stored in mid-check.
SURVEYS = {
    "measuring": (rosen, rosen_der, X0, {"measure_hessian": True, "history": True}),
    "measuring_in_a_box": (rosen, None, X0, {"measure_hessian": True, "bounds": BOX}),
    "stalled": (valley, None, [0.0, 0.0], {}),
    "floor": (on_a_floor, None, [0.1], {"bounds": [(1e-10, 1 - 1e-10)]}),
}


def stored(name: str, suffix: str = "pickle") -> Path:
    return Path(__file__).with_name(f"release_0_2_{name}.{suffix}")


def drive(optimizer, name, evaluations=np.inf):
    fun, jac = SURVEYS[name][:2]
    while evaluations > 0 and not optimizer.done:
        x, evaluations = optimizer.ask(), evaluations - 1
        optimizer.tell(fun(x), jac and jac(x))
    return optimizer.result()


if __name__ == "__main__":
    assert conictr.__version__ == "0.2.0"
    for name, (_, _, x0, options) in SURVEYS.items():
        whole = drive(conictr.Optimizer(x0, **options), name).nfev
        optimizer = conictr.Optimizer(x0, **options)
        drive(optimizer, name, whole - SHORT_OF_THE_END)
        optimizer.ask()
        optimizer.save(stored(name, "npz"))
        stored(name).write_bytes(pickle.dumps(optimizer, protocol=4))
    measured = {"jac": rosen_der, "bounds": BOX, "measure_hessian": True}
    conictr.minimize(rosen, X0, **measured, checkpoint=stored("finished", "npz"))
    results = (
        conictr.minimize(rosen, X0, **measured),
        conictr.minimize(rosen, X0, jac=rosen_der, model="l-bfgs", bounds=BOX),
        conictr.minimize_many(rosen, [X0, X0], **measured),
    )
    stored("results").write_bytes(pickle.dumps(results, protocol=4))
