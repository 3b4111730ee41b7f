"""The time of whole solves of a cheap objective, which is mostly the solver's own."""

from functools import partial

from scipy.optimize import rosen_hess, rosen_hess_prod

import conictr
from benchmarks.problems import cheap

from . import modes

_SECOND_DERIVATIVES = {"hessian": {"hess": rosen_hess}, "products": {"hessp": rosen_hess_prod}}


class Rosenbrock:
    params = (modes.MODES, [2, 10, 50, 200])
    param_names = ("mode", "n")
    timeout = 300

    def setup(self, mode: str, n: int) -> None:
        options = {**modes.require(mode).options, **_SECOND_DERIVATIVES.get(mode, {})}
        self.solve = partial(conictr.minimize, *cheap.rosenbrock(n), jac=True, gtol=1e-6, **options)
        self.solve()  # compiles whatever only this size uses

    def time_solve(self, mode: str, n: int) -> None:
        self.solve()
