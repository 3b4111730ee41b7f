"""Bounds in each form that L-BFGS-B takes, as one checked array."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from conictr._jit import Array
from conictr.objective.checks import real_array


def parse_bounds(bounds: Any, n: int) -> Array:
    """Return the lower and the upper bounds as two rows, with ±inf for none."""
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else _sides(bounds, n)
    box = np.empty((2, n))
    for row, side, none in zip(box, sides, (-math.inf, math.inf), strict=True):
        numbers = _numbers(side, none)
        if numbers.size not in (1, n) or max(numbers.shape, default=1) != numbers.size:
            raise ValueError(
                f"`bounds` are for {numbers.size} variables, but x0 has {n}. The number of bounds "
                "is not compatible with the length of `x0`."
            )
        row[:] = np.where(np.isnan(numbers), none, numbers).ravel()  # NumPy makes NaN of None
    lower, upper = box
    for faulty, cause in (
        (lower > upper, "An upper bound is less than the corresponding lower bound."),
        ((lower == math.inf) | (upper == -math.inf), "No finite value lies within those bounds."),
    ):
        if faulty.any():
            i = int(faulty.argmax())
            raise ValueError(f"`bounds` on x[{i}] are ({lower[i]}, {upper[i]}). {cause}")
    return box


def restricts(box: Array | None) -> bool:
    """Say whether any variable has a bound."""
    return box is not None and bool(np.isfinite(box).any())


def _sides(bounds: Any, n: int) -> tuple[Any, Any]:
    """Return the first and the second entries of a sequence of pairs."""
    wanted = f"`bounds` must be a Bounds or {n} pairs (low, high)"
    if hasattr(bounds, "__array__"):
        table = np.asarray(bounds)
        if table.ndim == 2 and table.shape[1] == 2 and table.size:
            return table[:, 0], table[:, 1]
        bounds = table.tolist()
    if isinstance(bounds, str | Mapping) or not isinstance(bounds, Iterable):
        raise ValueError(f"{wanted}, not {bounds!r:.60}.")
    lower, upper = [], []
    for i, pair in enumerate(bounds):
        try:
            low, high = pair
        except (TypeError, ValueError):
            raise ValueError(f"{wanted}, but bounds[{i}] is {pair!r:.60}.") from None
        lower.append(low)
        upper.append(high)
    return lower or [None], upper or [None]


def _numbers(side: Any, none: float) -> Array:
    if isinstance(side, np.ndarray) and side.dtype.kind in "biuf":
        return real_array("`bounds`", side)
    entries = side if isinstance(side, list) else np.ravel(side).tolist()
    return np.array([x if type(x) is float else _number(i, x, none) for i, x in enumerate(entries)])


def _number(i: int, bound: Any, none: float) -> float:
    if bound is None:
        return none
    if type(bound) is int:
        return float(bound)
    number = real_array(f"The bound on x[{i}] in `bounds`", bound)
    if number.size != 1:
        raise ValueError(f"The bound on x[{i}] in `bounds` must be one number, not {bound!r:.60}.")
    return number.item()
