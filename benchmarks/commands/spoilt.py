"""Count the false successes on fits whose Jacobian is singular, noisy, wrong or no guide.

Each curve and likelihood of up to 10 parameters is spoilt in several ways, which
benchmarks/problems/terms/spoilt.py describes. It is fitted with default options, by differences and
with its Jacobian where it has one, and beside that on the sum.

A success is false if polishing the answer on the clean terms, with their exact Jacobian, gains
more than the set's margin (1e-6 of a sum of squares, 1e-4 of a likelihood), and more than 300
times the noise in the sum. A failure is the right verdict on a wrong Jacobian, and on many a wild
start.

examples:
  python -m benchmarks spoilt --first 100 --draws 3
  python -m benchmarks spoilt --ways noisy single --no-sum --each
"""

import warnings
from argparse import ArgumentParser, Namespace
from statistics import geometric_mean
from typing import Any

import numpy as np

import conictr

from ..output import Cell, progress, table
from ..problems import Array
from ..problems.terms import spoilt
from ..term_runs import LIMIT
from . import selection

NOISES = 300


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--draws", type=int, default=1, help="from each family")
    parser.add_argument("--sets", nargs="+", choices=spoilt.SPOILERS, default=spoilt.SPOILERS)
    parser.add_argument("--ways", nargs="+", help="of spoiling; default: all")
    parser.add_argument("--no-sum", action="store_true", help="leave out the runs on the sum")
    parser.add_argument("--each", action="store_true", help="list the false successes")
    selection.add_match(parser)


def attempt(case: spoilt.Spoilt, given: bool, summed: bool) -> tuple[Any, float]:
    """Return the result, and for a success what polishing gains, in margins."""
    fit, kind = case.fit, case.kind or case.fit.kind
    terms, jac = case.terms or fit.terms, (case.jac or fit.jac) if given else None

    def value(x: Array) -> float:
        return fit.total(terms(x)) if kind == fit.kind else float(terms(x).sum())

    if summed:
        gradient = jac and (lambda x: fit.gradient(terms(x), jac(x)))
        result = conictr.minimize(value, fit.x0, jac=gradient, maxfun=LIMIT)
    else:
        result = conictr.minimize(terms, fit.x0, jac=jac, terms=kind, maxfun=LIMIT)
    if not result.success:
        return result, 0.0
    near = result.x * (1 + 1e-7 * np.arange(1, 6)[:, None])
    noise = max(abs(value(x) - fit.value(x)) for x in near)
    clean = fit.value(result.x)
    return result, (clean - fit.polished(result.x)) / max(fit.margin(clean), NOISES * noise)


def run(arguments: Namespace) -> None:
    seeds = range(arguments.first, arguments.first + arguments.draws)
    rows: list[list[Cell]] = []
    misses: list[list[Cell]] = []
    for family in arguments.sets:
        for spoiler in spoilt.SPOILERS[family]:
            way = spoiler.__name__.replace("_", " ")
            if arguments.ways and spoiler.__name__ not in arguments.ways:
                continue
            cases = [
                (case, given)
                for case in spoilt.load(family, spoiler, seeds)
                for given in (False, True)
                if arguments.match.search(case.fit.name) and not (case.terms if given else case.jac)
            ]
            rows.append([family, way, len(cases)])
            for summed in (False,) if arguments.no_sum else (False, True):
                with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                    runs = [attempt(*case, summed) for case in progress(cases, way)]
                rows[-1] += [sum(gain > 1 for _, gain in runs), sum(not r.success for r, _ in runs)]
                rows[-1].append(geometric_mean(r.nfev for r, _ in runs) if runs else None)
                misses += [
                    [way, case.fit.name, str(given), f"{gain:.1e}", result.nfev, result.reason.name]
                    for (case, given), (result, gain) in zip(cases, runs, strict=True)
                    if gain > 1 and not summed
                ]
    if arguments.each:
        table("False successes", ["Way", "Fit", "Jacobian", "Gain", "Calls", "Reason"], misses)
    columns = ["False success", "Failure", "Mean calls"]
    columns += [] if arguments.no_sum else [f"{name}, on the sum" for name in columns]
    table("Spoilt fits", ["Set", "Way", "Runs", *columns], rows)
