"""Measure the limited-memory mode's time and peak memory up to ten million variables.

The objective is a diagonal quadratic, nearly free, and each run ends at a limit on evaluations.
The time is that of the whole call ÷ its evaluations, so it includes the objective, the set-up and
the result. conictr and L-BFGS-B take turns, with one BLAS thread, and each is given its best time.

Memory is the peak that tracemalloc sees in a run of its own, in vectors of n floats. It includes
the gradients that the objective returns, and not x0. At n = 1e7 a run needs about 4 GB.

With --bounded every variable has bounds, and a quarter or more are active. The sizes then run from
10 to a million, and conictr chooses its own model, which is dense at the small ones.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial

from scipy.optimize import Bounds, minimize

import conictr

from ..memory import peak_bytes
from ..output import progress, table
from ..problems import cheap
from ..problems.family import Instance
from ..timing import Stopwatch, elapsed, precompile, race
from . import selection

Solve = Callable[..., object]

SIZES = [1e4, 1e5, 1e6, 1e7]
BOUNDED_SIZES = [10, 100, 1e3, 1e4, 1e5, 1e6]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--sizes", nargs="+", type=float, metavar="N")
    parser.add_argument("--bounded", action="store_true", help="with many active bounds")
    parser.add_argument("--evaluations", type=int, default=40, help="in each timed run")
    parser.add_argument("--seconds", type=float, default=8, help="for each size")
    selection.add_options(parser)


def run(arguments: Namespace) -> None:
    precompile()
    options = {"model": "auto" if arguments.bounded else "l-bfgs", "maxcor": 10} | dict(
        arguments.options
    )
    pairs = options["maxcor"]

    def l_bfgs_b(*instance: object, bounds: Bounds | None, maxfun: int) -> None:
        limits = {"gtol": 0, "ftol": 0, "maxfun": maxfun, "maxcor": pairs}
        minimize(*instance, jac=True, bounds=bounds, method="L-BFGS-B", options=limits)

    solvers = {
        "conictr": partial(conictr.minimize, jac=True, gtol=0, **options),
        "L-BFGS-B": l_bfgs_b,
    }

    def boxed(instance: Instance) -> dict[str, Solve]:
        bounds = cheap.box(*instance) if arguments.bounded else None
        return {name: partial(solver, bounds=bounds) for name, solver in solvers.items()}

    rows = []
    sizes = arguments.sizes or (BOUNDED_SIZES if arguments.bounded else SIZES)
    for n in progress([int(size) for size in sizes], "scaling"):
        warm_up = cheap.nearly_free(min(n, 1000))
        for solve in boxed(warm_up).values():
            solve(*warm_up, maxfun=arguments.evaluations)
        fg, x0 = instance = cheap.nearly_free(n)
        solves = boxed(instance)
        contestants = {
            name: partial(_seconds_per_evaluation, solve, instance, arguments.evaluations)
            for name, solve in solves.items()
        }
        contestants["objective"] = partial(elapsed, partial(fg, x0))
        ours, theirs, objective = race(contestants, arguments.seconds).values()
        # A few evaluations more than fill the memory of pairs.
        runs = (partial(solve, fg, x0, maxfun=pairs + 5) for solve in solves.values())
        peaks = [peak_bytes(solve) / x0.nbytes for solve in runs]
        rows.append([n, *(1e9 * t / n for t in (objective, ours, theirs)), ours / theirs, *peaks])
    times = ["Objective, ns", "conictr, ns", "L-BFGS-B, ns", "conictr ÷ L-BFGS-B"]
    table(
        f"Time per evaluation and variable, and peak memory, with {pairs} pairs",
        ["n", *times, "conictr, vectors", "L-BFGS-B, vectors"],
        rows,
    )


def _seconds_per_evaluation(solve: Solve, instance: Instance, evaluations: int) -> float:
    fg, x0 = Stopwatch(instance[0]), instance[1]
    return elapsed(partial(solve, fg, x0, maxfun=evaluations)) / fg.calls
