"""Check answers and verdicts on NIST's 54 certified fits, with default options.

Each solver minimizes the residual sum of squares f. A fit is right at
f ≤ f_certified·(1 + 1e-6) + 1e-18. A success claimed elsewhere is honest if the point is
stationary, like a local minimum or a plateau. The test for that has no units: max|gᵢxᵢ| ≤ 1e-4·f.

The mode `terms` gives the residuals to conictr and to `leastsq`, with a Jacobian and without. A
second run of conictr, with `measure_hessian`, is compared with the certified standard deviations.

The data are not part of this project. They are the 27 .dat files of the nonlinear regression
collection in NIST's Statistical Reference Datasets.
"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from enum import Enum
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

import conictr

from .. import term_runs
from ..output import progress, remark, table
from ..problems import Problem, nist
from ..verdicts import METHODS, Verdict, verdict
from . import selection


class Outcome(Enum):
    RIGHT = "right"
    FALSE_FAILURE = "right, but reported as a failure"
    ELSEWHERE = "success at another stationary point"
    FALSE_SUCCESS = "success at no stationary point"
    FAILURE = "failure"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--data", type=Path, help=f"the files' folder; default: ${nist.VARIABLE}")
    parser.add_argument(
        "--modes",
        nargs="+",
        choices=[*METHODS, "terms"],
        default=["gradient", "differences"],
        help="the derivatives given; default: gradient differences",
    )
    parser.add_argument("--only", nargs="+", metavar="SOLVER", help="conictr, or SciPy's methods")
    selection.add_options(parser)
    selection.add_match(parser)
    parser.add_argument("--each", action="store_true", help="list the first solver's misses")


def run(arguments: Namespace) -> None:
    try:
        fits = [fit for fit in nist.load(arguments.data) if arguments.match.search(fit.name)]
    except FileNotFoundError as reason:
        remark(f"Skipping NIST: {reason}")
        return
    for mode in arguments.modes if fits else ():
        if mode == "terms":
            _with_terms(arguments)
            continue
        title, options = f"NIST, {mode} mode", dict(arguments.options)
        verdicts = {
            method: [verdict(fit, method, mode, options) for fit in progress(fits, method)]
            for method in arguments.only or ["conictr", *METHODS[mode]]
        }
        _summary(title, fits, verdicts)
        if arguments.each:
            first = next(iter(verdicts))
            _misses(f"{title}: what {first} misses", fits, verdicts[first])


def _with_terms(arguments: Namespace) -> None:
    cases = [c for c in nist.load_terms(arguments.data) if arguments.match.search(c.fit.name)]
    rows, misses, options = [], [], dict(arguments.options)
    for given, derivatives in ("residuals", False), ("and Jacobian", True):
        ours, peer = (
            [term_runs.attempt(c.fit, solver, derivatives, options, c.least) for c in cases]
            for solver in ("conictr", "leastsq")
        )
        digits = [_digits(case, derivatives, options) for case in cases]
        ratios = [term_runs.ratio(ours, peer, count) for count in ("calls", "jacobians")]
        enough = sum(found >= 3 for found in digits)
        rows.append([given, "conictr", *term_runs.tally(ours), *ratios, enough, min(digits)])
        rows.append([given, "leastsq", *term_runs.tally(peer), *[None] * 4])
        misses += [
            [case.fit.name, given, run.outcome.value, found, run.calls, run.message[:70]]
            for case, run, found in zip(cases, ours, digits, strict=True)
            if run.outcome.value != "right" or found < 3
        ]
    header = ["Given", "Solver", f"Right of {len(cases)}", "Other minimizer", "False success"]
    header += ["Failure", "Calls ÷ leastsq's", "Jacobians ÷ leastsq's"]
    table("NIST, by terms", [*header, "Deviations to 3 digits", "Fewest digits"], rows)
    if arguments.each:
        header = ["Fit", "Given", "Outcome", "Digits", "Calls", "Message"]
        table("NIST, by terms: what conictr misses", header, misses)


def _digits(case: nist.Certified, derivatives: bool, options: dict[str, Any]) -> float:
    """The digits to which the worst of a fit's standard deviations is right."""
    fit, given = case.fit, {"terms": "squares", "measure_hessian": True, **options}
    with np.errstate(all="ignore"):
        result = conictr.minimize(fit.terms, fit.x0, jac=fit.jac if derivatives else None, **given)
        if not result.success:
            return 0.0
        error = np.abs(np.sqrt(np.diag(result.cov)) / case.deviations - 1).max()
    return float(-np.log10(error)) if error < 1 else 0.0


def judge(fit: Problem, end: Verdict) -> Outcome:
    assert fit.f_ref is not None
    if end.f <= fit.f_ref * (1 + 1e-6) + 1e-18:
        return Outcome.RIGHT if end.success else Outcome.FALSE_FAILURE
    if not end.success:
        return Outcome.FAILURE
    stationary = np.abs(end.g * end.x).max() <= 1e-4 * end.f
    return Outcome.ELSEWHERE if stationary else Outcome.FALSE_SUCCESS


def _summary(title: str, fits: list[Problem], verdicts: dict[str, list[Verdict]]) -> None:
    rows = []
    for method, ends in verdicts.items():
        count = Counter(map(judge, fits, ends))
        rows.append(
            [
                method,
                count[Outcome.RIGHT] + count[Outcome.FALSE_FAILURE],
                count[Outcome.FALSE_FAILURE],
                count[Outcome.ELSEWHERE] + count[Outcome.FALSE_SUCCESS],
                count[Outcome.FALSE_SUCCESS],
                median_low(end.calls for end in ends),
            ]
        )
    header = ["Solver", f"Right of {len(fits)}", "Right, but reported as failure"]
    table(title, [*header, "Success elsewhere", "Of those, not stationary", "Median calls"], rows)


def _misses(title: str, fits: list[Problem], ends: list[Verdict]) -> None:
    table(
        title,
        ["Fit", "Outcome", "f", "Certified", "Calls", "Message"],
        (
            [fit.name, outcome.value, f"{end.f:.7g}", f"{fit.f_ref:.7g}", end.calls, end.message]
            for fit, end in zip(fits, ends, strict=True)
            if (outcome := judge(fit, end)) is not Outcome.RIGHT
        ),
    )
