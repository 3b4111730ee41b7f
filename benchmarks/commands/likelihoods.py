"""Fit likelihoods from their observations, beside L-BFGS-B and conictr on their sum.

The families are in benchmarks/problems/terms/likelihoods.py, each with 200 and 1,000 observations.
Each is fitted with raw covariates, such as ages and incomes, and with the same ones standardized.
Coefficients start at zero. A positive parameter is entered as a logarithm and a share as a logit,
or with bounds as they are, 1e-8 inside their domains. All options are the defaults, and every call
is counted. A ratio is the geometric mean over the fits where both are right.

  right            success within 1e-4 of the least sum in the truth's basin, or below it
  other minimizer  success higher up, where polishing with exact scores gains under 1e-4
  false success    success where it gains more
  failure          anything else

With the `peers` extra, `--only conictr BHHH` adds optimagic's BHHH where the scores are given.

examples:
  python -m benchmarks likelihoods
  python -m benchmarks likelihoods --only conictr --first 100 --draws 3 --modes values --each
"""

from argparse import ArgumentParser, Namespace

from ..output import table
from ..problems.terms import likelihoods
from ..term_runs import ratio
from . import term_sets

PEER = "L-BFGS-B"


def add_arguments(parser: ArgumentParser) -> None:
    term_sets.add_arguments(parser, draws=1)
    parser.add_argument("--units", nargs="+", choices=likelihoods.UNITS, default=likelihoods.UNITS)


def run(arguments: Namespace) -> None:
    rows = []
    for mode in arguments.modes:
        scaled = None
        for units in arguments.units:
            fits = likelihoods.load(term_sets.seeds(arguments), units, "bounds" in mode)
            runs = term_sets.compete(arguments, f"{mode}, {units}", fits, mode, PEER)
            scaled = runs if units == "scaled" else scaled
            for solver, row in zip(runs, term_sets.rows(runs, PEER), strict=True):
                rows.append([mode, units, *row, scaled and ratio(runs[solver], scaled[solver])])
    table("Likelihoods", ["Given", "Covariates", *term_sets.HEADER, "Calls ÷ scaled"], rows)
