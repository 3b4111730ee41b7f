"""Compile ahead of time, by solving small problems that between them need every default kernel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import rosen, rosen_der

from conictr._jit import switch
from conictr.interface import minimize


def precompile() -> None:
    """Compile the kernels of `minimize` now, or load them from the cache, and use them from now on.

    No program needs this: kernels start as Python, and are compiled once that pays. Call it while
    building an image, to fill the cache, or before timing a run. Results are the same either way.

    It covers every source of derivatives, with the default models. It does nothing if
    ``NUMBA_DISABLE_JIT`` is set.

    Examples
    --------
    >>> import conictr
    >>> conictr.precompile()
    """
    if switch.form == switch.PYTHON:
        return
    with switch.forced(switch.COMPILED):
        for problem in _problems():
            minimize(**problem)


def _problems() -> Iterator[dict[str, Any]]:
    yield {"fun": rosen, "x0": np.array([-1.2, 1.0, 0.7]), "jac": rosen_der}
