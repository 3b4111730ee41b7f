"""A way into the `fit` of SciPy's distributions."""

from collections.abc import Callable
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike

from conictr._jit import Array
from conictr.interface import minimize


def fmin(func: Callable[..., Any], x0: ArrayLike, args: Any = (), disp: int = 0) -> Array:
    """The ``optimizer`` to give the ``fit`` of a distribution in `scipy.stats`."""
    result = minimize(func, x0, args, maxfun=1000, disp=bool(disp))
    if result.success:
        return result.x
    x, value, *_ = scipy.optimize.fmin(func, x0, args, disp=disp, full_output=True)
    return result.x if result.fun < value else x
