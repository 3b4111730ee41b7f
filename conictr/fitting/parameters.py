"""A model's parameters: their names, bounds and start."""

import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from conictr._jit import Array
from conictr.objective.checks import real_array

BESIDE_ZERO = 1e-60  # below any physical constant, and its fifth power is still a number

WORDS = {
    "at x0": "at `p0`",
    "x is the best point so far; start from it or raise `maxfun` to go on.": "Raise `maxfev`.",
    "x is the best point so far; start from it or raise `maxiter` to go on.": "Try another `p0`.",
}


def start_and_box(model: Callable[..., Any], p0: Any, bounds: Any) -> tuple[Array, Array]:
    """Return the start, and the lower and the upper bounds as two rows."""
    if p0 is None:
        box = _box(bounds, _count(model))
        return _inside(*box), box
    start = real_array("`p0`", p0).ravel()
    if start.size == 0 or not np.isfinite(start).all():
        raise ValueError(f"`p0` must hold at least one number, and only finite ones: {p0!r:.60}")
    box = _box(bounds, start.size)
    if (outside := (start < box[0]) | (start > box[1])).any():
        i = outside.argmax()
        raise ValueError(
            f"Initial guess is outside of provided bounds: p0[{i}] is {start[i]}, and its "
            f"bounds are ({box[0, i]}, {box[1, i]})."
        )
    return start, box


def listed(indices: Iterable[int]) -> str:
    """Name some parameters as the solver would."""
    return ", ".join(f"x[{i}]" for i in indices)


def in_own_words(text: str, model: Callable[..., Any]) -> str:
    """Return a message of the solver's in the names that `curve_fit` and the model use."""
    names = _names(model)

    def name(found: re.Match[str]) -> str:
        i = int(found[1])
        return f"`{names[i]}` (p[{i}])" if i < len(names) else f"p[{i}]"

    for ours, theirs in WORDS.items():
        text = text.replace(ours, theirs)
    return re.sub(r"\bx\[(\d+)\]", name, text)


def _names(model: Callable[..., Any]) -> list[str]:
    try:
        given = inspect.signature(model).parameters.values()
    except (TypeError, ValueError, NameError):  # a built-in, or annotations that do not resolve
        return []
    return [p.name for p in given if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]


def _count(model: Callable[..., Any]) -> int:
    if not (names := _names(model)):
        raise ValueError("Unable to determine number of fit parameters from `f`. Give `p0`.")
    return len(names)


def _box(bounds: Any, n: int) -> Array:
    box = np.empty((2, n))
    try:
        sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        box[0], box[1] = (real_array("`bounds`", side) for side in sides)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"`bounds` must be a Bounds or a pair (lower, upper), each a number or {n} of them, "
            f"with inf for none. It is not a pair for each parameter. Got {bounds!r:.80}"
        ) from error
    if not (ordered := box[0] <= box[1]).all():
        i = ordered.argmin()
        raise ValueError(
            f"Each lower bound must be at most its upper bound, but those of p[{i}] are "
            f"({box[0, i]}, {box[1, i]}). `bounds` is (all the lower ones, all the upper ones)."
        )
    return box


def opened(box: Array) -> Array:
    """Return the box less its faces. SciPy keeps off them, so models divide by what may be zero."""
    inner = np.where(np.isfinite(box), np.nextafter(box, box[::-1]), box)
    inner = np.where(box == 0, [[BESIDE_ZERO], [-BESIDE_ZERO]], inner)
    return np.where(inner[0] < inner[1], inner, box)


def _inside(lower: Array, upper: Array) -> Array:
    """Return SciPy's default start: 1, the middle of two bounds, or 1 inside a single one."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        places = [lower / 2 + upper / 2, lower + 1, upper - 1]
    return np.select([below & above, below, above], places, 1.0)
