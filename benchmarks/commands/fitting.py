"""Time fits with terms: single curves, a compiled batch, and up to a million terms.

  curves  The near starts of the set `curves`, with n ≤ 10 and no Jacobian. A ratio is the geometric
          mean over the curves that all contestants fit to the same sum.
  batch   A peak of four parameters, fitted to each of many rows of 24 points. SciPy's loop gets the
          model as NumPy, and compiled; the faster counts. The batch returns `cov` too.
  growth  Ten parameters and no Jacobian. Memory is the peak that tracemalloc sees, the model's own
          arrays included, in copies of the Jacobian.

After a warm-up the contestants take turns, and each is given its best time. Run this on a quiet
machine.
"""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean
from typing import Any

import numba
import numpy as np
import scipy.optimize

import conictr

from ..memory import peak_bytes
from ..output import table
from ..problems.fits import TIMES, peak, peak_residuals, peaks
from ..problems.terms import curves, long
from ..timing import elapsed, precompile, race


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--seconds", type=float, default=10, help="for each table")
    parser.add_argument("--problems", type=int, default=2000, help="in the batch")
    parser.add_argument("--sizes", nargs="+", type=float, default=[1e3, 1e4, 1e5, 1e6])


def run(arguments: Namespace) -> None:
    precompile("terms")
    with warnings.catch_warnings(action="ignore"):
        for name in arguments.tables:
            TABLES[name](arguments)


def _best_times(solves: dict[str, Callable[[], Any]], seconds: float) -> dict[str, float]:
    return race({name: partial(elapsed, solve) for name, solve in solves.items()}, seconds)


def _curves(arguments: Namespace) -> None:
    fitters = {
        "conictr": conictr.curve_fit,
        "trf": partial(scipy.optimize.curve_fit, method="trf"),
        "lm": scipy.optimize.curve_fit,
    }
    small = [curve for curve in curves.load([0], "near") if curve.p0.size <= 10]
    times = []
    for curve in small:
        given = curve.model, curve.x, curve.y, curve.p0, curve.sigma
        solves = {name: partial(fitter, *given) for name, fitter in fitters.items()}
        try:
            sums = [curve.fit().value(solve()[0]) for solve in solves.values()]
        except RuntimeError:
            continue
        if max(sums) <= (1 + 1e-4) * min(sums):
            times.append(_best_times(solves, arguments.seconds / len(small)))
    mean = {name: geometric_mean(best[name] for best in times) for name in fitters}
    rows = ([name, 1e6 * t, t / mean["trf"], t / mean["lm"]] for name, t in mean.items())
    header = ["curve_fit", "µs each", "Time ÷ trf's", "Time ÷ lm's, SciPy's default"]
    table(f"{len(times)} of {len(small)} curves", header, rows)


def _batch(arguments: Namespace) -> None:
    starts, data = peaks(arguments.problems)

    def loop(model: Callable[..., Any]) -> Any:
        fits = (scipy.optimize.curve_fit(model, TIMES, y, starts[0]) for y in data)
        return np.array([popt for popt, _ in fits])

    def batch(workers: int) -> Any:
        options = {"terms": "squares", "measure_hessian": True, "workers": workers}
        return conictr.minimize_many(
            peak_residuals, starts, (TIMES,), row_args=(data,), **options
        ).x

    loops = {"SciPy": partial(loop, peak), "SciPy, compiled model": partial(loop, numba.njit(peak))}
    solves = loops | {f"minimize_many, workers={k}": partial(batch, k) for k in (1, 2)}
    sums = {
        name: np.sum((peak(TIMES, *solve().T[..., None]) - data) ** 2, axis=1)
        for name, solve in solves.items()
    }
    least, best = np.min(list(sums.values()), axis=0), _best_times(solves, arguments.seconds)
    peer = min(best[name] for name in loops)
    rows = (
        [name, int(np.sum(sums[name] <= (1 + 1e-6) * least)), 1e6 * t / len(data), peer / t]
        for name, t in best.items()
    )
    header = ["Solver", "At the least sum", "µs each", "Times faster than SciPy"]
    table(f"{len(data):,} fits of four parameters", header, rows)


def _growth(arguments: Namespace) -> None:
    rows, seconds = [], arguments.seconds / (len(long.FITS) * len(arguments.sizes))
    for kind, make in long.FITS.items():
        for m in map(int, arguments.sizes):
            fit = make(m)
            solve = partial(conictr.minimize, fit.terms, fit.x0, terms=kind)
            result = solve()
            copies = peak_bytes(solve) / (8 * m * long.N)
            best = _best_times({"fit": solve, "call": partial(fit.terms, result.x)}, seconds)
            own = best["fit"] - result.nfev * best["call"]
            times = [best["fit"], 1e9 * best["fit"] / m, 1e9 * own / m]
            rows.append([kind, m, result.reason.name, result.nfev, *times, copies])
    header = ["Terms", "m", "End", "Calls", "Seconds", "ns for each term", "Of those, the solver's"]
    table("Growth with the number of terms", [*header, "Copies of J"], rows)


TABLES = {"curves": _curves, "batch": _batch, "growth": _growth}
