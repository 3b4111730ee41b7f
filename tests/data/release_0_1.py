"""What conictr 0.1.0 stored, which every release must be able to open.

``python -m tests.data.release_0_1`` wrote the files with that release. They are frozen: what a
later release stores gets new files.
"""

import pickle
from pathlib import Path

import numpy as np
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import conictr

X0 = [-1.2, 1.0, -1.2, 1.0]
ITERATIONS = 12
TOLD = 9  # evaluations that an Optimizer had taken when it asked for one more

RUNS = {
    "differences": {},
    "hessian": {"jac": rosen_der, "hess": rosen_hess},
    "products": {"jac": rosen_der, "hessp": rosen_hess_prod},
    # 0.1.0 warned of these options and ignored them. Later releases understand them.
    "ignored_options": {"jac": rosen_der, "ftol": 1e-12, "xtol": 1e-9, "norm": 2, "maxfev": 999},
}
COMPONENTS = (
    conictr.InterpolatingRadius(growth=3.0),
    conictr.TextbookRadius(poor=0.2),
    conictr.ShortenHorizon(0.2),
    conictr.FixedBeta(0.3),
    conictr.AdaptiveBeta(most=0.7),
)
SUBPROBLEM = ([[-1.0, 0.5], [0.5, 2.0]], [0.3, -0.2], [1.0, 0.0], 0.5)


def checkpoint(name: str) -> Path:
    return Path(__file__).with_name(f"format_1_{name}.npz")


def pickled(name: str) -> Path:
    return Path(__file__).with_name(f"release_0_1_{name}.pickle")


def waiting_optimizer(gradient: bool = True, **options: object) -> conictr.Optimizer:
    optimizer = conictr.Optimizer(X0, **options)
    for _ in range(TOLD):
        x = optimizer.ask()
        optimizer.tell(rosen(x), rosen_der(x) if gradient else None)
    optimizer.ask()
    return optimizer


def fails_far_out(x):
    if x[0] > 100:
        raise ValueError("too far")
    return rosen(x)


if __name__ == "__main__":
    assert conictr.__version__ == "0.1.0"
    for name, options in RUNS.items():
        conictr.minimize(rosen, X0, maxiter=ITERATIONS, checkpoint=checkpoint(name), **options)
    waiting_optimizer().save(checkpoint("asked"))
    starts = np.array([X0, np.zeros(4), np.full(4, 200.0)])
    things = {
        "dense": conictr.minimize(rosen, X0, jac=rosen_der, history=True, return_all=True),
        "limited": conictr.minimize(rosen, X0, jac=rosen_der, model="l-bfgs", maxcor=5),
        "many": conictr.minimize_many(fails_far_out, starts, jac=rosen_der),
        "subproblem": conictr.solve_ctrs(*SUBPROBLEM, method="dinkelbach"),
        "components": (*COMPONENTS, conictr.method, conictr.shgo_method),
        "optimizer": waiting_optimizer(
            radius_rule=COMPONENTS[0], safeguard=COMPONENTS[4], maxfun=900, history=True
        ),
        "optimizer_differences": waiting_optimizer(gradient=False),
    }
    for name, thing in things.items():
        pickled(name).write_bytes(pickle.dumps(thing, protocol=4))
