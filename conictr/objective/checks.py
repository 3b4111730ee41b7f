"""Turn what users pass and return into float64, or say what is wrong with it."""

import math
from typing import Any

import numpy as np

from conictr._jit import Array
from conictr._masks import unmasked

_FLOAT = np.dtype(np.float64)


def real_array(name: str, data: Any) -> Array:
    """Return `data` as a float64 array, which may share its memory."""
    try:
        array = np.asarray(unmasked(data))
        # NumPy would turn None into NaN, parse strings and drop imaginary parts.
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and None not in array):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error
    found = "complex numbers" if array.dtype.kind == "c" else f"{data!r:.60}"
    raise ValueError(f"{name} must be an array of real numbers, not {found}.")


def starting_point(x0: Any) -> Array:
    """Return x0 as a finite vector."""
    x = np.atleast_1d(real_array("`x0`", x0))
    if x.ndim != 1:
        raise ValueError(f"'x0' must only have one dimension. Its shape is {x.shape}.")
    if x.size == 0:
        raise ValueError("`x0` is empty: there must be at least one variable.")
    if not np.isfinite(x).all():
        i = int(np.argmin(np.isfinite(x)))
        raise ValueError(f"`x0` must be finite, but x0[{i}] is {x[i]}.")
    return x


def scalar(value: Any, imaginary: bool = False) -> float:
    """Return the objective's value as a float, or its imaginary part for a complex step."""
    if isinstance(value, float) and not imaginary:
        return float(value)
    try:
        plain = unmasked(value)
        number = plain.item() if hasattr(plain, "item") else np.asarray(plain).item()
        if number is None or isinstance(number, str | bytes):
            raise TypeError(f"{number!r} is no number")
        is_complex = isinstance(number, complex)
        result = number.imag if is_complex else float(number)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"The user-provided objective function must return a scalar value. {_advice(value)}"
        ) from error
    if is_complex and not imaginary:
        raise ValueError(f"`fun` must return a real value, not the complex {number}.")
    if imaginary and not (is_complex or math.isnan(result)):
        raise ValueError("The complex step needs `fun` to return a complex value at a complex x.")
    return result


def _advice(value: Any) -> str:
    if isinstance(value, tuple) and len(value) == 2:
        return "It returned a pair: pass `jac=True`."
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        return (
            f"It returned {value!r:.60}. If those are residuals, pass terms='squares'; if negative "
            "log-likelihoods of single observations, terms='likelihood'."
        )
    return f"It returned {value!r:.60}."


def vector(name: str, data: Any, n: int) -> Array:
    """Return a gradient or a product as n numbers, which may share its memory."""
    if type(data) is np.ndarray and data.dtype is _FLOAT and data.shape == (n,):
        return data
    array = real_array(name, data)
    if array.size != n or max(array.shape, default=1) != n:
        raise ValueError(f"{name} has shape {array.shape}, but x has shape {(n,)}.")
    return array.reshape(n)
