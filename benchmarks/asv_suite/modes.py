"""conictr's modes, for a suite that also runs on commits from before a mode existed."""

import numpy as np

import conictr
from benchmarks.problems import Array
from benchmarks.solvers import Conictr
from benchmarks.timing import precompile

_SOLVERS = {
    solver.name: solver
    for solver in (
        Conictr("dense", "gradient", {}),
        Conictr("limited-memory", "gradient", {"model": "l-bfgs"}),
        Conictr("hessian", "hessian", {}),
        Conictr("products", "products", {}),
    )
}
MODES = list(_SOLVERS)


def require_bounds() -> None:
    """Make asv skip a commit that refuses bounds."""
    require("dense")
    try:
        conictr.minimize(lambda x: (x @ x, 2 * x), [2.0], jac=True, bounds=[(1, 3)])
    except ValueError as error:
        raise NotImplementedError("no bounds") from error


def require(mode: str) -> Conictr:
    """The solver for a mode, warmed up. If there is none, NotImplementedError makes asv skip."""
    if not hasattr(conictr, "minimize"):
        raise NotImplementedError("no minimizer")
    precompile()
    solver, calls = _SOLVERS[mode], []

    def hess(x: Array) -> Array:
        calls.append(x)
        return np.diag(np.cosh(x))

    by_mode = {"hessian": {"hess": hess}, "products": {"hessp": lambda x, v: hess(x) @ v}}
    given = by_mode.get(mode, {})
    try:
        solver(lambda x: (np.cosh(x).sum(), np.sinh(x)), np.linspace(1, 3, 50), **given)
    except ValueError as error:
        if "l-bfgs" not in str(error):
            raise
        raise NotImplementedError("no limited-memory model") from error
    if given and not calls:
        raise NotImplementedError("second derivatives are ignored")
    return solver
