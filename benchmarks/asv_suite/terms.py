"""Fits with terms: calls and verdicts by the rule in `benchmarks.term_runs`, time and memory."""

from functools import partial
from statistics import geometric_mean

import numpy as np

import conictr
from benchmarks.memory import peak_bytes
from benchmarks.outcomes import Outcome
from benchmarks.problems.fits import TIMES, peak, peak_residuals, peaks
from benchmarks.problems.terms import curves, likelihoods, long
from benchmarks.term_runs import attempt

from . import modes


def _require(kind: str) -> None:
    modes.require("dense")
    try:
        conictr.minimize(lambda x: np.cosh(x - [1, 2, 4]), [0.0], terms=kind)
    except ValueError as error:
        raise NotImplementedError(f"no terms={kind!r}") from error


class Sets:
    params = ([*curves.SPREADS, *likelihoods.UNITS], ["values", "jacobian", "bounds"])
    param_names = ("set", "given")
    timeout = 600

    def setup(self, name: str, given: str) -> None:
        if name in curves.SPREADS:
            fits = [curve.fit(given == "bounds") for curve in curves.load(range(3), name)]
        else:
            fits = likelihoods.load([0], name, given == "bounds")
        _require(fits[0].kind)
        self.runs = [attempt(fit, "conictr", given == "jacobian") for fit in fits]

    def track_mean_calls(self, name: str, given: str) -> float:
        return geometric_mean(run.calls for run in self.runs)

    track_mean_calls.unit = "calls"

    def track_false_successes(self, name: str, given: str) -> int:
        return sum(run.outcome is Outcome.FALSE_SUCCESS for run in self.runs)

    def track_not_right(self, name: str, given: str) -> int:
        return sum(run.outcome is not Outcome.RIGHT for run in self.runs)

    track_false_successes.unit = track_not_right.unit = "runs"


class Growth:
    params = (list(long.FITS), [1_000, 1_000_000])
    param_names = ("terms", "m")
    timeout = 600

    def setup(self, kind: str, m: int) -> None:
        _require(kind)
        fit = long.FITS[kind](m)
        self.solve = partial(conictr.minimize, fit.terms, fit.x0, terms=kind)

    def time_solve(self, kind: str, m: int) -> None:
        self.solve()

    def track_peak_arrays(self, kind: str, m: int) -> int:
        return peak_bytes(self.solve)

    track_peak_arrays.unit = "bytes"


class SmallFits:
    timeout = 600

    def setup(self) -> None:
        if not hasattr(conictr, "curve_fit"):
            raise NotImplementedError("no curve_fit")
        _require("squares")
        self.starts, self.data = peaks(2000)
        self.time_batch()  # compiles

    def time_curve_fit(self) -> None:
        conictr.curve_fit(peak, TIMES, self.data[0], self.starts[0])

    def time_batch(self) -> None:
        given = {"row_args": (self.data,), "terms": "squares", "measure_hessian": True}
        conictr.minimize_many(peak_residuals, self.starts, (TIMES,), **given)
