"""The keywords that `curve_fit` passes on to SciPy's solvers, as options of ours."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from conictr.objective.checks import real_array

# These steer SciPy's own steps and their algebra. They do not change what the answer is.
IGNORED = {"factor", "diag", "x_scale", "tr_solver", "tr_options", "jac_sparsity"}
TOLERANCES = ("ftol", "xtol", "gtol")
PASSED_ON = {"workers", "callback"}
KNOWN = {"maxfev", "max_nfev", "epsfcn", "diff_step", "verbose", *TOLERANCES, *IGNORED, *PASSED_ON}

# SciPy's tolerances are about 1e-8 by default. Who writes one below this wants every digit.
TIGHT = 1e-9
FTOL = 1e-8


def solver_options(given: Mapping[str, Any], n: int, differenced: bool, lm: bool) -> dict[str, Any]:
    """Return the keywords of `least_sum`. `lm` says that SciPy would have called `leastsq`."""
    if "args" in given:
        raise ValueError("'args' is not a supported keyword argument. Bind them to `f` instead.")
    if unknown := given.keys() - KNOWN:
        raise TypeError(f"curve_fit() got an unexpected keyword argument {min(unknown)!r}")
    options = {name: given[name] for name in given.keys() & PASSED_ON}
    if limit := _number(given, "max_nfev") or _number(given, "maxfev"):
        # Only `leastsq` counts the calls that its differences make.
        counts_all = not differenced or (lm and "max_nfev" not in given)
        options["maxfun"] = limit if counts_all else limit * (n + 1)
    options["ftol"] = FTOL if "ftol" not in given else _number(given, "ftol") or 0.0
    # A gtol of zero is `leastsq`'s default.
    asked = [_number(given, name) for name in TOLERANCES if name != "gtol" or given.get(name)]
    if any(tolerance is not None and tolerance < TIGHT for tolerance in asked):
        options["gtol"] = 0.0
    elif (xtol := _number(given, "xtol")) is not None:
        options["xtol"] = xtol
    if given.get("diff_step") is not None:
        options["finite_diff_rel_step"] = np.abs(real_array("`diff_step`", given["diff_step"]))
    elif (error := _number(given, "epsfcn") or 0.0) > np.finfo(float).eps:
        options["finite_diff_rel_step"] = math.sqrt(error)
    if given.get("verbose"):
        options["disp"] = True
    return options


def _number(given: Mapping[str, Any], name: str) -> float | None:
    if given.get(name) is None:
        return None
    value = real_array(f"`{name}`", given[name])
    if value.ndim or not value >= 0:
        raise ValueError(f"`{name}` must be a number that is not negative: {given[name]!r:.60}")
    return float(value)
