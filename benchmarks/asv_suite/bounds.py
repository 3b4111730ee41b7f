"""Evaluations, time and memory where many bounds are active."""

from functools import partial
from statistics import geometric_mean

import conictr
from benchmarks import problems
from benchmarks.memory import peak_bytes
from benchmarks.problems import cheap

from . import modes


class Evaluations:
    params = ("active", "bounded", "bounded-large")
    param_names = ("set",)
    unit = "evaluations"
    timeout = 900

    def setup(self, name: str) -> None:
        modes.require_bounds()
        try:
            self.problems = problems.load(name)
        except ModuleNotFoundError as error:
            raise NotImplementedError(error) from error

    def track_mean_cost(self, name: str) -> float:
        """The geometric mean over a set. An unsolved problem is charged its whole budget."""
        solver = modes.require("dense")  # the default options, which choose the model by size
        return geometric_mean(solver.cost(problem) or problem.budget for problem in self.problems)


class FixedWork:
    params = (10, 1_000, 1_000_000)
    param_names = ("n",)
    timeout = 300

    def setup(self, n: int) -> None:
        modes.require_bounds()
        fg, x0 = cheap.nearly_free(n)
        limits = {"bounds": cheap.box(fg, x0), "gtol": 0, "maxfun": 30}
        self.solve = partial(conictr.minimize, fg, x0, jac=True, **limits)
        self.solve()  # compiles whatever only this size uses

    def time_solve(self, n: int) -> None:
        self.solve()

    def track_peak_arrays(self, n: int) -> int:
        return peak_bytes(self.solve)

    track_peak_arrays.unit = "bytes"
