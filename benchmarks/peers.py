"""The other minimizers, each with its tolerances and limits out of reach and all else at default.

Each is a function of ``(fg, x0)``, with ``hess`` or ``hessp`` where it uses them and ``bounds`` if
it can take them, as `benchmarks.counting.cost` calls it.
"""

import logging
import os
from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from .counting import Finished
from .problems.problem import Array, ValueAndGradient

GTOL = 1e-12
LIMIT = 100_000  # of iterations and evaluations: past every budget
RADIUS = 1e20  # by default SciPy takes no step longer than 1,000


def bfgs(fg: ValueAndGradient, x0: Array) -> None:
    minimize(fg, x0, jac=True, method="BFGS", options={"gtol": GTOL, "maxiter": LIMIT})


def l_bfgs_b(fg: ValueAndGradient, x0: Array, bounds: Bounds | None = None) -> None:
    options = {"gtol": GTOL, "ftol": 0, "maxiter": LIMIT, "maxfun": LIMIT}
    minimize(fg, x0, jac=True, bounds=bounds, method="L-BFGS-B", options=options)


def slsqp(fg: ValueAndGradient, x0: Array, bounds: Bounds | None = None) -> None:
    options = {"ftol": 1e-30, "maxiter": LIMIT}
    minimize(fg, x0, jac=True, bounds=bounds, method="SLSQP", options=options)


def tnc(fg: ValueAndGradient, x0: Array, bounds: Bounds | None = None) -> None:
    options = {"gtol": GTOL, "ftol": 0, "xtol": 0, "maxfun": LIMIT}
    minimize(fg, x0, jac=True, bounds=bounds, method="TNC", options=options)


def trust_exact(fg: ValueAndGradient, x0: Array, hess: Callable[..., Array]) -> None:
    options = {"gtol": GTOL, "maxiter": LIMIT, "max_trust_radius": RADIUS}
    minimize(fg, x0, jac=True, hess=hess, method="trust-exact", options=options)


def trust_krylov(fg: ValueAndGradient, x0: Array, hessp: Callable[..., Array]) -> None:
    options = {"gtol": GTOL, "maxiter": LIMIT, "max_trust_radius": RADIUS}
    minimize(fg, x0, jac=True, hessp=hessp, method="trust-krylov", options=options)


def newton_cg(fg: ValueAndGradient, x0: Array, hessp: Callable[..., Array]) -> None:
    options = {"xtol": 0, "maxiter": LIMIT}
    minimize(fg, x0, jac=True, hessp=hessp, method="Newton-CG", options=options)


def cg_descent(fg: ValueAndGradient, x0: Array) -> None:
    """Hager and Zhang's limited-memory conjugate gradients."""
    import pycgdescent

    def both(g: Array, x: Array) -> float:
        f, g[:] = fg(x)
        return f

    def gradient(g: Array, x: Array) -> None:
        both(g, x)

    pycgdescent.minimize(
        lambda x: fg(x)[0], x0, jac=gradient, funjac=both, tol=GTOL, options={"maxit": LIMIT}
    )


def fides_trust_region(
    fg: ValueAndGradient,
    x0: Array,
    hess: Callable[..., Array] | None = None,
    bounds: Bounds | None = None,
) -> None:
    """A reflective quadratic trust region, with the Hessian or else with BFGS updates."""
    import fides

    lower, upper = np.full((2, x0.size), [[-np.inf], [np.inf]])
    if bounds is not None:
        lower, upper = bounds.lb, bounds.ub
    free = lower < upper  # fides keeps to the inside of the box, which a fixed variable lacks

    def objective(z: Array) -> tuple[float | Array, ...]:
        x = x0.copy()
        x[free] = z
        f, g = fg(x)
        return (f, g[free], hess(x)[np.ix_(free, free)]) if hess else (f, g[free])

    options = {"maxiter": LIMIT, "fatol": 0, "frtol": 0, "gatol": GTOL}
    fides.Optimizer(
        objective,
        ub=upper[free],
        lb=lower[free],
        verbose=logging.CRITICAL,
        options=options,
        hessian_update=None if hess else fides.BFGS(),
    ).minimize(x0[free])


def galahad_tru(fg: ValueAndGradient, x0: Array, hess: Callable[..., Array]) -> None:
    """GALAHAD's trust-region Newton method, with the factorizing subproblem solver."""
    # Its linear solver insists on the first two. The third keeps the process off a single core.
    os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE", OMP_PLACES="sockets")
    from galahad import tru

    def evaluate(x: Array) -> tuple[float, Array]:
        try:
            return fg(x)
        except Finished:  # no exception may cross Fortran, so show it an unbounded function
            return -1e300, np.zeros(x.size)

    n, lower = x0.size, np.tril_indices(x0.size)
    options = tru.initialize()
    options.update(maxit=LIMIT, stop_g_absolute=GTOL, stop_g_relative=0.0, error=0, out=0)
    # Unless alive_unit is 0, it leaves a file in the working folder.
    options.update(subproblem_direct=True, alive_unit=0)
    # A run that fails can take many minutes to spend its budget. One that succeeds needs seconds.
    options.update(cpu_time_limit=60.0)
    tru.load(n, "dense", lower[0].size, None, None, None, options=options)
    try:
        tru.solve(
            n,
            lower[0].size,
            x0,
            lambda x: evaluate(x)[0],
            lambda x: evaluate(x)[1],
            lambda x: hess(x)[lower],
        )
    finally:
        tru.terminate()
