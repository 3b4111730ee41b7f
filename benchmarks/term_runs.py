"""Whole runs on fits with terms: every call is counted, and the verdict is judged."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import optimize

import conictr

from .cache import remembered, source_digest
from .comparison import mean_ratio
from .counting import Finished
from .outcomes import Outcome
from .problems import Array, terms
from .problems.terms import Fit
from .whole_runs import NUMERICAL_ERRORS

LIMIT = 20_000  # calls; a run that takes more is as good as hung
BHHH_ITERATIONS = 200
ON_THE_SUM = "conictr-sum"


class Run(NamedTuple):
    outcome: Outcome
    calls: int
    jacobians: int
    message: str


class _Watch:
    """A fit's functions, counted."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.calls, self.jacobians, self.left_box = fit, 0, 0, False

    def terms(self, x: Array) -> Array:
        if self.calls == LIMIT:
            raise Finished
        self.calls += 1
        if (box := self.fit.bounds) is not None:
            self.left_box |= bool(np.any((x < box.lb) | (x > box.ub)))
        return self.fit.terms(x)

    def jac(self, x: Array) -> Array:
        self.jacobians += 1
        return self.fit.jac(x)

    def value(self, x: Array) -> float:
        return self.fit.total(self.terms(x))

    def gradient(self, x: Array) -> Array:
        return self.fit.gradient(self.fit.terms(x), self.jac(x))


End = tuple[Array, bool, str]


def _end(result: Any) -> End:
    return result.x, bool(result.success), str(result.message)


def _conictr(watch: _Watch, derivatives: bool, **options: Any) -> End:
    fit, jac = watch.fit, watch.jac if derivatives else None
    given = {"jac": jac, "bounds": fit.bounds, "terms": fit.kind}
    return _end(conictr.minimize(watch.terms, fit.x0, **given, **options))


def _on_the_sum(watch: _Watch, derivatives: bool, **options: Any) -> End:
    fit, jac = watch.fit, watch.gradient if derivatives else None
    return _end(conictr.minimize(watch.value, fit.x0, jac=jac, bounds=fit.bounds, **options))


def _lbfgsb(watch: _Watch, derivatives: bool) -> End:
    given = {"jac": watch.gradient if derivatives else None, "bounds": watch.fit.bounds}
    return _end(optimize.minimize(watch.value, watch.fit.x0, method="L-BFGS-B", **given))


def _leastsq(watch: _Watch, derivatives: bool) -> End:
    """SciPy asks for the start more than once, which `curve_fit` spares the user. So does this."""
    x0 = watch.fit.x0

    def once(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        first = function(x0)
        return lambda x: first.copy() if np.array_equal(x, x0) else function(x)

    jac = once(watch.jac) if derivatives else None
    x, _, _, message, code = optimize.leastsq(once(watch.terms), x0, Dfun=jac, full_output=True)
    return x, code in (1, 2, 3, 4), " ".join(message.split())


def _least_squares(watch: _Watch, derivatives: bool) -> End:
    fit, jac = watch.fit, watch.jac if derivatives else "2-point"
    return _end(optimize.least_squares(watch.terms, fit.x0, jac, fit.bounds or (-np.inf, np.inf)))


def _bhhh(watch: _Watch, derivatives: bool) -> End:
    """optimagic's. In 0.5.3 it steps uphill unless the scores are given with the wrong sign."""
    import optimagic

    fun = optimagic.mark.likelihood(lambda x: watch.terms(x))
    jac = optimagic.mark.likelihood(lambda x: -watch.jac(x))
    try:
        result = optimagic.minimize(fun, watch.fit.x0, "bhhh", jac=jac)
    except optimagic.exceptions.OptimagicError as error:
        raise ValueError(str(error)) from error
    # It gives no verdict, so a run that ends before its limit counts as a success.
    return result.params, result.n_iterations < BHHH_ITERATIONS, ""


OURS = {"conictr": _conictr, ON_THE_SUM: _on_the_sum}
PEERS = {"leastsq": _leastsq, "least_squares": _least_squares, "L-BFGS-B": _lbfgsb, "BHHH": _bhhh}


def attempt(
    fit: Fit,
    solver: str,
    derivatives: bool,
    options: Mapping[str, Any] | None = None,
    least: float | None = None,
) -> Run:
    """Run one of `OURS` with `options`, or one of `PEERS` with none. Peers' runs are remembered.

    `least` is the least sum, if that is certified.
    """
    if solver in OURS:
        return _attempt(
            fit, least, lambda watch: OURS[solver](watch, derivatives, **(options or {}))
        )

    def measure() -> list[Any]:
        outcome, *rest = _attempt(fit, least, lambda watch: PEERS[solver](watch, derivatives))
        return [outcome.value, *rest]

    outcome, *rest = remembered((*_key(fit), solver, derivatives), measure)
    return Run(Outcome(outcome), *rest)


def _attempt(fit: Fit, least: float | None, solve: Callable[[_Watch], End]) -> Run:
    watch = _Watch(fit)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            x, success, message = solve(watch)
        except Finished:
            outcome, message = Outcome.CUT_OFF, f"Cut off after {LIMIT:,} calls."
        except NUMERICAL_ERRORS as error:
            outcome, message = Outcome.RAISED, f"{type(error).__name__}: {error}"
        else:
            outcome = Outcome.LEFT_BOX if watch.left_box else judge(fit, x, success, least)
    return Run(outcome, watch.calls, watch.jacobians, message)


def judge(fit: Fit, x: Array, success: bool, least: float | None = None) -> Outcome:
    """A success above the truth's least sum is false if polishing lowers it."""
    # A certified sum may be that of rounding alone.
    least = (
        remembered(_key(fit), lambda: fit.polished(fit.truth)) if least is None else least + 1e-18
    )
    if (value := fit.value(x)) <= least + fit.margin(least):
        return Outcome.RIGHT if success else Outcome.FALSE_FAILURE
    if not success:
        return Outcome.HONEST_FAILURE
    stays = np.isfinite(value) and value - fit.polished(x) <= fit.margin(value)
    return Outcome.ELSEWHERE if stays else Outcome.FALSE_SUCCESS


def _key(fit: Fit) -> tuple[object, ...]:
    source = source_digest(__file__, terms.__path__[0])
    return fit.name, fit.bounds is None, scipy.__version__, source


def ratio(runs: Sequence[Run], others: Sequence[Run], count: str = "calls") -> float | None:
    """The geometric mean of a count over the other runs', where both are right."""
    return mean_ratio(
        (getattr(run, count), getattr(other, count))
        for run, other in zip(runs, others, strict=True)
        if run.outcome is other.outcome is Outcome.RIGHT
    )


def tally(runs: Sequence[Run]) -> list[int]:
    """How many runs are right, at another minimizer, false successes, and the rest."""
    count = Counter(run.outcome for run in runs)
    named = [count[Outcome.RIGHT], count[Outcome.ELSEWHERE], count[Outcome.FALSE_SUCCESS]]
    return [*named, len(runs) - sum(named)]
