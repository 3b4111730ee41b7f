"""Compare the step solvers and the safeguards inside whole runs, in evaluations and in time.

Every step solver runs with every safeguard. Evaluations are counted by the rule in
benchmarks/counting.py. The time is conictr's own, without the objective's, for each evaluation.
Ratios are geometric means against the default, which is the first row, over the problems that both
solve. "sdp" needs cvxpy, and runs only on the smallest problems. Run this on a quiet machine.

examples:
  python -m benchmarks steps
  python -m benchmarks steps small --largest 200 --steps auto direct --safeguards ShortenHorizon
"""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from statistics import geometric_mean
from typing import Any

from scipy.optimize import OptimizeWarning

import conictr

from ..comparison import mean_ratio
from ..output import progress, remark, table
from ..problems import cheap
from ..solvers import Conictr
from ..timing import precompile
from . import selection

STEPS = ("auto", "direct", "krylov", "dinkelbach", "sdp")
SAFEGUARDS = ("ShortenHorizon", "FixedBeta", "AdaptiveBeta")


def add_arguments(parser: ArgumentParser) -> None:
    selection.add_sets(parser)
    add = parser.add_argument
    add("--steps", nargs="+", choices=STEPS, default=STEPS, help="default: all")
    add("--safeguards", nargs="+", choices=SAFEGUARDS, default=SAFEGUARDS, help="default: all")
    add("--largest", type=int, default=60, metavar="N", help="the largest n; default: 60")
    add("--largest-sdp", type=int, default=8, metavar="N", help='and for "sdp"; default: 8')
    selection.add_options(parser)
    selection.add_match(parser)
    selection.add_perturb(parser)


def run(arguments: Namespace) -> None:
    precompile()
    choices = [(step, safeguard) for step in arguments.steps for safeguard in arguments.safeguards]
    for name in arguments.sets or ["everyday"]:
        problems = [p for p in selection.load(name, arguments) if p.n <= arguments.largest]
        rows, default = [], {}
        for step, safeguard in dict.fromkeys([(STEPS[0], SAFEGUARDS[0]), *choices]):
            options = dict(arguments.options, step=step, safeguard=getattr(conictr, safeguard)())
            chosen = [p for p in problems if step != "sdp" or p.n <= arguments.largest_sdp]
            if not (chosen and _warm_up(options)):
                continue
            solver = Conictr("conictr", "gradient", options)
            runs = {p: solver.cost_and_time(p) for p in progress(chosen, f"{step}, {safeguard}")}
            default = default or runs
            solved = [problem for problem, (cost, _) in runs.items() if cost]
            both = [problem for problem in solved if default[problem][0]]
            costs, times = (mean_ratio((runs[p][i], default[p][i]) for p in both) for i in (0, 1))
            microseconds = 1e6 * geometric_mean(seconds for _, seconds in runs.values())
            rows.append([step, safeguard, len(runs), len(solved), costs, microseconds, times])
        if rows:
            header = ["Step", "Safeguard", "Problems", "Solved", "Evaluations ÷ the default's"]
            times = ["µs per evaluation", "÷ the default's"]
            table(f"Steps on the {name} set, n ≤ {arguments.largest}", [*header, *times], rows)


def _warm_up(options: Mapping[str, Any]) -> bool:
    """Compile what these options use, and say whether they can run here."""
    try:
        with warnings.catch_warnings(action="error", category=OptimizeWarning):  # an unknown option
            conictr.minimize(*cheap.rosenbrock(2), jac=True, **options)
    except ImportError as reason:
        remark(f"Skipping {options['step']}: {reason}")
        return False
    return True
