"""Measure how far from the start each solver's evaluations go, on likelihoods from ordinary starts.

Counts of evaluations hide a leap, which costs only one. But far from the start a user's code may
raise, or take hours. A run's *reach* is the greatest distance from the start to a point that it
evaluates, over the distance to the minimizer: 1 is ideal. All options are the defaults.

The problems are the everyday set's likelihoods and the small fits. The ratio is the geometric mean
of conictr's reach ÷ the peer's.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import whole_runs
from ..bill import bottom
from ..comparison import mean_ratio
from ..output import progress, table
from ..problems import Problem
from . import selection

PEERS = {
    "gradient": ("BFGS", "L-BFGS-B", "SLSQP", "trust-constr"),
    "differences": ("BFGS", "L-BFGS-B"),
    "hessian": ("trust-exact", "Newton-CG"),
}
# A leap comes early. This many gradients' worth of calls is past the end of nearly every run.
LIMIT = 300
FAR = 10


def add_arguments(parser: ArgumentParser) -> None:
    selection.add_sets(parser)
    parser.add_argument("--mode", choices=PEERS, default="gradient", help="the derivatives given")
    parser.add_argument("--peers", nargs="*", metavar="METHOD", help="SciPy's methods to run")
    selection.add_options(parser)
    selection.add_match(parser)
    selection.add_perturb(parser)
    parser.add_argument("--each", action="store_true", help="list every problem, worst first")


def run(arguments: Namespace) -> None:
    mode, options = arguments.mode, dict(arguments.options)
    problems = [
        problem
        for name in arguments.sets or ["everyday", "fits"]
        for problem in selection.load(name, arguments, mode)
        if arguments.sets or name != "everyday" or problem.kind == "likelihood"
    ]
    if not problems:
        return
    reaches = {
        method: [reach(problem, method, mode, options) for problem in progress(problems, method)]
        for method in ("conictr", *(PEERS[mode] if arguments.peers is None else arguments.peers))
    }
    if arguments.each:
        rows = zip((problem.name for problem in problems), *reaches.values(), strict=True)
        table("Every problem", ["Problem", *reaches], sorted(rows, key=lambda row: -row[1]))
    table(
        f"Reach on {len(problems)} problems, {mode} mode",
        ["Solver", "Median", "90th percentile", "Most", f"Runs past {FAR}", "conictr's ÷ its"],
        (
            [
                method,
                *np.quantile(its, [0.5, 0.9, 1], method="higher"),
                sum(one > FAR for one in its),
                mean_ratio(zip(reaches["conictr"], its, strict=True)),
            ]
            for method, its in reaches.items()
        ),
    )


def reach(problem: Problem, method: str, mode: str, options: Mapping[str, Any]) -> float:
    gradient = mode != "differences"
    end = whole_runs.run(
        method,
        problem.fg if gradient else problem.value,
        problem.x0,
        gradient=gradient,
        limit=LIMIT * (1 if gradient else problem.n + 1),
        hess=problem.hess if mode == "hessian" else None,
        bounds=problem.bounds,
        options=options,
    )
    return end.furthest / float(np.linalg.norm(bottom(problem)[0] - problem.x0))
