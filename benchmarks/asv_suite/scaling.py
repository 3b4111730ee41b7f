"""Time and peak memory of a fixed amount of work, at sizes where arrays are what matters."""

from functools import partial

import numpy as np

import conictr
from benchmarks.memory import peak_bytes
from benchmarks.problems import cheap

from . import modes

_SIZES = {"dense": 500, "limited-memory": 1_000_000, "hessian": 500, "products": 100_000}


class FixedWork:
    params = modes.MODES
    param_names = ("mode",)
    timeout = 300

    def setup_cache(self) -> None:
        """Compile in a process of its own, so that the compiler is no part of a peak."""
        for mode in modes.MODES:
            try:
                self.setup(mode)
            except NotImplementedError:
                continue
            self.solve()

    def setup(self, mode: str) -> None:
        options = modes.require(mode).options
        fg, x0 = cheap.nearly_free(_SIZES[mode])
        curvature = fg(np.ones_like(x0))[1]
        given = {
            "dense": {"model": "sr1-bfgs"},
            "hessian": {"hess": lambda x: np.diag(curvature)},
            "products": {"hessp": lambda x, v: curvature * v},
        }.get(mode, options)
        # A second derivative solves a quadratic in a few steps, and then gtol ends the run.
        self.solve = partial(conictr.minimize, fg, x0, jac=True, gtol=1e-5, maxfun=30, **given)

    def time_solve(self, mode: str) -> None:
        self.solve()

    def peakmem_process(self, mode: str) -> None:
        self.solve()

    def track_peak_arrays(self, mode: str) -> int:
        self.solve()  # loads the compiled code
        return peak_bytes(self.solve)

    track_peak_arrays.unit = "bytes"
