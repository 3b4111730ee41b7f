"""Check answers and verdicts on NIST's 54 certified fits, with default options.

Each solver minimizes the residual sum of squares f. A fit is right at
f ≤ f_certified·(1 + 1e-6) + 1e-18. A success claimed elsewhere is honest if the point is
stationary, like a local minimum or a plateau. The test for that has no units: max|gᵢxᵢ| ≤ 1e-4·f.

The data are not part of this project. They are the 27 .dat files of the nonlinear regression
collection in NIST's Statistical Reference Datasets.
"""

from argparse import ArgumentParser, Namespace
from collections import Counter
from enum import Enum
from pathlib import Path
from statistics import median_low

import numpy as np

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
        choices=METHODS,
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
        title, options = f"NIST, {mode} mode", dict(arguments.options)
        verdicts = {
            method: [verdict(fit, method, mode, options) for fit in progress(fits, method)]
            for method in arguments.only or ["conictr", *METHODS[mode]]
        }
        _summary(title, fits, verdicts)
        if arguments.each:
            first = next(iter(verdicts))
            _misses(f"{title}: what {first} misses", fits, verdicts[first])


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
