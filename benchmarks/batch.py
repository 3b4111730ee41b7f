"""Time `minimize_many` beside a loop over SciPy, and from a thousand problems to a million.

Each problem fits a peak with four parameters to 24 noisy points. Every solver calls the same
compiled objective, at its default tolerances. After a warm-up the solvers take turns, and each is
given its best time. Memory is the peak that tracemalloc sees during the call, so it includes the
result and not the data. Run this on a quiet machine.
"""

import argparse
from functools import partial
from typing import Any

import numba
import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import conictr

from .memory import peak_bytes
from .output import table
from .problems.fits import TIMES, peak_misfit, peaks
from .problems.problem import Array
from .timing import elapsed, precompile, race

PEERS = ("BFGS", "L-BFGS-B")


def solve_batch(starts: Array, data: Array, workers: int | None = None) -> Any:
    return conictr.minimize_many(
        peak_misfit, starts, (TIMES,), row_args=(data,), jac=True, workers=workers
    )


def _loop(starts: Array, data: Array, method: Any) -> list[Any]:
    solve = partial(scipy.optimize.minimize, peak_misfit, jac=True, method=method)
    return [solve(x0, (TIMES, y)) for x0, y in zip(starts, data, strict=True)]


def _beside_scipy(count: int, seconds: float) -> None:
    problems = peaks(count)
    solves = {f"loop over {name}": partial(_loop, *problems, name) for name in PEERS}
    solves["loop over conictr.method"] = partial(_loop, *problems, conictr.method)
    for threads in sorted({1, numba.config.NUMBA_NUM_THREADS}):
        solves[f"minimize_many, workers={threads}"] = partial(solve_batch, *problems, threads)
    results = {name: list(solve()) for name, solve in solves.items()}  # also the warm-up
    best = race({name: partial(elapsed, solve) for name, solve in solves.items()}, seconds)
    peer = min(best[f"loop over {name}"] for name in PEERS)
    header = ["Solver", "Converged", "Evaluations each", "µs each", "Times faster than SciPy"]
    rows = [
        [
            name,
            sum(bool(result.success) for result in results[name]),
            float(np.mean([result.nfev for result in results[name]])),
            1e6 * best[name] / count,
            peer / best[name],
        ]
        for name in solves
    ]
    table(f"{count:,} fits of four variables", header, rows)


def _growth(counts: list[int], seconds: float) -> None:
    rows = []
    for count in counts:
        solve = partial(solve_batch, *peaks(count))
        converged = int(solve().success.sum())
        (time,) = race({"batch": partial(elapsed, solve)}, seconds).values()
        rows.append([count, converged, time, 1e6 * time / count, peak_bytes(solve) / count])
    header = ["Problems", "Converged", "Seconds", "µs each", "Bytes each"]
    table("Growth with the number of problems, on every core", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.batch", description=__doc__)
    parser.add_argument("--problems", type=int, default=2000, help="beside SciPy")
    parser.add_argument("--sizes", nargs="*", type=float, default=[1e3, 1e4, 1e5, 1e6])
    parser.add_argument("--seconds", type=float, default=12, help="for each table")
    arguments = parser.parse_args()
    precompile()
    with threadpool_limits(1):
        _beside_scipy(arguments.problems, arguments.seconds)
        if sizes := [int(size) for size in arguments.sizes]:
            _growth(sizes, arguments.seconds / len(sizes))


if __name__ == "__main__":
    main()
