"""The only code that calls the user's function and gradient. Each call gets its own copy of x."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from conictr._jit import Array
from conictr.objective.checks import real_array

SCHEMES = ("2-point", "3-point", "cs")


@dataclass(frozen=True, slots=True)
class Bound:
    """A function with its extra arguments. Unlike a closure, it can be sent to a process."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, *arrays: Array) -> Any:
        return self.function(*arrays, *self.args)


class Objective:
    """The user's `fun` and `jac`, in whichever form they came."""

    def __init__(self, fun: Any, jac: Any, args: Any) -> None:
        if not callable(fun):
            raise TypeError(f"`fun` must be callable, not {type(fun).__name__}.")
        # SciPy turns jac=True into a memoizer and its bound method. Undo that, to spare its cost.
        if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun:
            fun, jac = vars(fun)["fun"], True
        self.scheme = jac if isinstance(jac, str) else None
        if not (callable(jac) or jac is None or self.scheme in SCHEMES or _is_flag(jac)):
            raise ValueError(
                f"`jac` must be callable, True, None or in {SCHEMES}, not {jac!r:.60}."
            )
        self.fun = fun
        self.jac = jac if callable(jac) else None
        self.args = args if isinstance(args, tuple) else (args,)
        self.paired = _is_flag(jac) and bool(jac)
        self.has_gradient = self.paired or self.jac is not None

    def evaluate(self, x: Array) -> tuple[Any, Any]:
        """Return the value, and the gradient if it comes with it. `fun` may keep or change x."""
        returned = self.fun(x, *self.args)
        if not self.paired:
            return returned, None
        try:
            return returned[0], returned[1]
        except (TypeError, IndexError, KeyError) as error:
            raise ValueError(
                f"With `jac=True`, `fun` must return (value, gradient), not {returned!r:.60}."
            ) from error

    def evaluate_both(self, x: Array) -> tuple[Any, Any]:
        """Return the value, and the gradient if there is one and the value is finite."""
        value, gradient = self.evaluate(x.copy())
        if self.jac is not None and _is_finite(value):
            gradient = self.jac(x, *self.args)
        return value, gradient

    def gradient(self, x: Array) -> Any:
        """Return the gradient alone. The user's function may keep or change x."""
        return self.evaluate(x)[1] if self.jac is None else self.jac(x, *self.args)

    def bind(self, function: Any) -> Any:
        """Give a function the extra arguments. Anything else is returned as it is."""
        return Bound(function, self.args) if callable(function) else function


def _is_finite(value: Any) -> bool:
    """What is no number, or no array of terms, is not. The solver says what is wrong with it."""
    try:
        return bool(np.isfinite(real_array("", value)).all())
    except (ValueError, RuntimeError):
        return False


def _is_flag(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 0 and value in (True, False)
