"""Time whole solves of cheap Python objectives, beside the faster of BFGS and L-BFGS-B.

Every solver runs to ‖g‖∞ ≤ 1e-6 on the objectives of benchmarks/problems/cheap.py. After a warm-up
they take turns, with one BLAS thread, and each is given its best time. A solver that stops short
of the tolerance has no time. Run this on a quiet machine.

With --bounded every variable has bounds, and many hold the answer. The tolerance is then on the
projected gradient, and of the two peers only L-BFGS-B can run.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import minimize

import conictr

from ..comparison import mean_ratio
from ..output import progress, table
from ..problems import cheap
from ..problems.family import Instance
from ..problems.problem import slope
from ..timing import elapsed, precompile, race
from . import selection

OBJECTIVES = (cheap.rosenbrock, cheap.broyden, cheap.quartic)
GTOL = 1e-6


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--sizes", nargs="+", type=int, default=[2, 10, 50, 200], metavar="N")
    parser.add_argument("--seconds", type=float, default=4, help="for each objective and size")
    parser.add_argument("--bounded", action="store_true", help="with many active bounds")
    selection.add_options(parser)


def run(arguments: Namespace) -> None:
    precompile()
    rows, pairs = [], {n: [] for n in arguments.sizes}
    for n, objective in progress([(n, o) for n in arguments.sizes for o in OBJECTIVES], "clock"):
        times = _milliseconds(objective(n), arguments)
        pair = times[0], min(filter(None, times[1:]), default=None)
        pairs[n].append(pair)
        rows.append([objective.__name__, n, *times, mean_ratio([pair])])
    ratio = "conictr ÷ the faster peer"
    table("Milliseconds to solve", ["Objective", "n", "conictr", "BFGS", "L-BFGS-B", ratio], rows)
    groups = {**pairs, "all": [pair for group in pairs.values() for pair in group]}
    table("Geometric means", ["n", ratio], ([n, mean_ratio(group)] for n, group in groups.items()))


def _milliseconds(instance: Instance, arguments: Namespace) -> list[float | None]:
    fg, x0 = instance
    bounds = cheap.box(fg, x0) if arguments.bounded else None
    options = {"bounds": bounds} | dict(arguments.options)
    scipy = partial(minimize, fg, x0, jac=True, bounds=bounds)
    solves: dict[str, Callable[[], Any]] = {
        "conictr": partial(conictr.minimize, fg, x0, jac=True, gtol=GTOL, **options),
        "BFGS": partial(scipy, method="BFGS", options={"gtol": GTOL}),
        "L-BFGS-B": partial(scipy, method="L-BFGS-B", options={"gtol": GTOL, "ftol": 0}),
    }
    # The run that checks the answer is also the warm-up.
    ends = {name: solve().x for name, solve in solves.items() if not (bounds and name == "BFGS")}
    sound = [name for name, x in ends.items() if slope(x, fg(x)[1], bounds) <= GTOL]
    best = race({name: partial(elapsed, solves[name]) for name in sound}, arguments.seconds)
    return [1e3 * best[name] if name in best else None for name in solves]
