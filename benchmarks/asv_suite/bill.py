"""The bill, by the rule in `benchmarks.bill`, on the first draw of each everyday family."""

from statistics import geometric_mean

from benchmarks import problems
from benchmarks.bill import LEVELS, Case, as_it_is, at_level
from benchmarks.problems import noisy

from . import modes


def _cases(level: str) -> list[Case]:
    if level != "noisy":
        first = [problem for problem in problems.load("everyday") if problem.name.endswith("/0")]
        return [at_level(problem, LEVELS[level]) for problem in first]
    try:
        return [as_it_is(objective) for objective in noisy.load()]
    except ModuleNotFoundError as error:
        raise NotImplementedError(error) from error


class Bill:
    params = (*LEVELS, "noisy")
    param_names = ("level",)
    timeout = 900

    def setup(self, level: str) -> None:
        modes.require("dense")
        self.cases = _cases(level)

    def track_mean_calls(self, level: str) -> float:
        return geometric_mean(case.bill("conictr").calls for case in self.cases)

    track_mean_calls.unit = "calls"

    def track_not_right(self, level: str) -> int:
        return sum(not case.bill("conictr").right for case in self.cases)

    track_not_right.unit = "runs"
