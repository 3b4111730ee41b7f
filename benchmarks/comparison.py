"""Several solvers on one set of problems, and the ratios of their costs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import geometric_mean

from .counting import Cost
from .output import progress
from .problems import Problem
from .solvers import Solver


@dataclass(frozen=True)
class Comparison:
    """For each solver's name, its cost on each of the problems."""

    problems: Sequence[Problem]
    costs: dict[str, list[Cost]]

    def solved(self, solver: str) -> int:
        return sum(cost is not None for cost in self.costs[solver])

    def ratio(self, solver: str, other: str) -> float | None:
        """The geometric mean of `solver`'s cost ÷ `other`'s, over the problems that both solve."""
        return mean_ratio(zip(self.costs[solver], self.costs[other], strict=True))

    def split(self, label: Callable[[Problem], str]) -> dict[str, "Comparison"]:
        """One comparison for the problems of each label."""
        groups: dict[str, list[int]] = {}
        for index, problem in enumerate(self.problems):
            groups.setdefault(label(problem), []).append(index)
        return {
            name: Comparison(
                [self.problems[i] for i in group],
                {solver: [costs[i] for i in group] for solver, costs in self.costs.items()},
            )
            for name, group in groups.items()
        }


def mean_ratio(pairs: Iterable[tuple[float | None, float | None]]) -> float | None:
    """The geometric mean of the ratios of the complete pairs, or None if there are none."""
    ratios = [above / below for above, below in pairs if above and below]
    return geometric_mean(ratios) if ratios else None


def compare(problems: Sequence[Problem], solvers: Sequence[Solver], title: str) -> Comparison:
    """Run every solver on every problem, with a progress bar called `title`."""
    costs: dict[str, list[Cost]] = {solver.name: [] for solver in solvers}
    for problem in progress(problems, title):
        for solver in solvers:
            try:
                costs[solver.name].append(solver.cost(problem))
            except Exception as error:
                error.add_note(f"while {solver.name} was solving {problem.name}")
                raise
    return Comparison(problems, costs)
