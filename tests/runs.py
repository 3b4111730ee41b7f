"""What the tests of long runs share: a run in each mode, and ways to drive and compare runs."""

import numpy as np
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse import csr_array

import conictr
from conictr.models import MODEL_NAMES

X0 = np.array([-1.2, 1.0, 0.7])

# The keywords of `minimize` for every built-in model and every source of derivatives.
MODES = {name: {"jac": rosen_der, "model": name} for name in MODEL_NAMES} | {
    "differences": {},
    "limited differences": {"model": "l-bfgs", "maxcor": 3},
    "hess": {"jac": rosen_der, "hess": rosen_hess},
    "sparse hess": {"jac": rosen_der, "hess": lambda x: csr_array(rosen_hess(x))},
    "hessp": {"jac": rosen_der, "hessp": rosen_hess_prod},
    "hess without jac": {"hess": rosen_hess},
    "components": {
        "jac": rosen_der,
        "radius_rule": "textbook",
        "safeguard": conictr.AdaptiveBeta(most=0.7),
        "x_scale": [1.0, 2.0, 0.5],
    },
    "warm": {"jac": rosen_der, "hess_inv0": np.diag([1e-3, 2e-3, 3e-3])},
    "warm limited": {"jac": rosen_der, "model": "l-bfgs", "hess_inv0": np.diag([1e-3, 2e-3, 3e-3])},
}


class Counted:
    """Rosenbrock's function, which keeps its points and raises `error` at one call."""

    def __init__(self, fail_at=None, error=KeyboardInterrupt):
        self.points, self.fail_at, self.error = [], fail_at, error

    def __call__(self, x):
        self.points.append(x.copy())
        if len(self.points) == self.fail_at:
            raise self.error
        return rosen(x)


def new_optimizer(mode, **more):
    return conictr.Optimizer(X0, **{k: v for k, v in MODES[mode].items() if k != "jac"}, **more)


def tell(optimizer, x, mode="auto"):
    optimizer.tell(rosen(x), rosen_der(x) if "jac" in MODES[mode] else None)


def finish(optimizer, mode="auto"):
    while not optimizer.done:
        tell(optimizer, optimizer.ask(), mode)
    return optimizer.result()


def assert_same_bits(result, expected, ignore=()):
    assert result.keys() == expected.keys()
    for name in expected.keys() - set(ignore):
        ours, theirs = result[name], expected[name]
        if hasattr(theirs, "todense"):
            ours, theirs = ours.todense(), theirs.todense()
        np.testing.assert_equal(ours, theirs, err_msg=name)
