"""CUTEst's unconstrained problems, from the package sif2jax, in float64.

``cutest.csv`` names the problems of the small set (n ≤ 200) and of the large one (n ≤ 10,000).
Its ``f_ref`` is the least value known, left out where that is zero or no solver has settled on one.
Its ``kind`` is "quadratic" where the Hessian is constant, and otherwise follows CUTEst's
classification: "least squares" or "general".

Derivatives are JAX's. Each is compiled at its first call and kept in the cache folder.
"""

import csv
import importlib
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..cache import folder
from .problem import Array, Goal, Problem

BUDGETS = {"small": 3000, "large": 5000}


def load(size: str) -> list[Problem]:
    """The "small" or the "large" set."""
    with Path(__file__).with_suffix(".csv").open(newline="") as file:
        return [_problem(row) for row in csv.DictReader(file) if row["set"] == size]


@cache
def _sources() -> dict[str, Any]:
    """sif2jax's unconstrained problems by name."""
    package = importlib.util.find_spec("sif2jax")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the CUTEst sets need sif2jax: pip install '.[bench]'")

    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    jax.config.update("jax_compilation_cache_dir", str(folder() / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    # Importing sif2jax builds every constrained problem too, which takes minutes. Empty stand-ins
    # for the two enclosing packages let the one subpackage be imported alone.
    root = Path(package.origin).parent
    for name, path in (("sif2jax", root), ("sif2jax.cutest", root / "cutest")):
        sys.modules.setdefault(name, ModuleType(name)).__path__ = [str(path)]
    module = importlib.import_module("sif2jax.cutest._unconstrained_minimisation")
    return {source.name: source for source in module.unconstrained_minimisation_problems}


def _problem(row: dict[str, str]) -> Problem:
    source = _sources()[row["name"]]

    import jax

    def value(x: Any) -> Any:
        return source.objective(x, source.args)

    def product(x: Any, v: Any) -> Any:
        return jax.jvp(jax.grad(value), (x,), (v,))[1]

    value_and_gradient = jax.jit(jax.value_and_grad(value))

    def fg(x: Array) -> tuple[float, Array]:
        f, g = value_and_gradient(x)
        return float(f), np.array(g)

    x0 = np.array(source.y0, dtype=float)
    if x0.shape != (int(row["n"]),):
        raise ValueError(f"{row['name']} has shape {x0.shape} in this sif2jax, not ({row['n']},)")
    return Problem(
        name=row["name"],
        kind=row["kind"],
        x0=x0,
        fg=fg,
        hess=_to_numpy(jax.jit(jax.hessian(value))),
        hessp=_to_numpy(jax.jit(product)),
        goal=Goal.STATIONARY,
        budget=BUDGETS[row["set"]],
        f_ref=float(row["f_ref"]) if row["f_ref"] else None,
    )


def _to_numpy(function: Callable[..., Any]) -> Callable[..., Array]:
    return lambda *arguments: np.array(function(*arguments))
