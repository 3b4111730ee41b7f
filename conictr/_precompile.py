"""Compile ahead of time, by solving small problems that between them need every default kernel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse import csr_array

from conictr._jit import Array, switch
from conictr.interface import minimize
from conictr.subproblem import solve_ctrs

MAXITER = 150  # enough for these runs to reach their last kernels; their answers do not matter


def precompile(*, subproblem: bool = False, terms: bool = False) -> None:
    """Compile the kernels of `minimize` now, or load them from the cache, and use them from now on.

    No program needs this: kernels start as Python, and are compiled once that pays. Call it while
    building an image, to fill the cache, or before timing a run. Results are the same either way.

    It covers every model and every source of derivatives, with bounds and without, and the
    checks before a verdict. It does nothing if ``NUMBA_DISABLE_JIT`` is set.

    Parameters
    ----------
    subproblem : bool, optional
        Also have `solve_ctrs` and `solve_etrs` ready.
    terms : bool, optional
        Also have the option `terms` ready, and with it `curve_fit`.

    Examples
    --------
    >>> import conictr
    >>> conictr.precompile()
    """
    if switch.form == switch.PYTHON:
        return
    with switch.forced(switch.COMPILED), np.errstate(all="ignore"):
        for problem in _problems():
            minimize(**problem, maxiter=MAXITER)
        for problem in _fits() if terms else ():
            minimize(**problem, maxiter=MAXITER, measure_hessian=True)
        if subproblem:
            _solve_subproblems()


def _problems() -> Iterator[dict[str, Any]]:
    """Yield the arguments of `minimize`."""
    modes: list[dict[str, Any]] = [
        {},
        {"jac": rosen_der},
        {"jac": rosen_der, "model": "sr1"},
        {"jac": rosen_der, "model": "l-bfgs"},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hess": lambda x: csr_array(rosen_hess(x))},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
    ]
    x0 = [-1.2, 1.0, 0.7]
    for mode in modes:
        yield {"fun": rosen, "x0": x0, **mode}
        yield {"fun": rosen, "x0": x0, "bounds": [(-2.0, 0.8), (-2.0, 2.0), (0.6, 2.0)], **mode}
    yield {"fun": _valley, "x0": [0.0, 0.0], "workers": map}  # a stall, and whole rounds of points
    yield {"fun": rosen, "x0": x0, "measure_hessian": True}
    for jac in None, lambda x: 50.0 - 1.0 / x:  # a pole behind a bound
        yield {"fun": _barrier, "x0": [0.1], "jac": jac, "bounds": [(1e-10, None)]}
    yield {"fun": rosen, "x0": x0, "jac": lambda x: rosen_der(x) + 1.0}  # fails its audit


def _solve_subproblems() -> None:
    """The matrix is indefinite, and so large that a Krylov space stays short of the whole."""
    diagonal = np.linspace(-1.0, 2.0, 100)
    A, c, a = csr_array(np.diag(diagonal)), np.cos(9.0 * diagonal), np.sin(9.0 * diagonal)
    for method in ("krylov", "direct"):
        solve_ctrs(A, c, a, method=method)


def _valley(x: Array) -> float:
    """The misfit of a line to readings at time stamps."""
    seconds = np.arange(5.0)
    return float(np.sum((x[0] + x[1] * (1e7 + seconds) - seconds**2) ** 2))


def _barrier(x: Array) -> float:
    return float(50.0 * x[0] - np.log(x[0]))


def _fits() -> Iterator[dict[str, Any]]:
    """Yield the arguments of `minimize` with terms."""
    times = np.arange(12.0)

    def residuals(x: Array) -> Array:
        return x[0] * np.exp(-x[1] * times) - 1.0 / (1.0 + times)

    def jac(x: Array) -> Array:
        return np.exp(-x[1] * times)[:, None] * np.column_stack([times**0, -x[0] * times])

    fit = {"fun": residuals, "x0": [0.1, 3.0], "terms": "squares"}
    for mode in ({}, {"jac": jac}, {"workers": map}, {"model": "sr1-bfgs"}):
        yield fit | mode
        yield fit | mode | {"bounds": [(0.0, 0.9), (0.0, 5.0)]}
    yield fit | {"jac": jac, "model": "sr1-bfgs"}
    yield fit | {"fun": lambda x: residuals(x) ** 2, "terms": "likelihood"}
