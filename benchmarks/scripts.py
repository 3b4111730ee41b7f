"""Whole programs, for timing a process from its start."""

import os
import subprocess
import sys
from pathlib import Path

import conictr

# For each mode: what the solver is given, conictr's further options, and SciPy's method.
_CALLS = {
    "dense": ("jac=rosen_der", "", "BFGS"),
    "differences": ("", "", "BFGS"),
    "limited-memory": ("jac=rosen_der", "model='l-bfgs'", "L-BFGS-B"),
    "hessian": ("jac=rosen_der, hess=rosen_hess", "", "trust-exact"),
    "products": ("jac=rosen_der, hessp=rosen_hess_prod", "", "trust-krylov"),
}
MODES = tuple(_CALLS)

_PROGRAM = """\
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from {module} import minimize
assert minimize({arguments}).fun < 1e-6
"""


# It prints the seconds from where conictr is imported, so NumPy's and SciPy's imports do not count.
_FITS = """\
import time
import numpy as np
import scipy.optimize
rng, t = np.random.default_rng(0), np.linspace(0, 4, 30)
def decay(x): return x[0] * np.exp(-x[1] * t) + x[2]
def misfit(x, y): return (r := decay(x) - y) @ r
curves = [decay(x) + rng.normal(0, 0.02, 30) for x in rng.uniform([1, 0.5, 0], [3, 2, 1], ({}, 3))]
start = time.perf_counter()
from {} import minimize
assert np.median([minimize(misfit, [1.0, 1.0, 0.0], (y,), {}).fun for y in curves]) < 0.02
print(time.perf_counter() - start)
"""
PRECOMPILE = "import conictr; hasattr(conictr, 'precompile') and conictr.precompile()"
CACHED_FITS, COLD_FITS = 100, 1000


def fits_with_conictr(count: int) -> str:
    """Fits of a decay with three parameters, and no gradient."""
    return _FITS.format(count, "conictr", "")


def fits_with_scipy(count: int) -> str:
    return _FITS.format(count, "scipy.optimize", "method='L-BFGS-B'")


def run(program: str, cache: str) -> str:
    """Run a program in a new process with this folder for Numba's cache, and return its output."""
    return subprocess.check_output(
        [sys.executable, "-c", program],
        cwd=Path(conictr.__file__).parents[1],  # so that it imports the conictr that we did
        env={**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""},
        text=True,
    )


def with_conictr(mode: str) -> str:
    given, options, _ = _CALLS[mode]
    return _program("conictr", given, options)


def with_scipy(mode: str) -> str:
    given, _, method = _CALLS[mode]
    return _program("scipy.optimize", given, f"method={method!r}")


def _program(module: str, *keywords: str) -> str:
    arguments = ", ".join(filter(None, ["rosen, [-1.2, 1.0]", *keywords]))
    return _PROGRAM.format(module=module, arguments=arguments)
