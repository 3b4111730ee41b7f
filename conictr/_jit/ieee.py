"""Python's numerical functions as compiled code has them: NaN and infinity in place of errors.

Each float that comes back is a NumPy scalar, so that it can be divided by zero. All of them count
on the caller to have silenced NumPy's warnings.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from conictr._jit.power import power

# What x86 makes of a float that no integer holds. LLVM leaves it undefined.
NO_INTEGER = -(2**63)

# The functions for which both Python and Numba call the C library. NumPy has its own, which round
# differently, and so serves only where Python raises.
_FROM_C = {
    name: getattr(np, "arc" + name[1:] if name.startswith("a") else name)
    for name in (
        *("sqrt", "fabs", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p"),
        *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
        *("copysign", "nextafter"),
    )
}


def _never_raising(function: Callable[..., float], fallback: Any) -> Callable[..., np.float64]:
    def twin(*args: Any) -> np.float64:
        try:
            return np.float64(function(*args))
        except (ValueError, OverflowError):
            return fallback(*map(np.float64, args))

    return twin


def _to_integer(function: Callable[[Any], int]) -> Callable[[Any], int]:
    return lambda x: function(x) if abs(float(x)) < -NO_INTEGER else NO_INTEGER


def _unifying(choose: Callable[..., Any]) -> Callable[..., Any]:
    """Numba treats a NaN as Python does, but gives a float if any argument is one."""

    def twin(*args: Any) -> Any:
        chosen = choose(*args)
        if isinstance(chosen, float) or not any(isinstance(arg, float) for arg in args):
            return chosen
        return np.float64(chosen)

    return twin


def _frexp(x: float) -> tuple[np.float64, int]:
    mantissa, exponent = math.frexp(x)
    return np.float64(mantissa), exponent


def _ldexp(x: float, exponent: int) -> np.float64:
    try:
        return np.float64(math.ldexp(x, int(exponent)))
    except OverflowError:
        return np.float64(math.copysign(math.inf, x))


def _power(base: Any, exponent: Any) -> Any:
    result = power(base, exponent)
    return np.float64(result) if isinstance(result, float) else result


TWINS: dict[Any, Any] = {
    float: np.float64,
    max: _unifying(max),
    min: _unifying(min),
    power: _power,
    math.frexp: _frexp,
    math.ldexp: _ldexp,
    math.hypot: np.hypot,  # Python has its own, but NumPy and Numba call C's
    **{test: test for test in (math.isfinite, math.isinf, math.isnan)},
    **{f: _to_integer(f) for f in (int, round, math.floor, math.ceil, math.trunc)},
}
for _name, _ufunc in _FROM_C.items():
    TWINS[_ufunc] = TWINS[getattr(math, _name)] = _never_raising(getattr(math, _name), _ufunc)
