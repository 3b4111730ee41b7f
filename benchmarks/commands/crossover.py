"""Find the size at which the limited-memory model overtakes the dense one.

Both solve six families of the everyday set, grown to about n variables. Evaluations are counted by
the rule in benchmarks/counting.py. A model's own time per evaluation is that of the run less that
of the objective. Both are geometric means over the problems that both models solve.

Where the dense model saves evaluations, "break-even" is the cost of one evaluation above which it
finishes first. Run this on a quiet machine.
"""

from argparse import ArgumentParser, Namespace
from math import isqrt
from statistics import geometric_mean

from ..output import Cell, progress, table
from ..problems import Problem, energies, likelihoods, matrix_fits, regressions
from ..problems.family import draw, sized
from ..solvers import Conictr
from ..timing import precompile
from . import selection

MODELS = ("sr1-bfgs", "l-bfgs")


def add_arguments(parser: ArgumentParser) -> None:
    sizes = [25, 50, 100, 200, 400, 800]
    parser.add_argument("--sizes", nargs="+", type=int, default=sizes, metavar="N")
    parser.add_argument("--draws", type=int, default=2, help="problems of each family and size")
    selection.add_options(parser)


def run(arguments: Namespace) -> None:
    precompile()
    options = dict(arguments.options)
    solvers = [Conictr(model, "gradient", options | {"model": model}) for model in MODELS]
    for solver in solvers:  # the warm-up
        solver.cost(_problems(max(arguments.sizes), 1)[0])
    rows = []
    for n in arguments.sizes:
        problems = progress(_problems(n, arguments.draws), f"n = {n}")
        runs = [[_measure(solver, problem) for solver in solvers] for problem in problems]
        if solved := [pair for pair in runs if None not in pair]:
            rows.append([n, len(solved), *_summary(solved)])
    evaluations = ["Dense evaluations", "Limited", "Dense ÷ limited"]
    times = ["Dense, µs each", "Limited, µs each", "Break-even, µs"]
    table("Dense against limited memory", ["n", "Both solve", *evaluations, *times], rows)


def _problems(n: int, draws: int) -> list[Problem]:
    families = [
        sized(regressions.ridge, n=n),
        sized(likelihoods.logistic, n=n),
        sized(matrix_fits.completion, rows=n // 5, columns=n // 3 - n // 5),
        sized(energies.lennard_jones, atoms=n // 3),
        sized(energies.thomson, charges=n // 3),
        sized(energies.spin_glass, side=isqrt(n)),
    ]
    return draw({"sized": families}, draws, budget=5000)


def _measure(solver: Conictr, problem: Problem) -> tuple[int, float] | None:
    """The cost and the solver's own microseconds per evaluation, or None if it fails."""
    cost, seconds = solver.cost_and_time(problem)
    return None if cost is None else (cost, 1e6 * seconds)


def _summary(pairs: list[list[tuple[int, float]]]) -> list[Cell]:
    (dense, dense_time), (limited, limited_time) = (
        map(geometric_mean, zip(*runs, strict=True)) for runs in zip(*pairs, strict=True)
    )
    extra_time, saved = dense * dense_time - limited * limited_time, limited - dense
    break_even = max(0.0, extra_time / saved) if saved > 0 else None
    return [dense, limited, dense / limited, dense_time, limited_time, break_even]
