"""Evaluations, by the rule in `benchmarks.counting`. They do not depend on the machine's load."""

from statistics import geometric_mean

from benchmarks import counting, problems

from . import modes

_SETS = {
    "dense": "everyday",
    "limited-memory": "applied",
    "hessian": "everyday",
    "products": "applied",
}


class Evaluations:
    params = modes.MODES
    param_names = ("mode",)
    unit = "evaluations"
    timeout = 600

    def setup(self, mode: str) -> None:
        self.solver = modes.require(mode)

    def track_mean_cost(self, mode: str) -> float:
        """The geometric mean over a set. An unsolved problem is charged its whole budget."""
        return geometric_mean(
            self.solver.cost(problem) or counting.budget(problem, self.solver.mode)
            for problem in problems.load(_SETS[mode])
        )
