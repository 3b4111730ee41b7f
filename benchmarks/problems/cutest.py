"""CUTEst's unconstrained and bounded problems, from the package sif2jax, in float64.

``cutest.csv`` names the problems of the sets small (n ≤ 200), large (n ≤ 10,000), bounded (n ≤ 100)
and bounded-large (n ≤ 10,000). A start outside its box is clipped.

``f_ref`` is the least value known, left out where that is zero or no solver has settled on one.
``kind`` is "quadratic" where the Hessian is constant, and otherwise follows CUTEst's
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
from scipy.optimize import Bounds

from ..cache import folder
from .family import in_full
from .problem import Array, Goal, Problem

BUDGETS = {"small": 3000, "large": 5000, "bounded": 3000, "bounded-large": 3000}


def load(name: str) -> list[Problem]:
    """One of the sets in `BUDGETS`."""
    with Path(__file__).with_suffix(".csv").open(newline="") as file:
        return [_problem(row) for row in csv.DictReader(file) if row["set"] == name]


@cache
def _set_up() -> None:
    """Make sif2jax's subpackages importable, once."""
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


@cache
def _sources(group: str) -> dict[str, Any]:
    """sif2jax's "unconstrained" or "bounded" problems by name."""
    _set_up()
    module = importlib.import_module(f"sif2jax.cutest._{group}_minimisation")
    return {source.name: source for source in getattr(module, f"{group}_minimisation_problems")}


def _problem(row: dict[str, str]) -> Problem:
    bounded = row["set"].startswith("bounded")
    source = _sources("bounded" if bounded else "unconstrained")[row["name"]]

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
    bounds = in_full(Bounds(*map(np.array, source.bounds)), x0.size) if bounded else None
    return Problem(
        name=row["name"],
        kind=row["kind"],
        x0=x0 if bounds is None else x0.clip(bounds.lb, bounds.ub),
        fg=fg,
        hess=_to_numpy(jax.jit(jax.hessian(value))),
        hessp=_to_numpy(jax.jit(product)),
        goal=Goal.STATIONARY,
        budget=BUDGETS[row["set"]],
        f_ref=float(row["f_ref"]) if row["f_ref"] else None,
        bounds=bounds,
    )


def _to_numpy(function: Callable[..., Any]) -> Callable[..., Array]:
    return lambda *arguments: np.array(function(*arguments))
