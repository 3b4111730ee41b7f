"""Fit curves from their residuals, beside MINPACK and beside conictr on their sum.

The families are in benchmarks/problems/terms/curves.py, each in its own units, with noise of 0.2%
to 3%. A near start is the truth times exp(0.4·normal), and a far one exp(normal). Positions and
frequencies start ten times closer. All options are the defaults, and every call is counted.

The peer is `leastsq`, which is `curve_fit`'s default, and with bounds `least_squares`. The bounds
keep each parameter positive, and each position within a factor of two. A ratio is the geometric
mean over the fits where both are right.

  right            success within 1e-6 of the least sum in the truth's basin, or below it
  other minimizer  success higher up, where polishing with an exact Jacobian gains under 1e-6
  false success    success where it gains more
  failure          anything else

examples:
  python -m benchmarks curves
  python -m benchmarks curves --only conictr --first 100 --draws 10 --modes values --each
"""

from argparse import ArgumentParser, Namespace

from ..output import table
from ..problems.terms import curves
from . import term_sets


def add_arguments(parser: ArgumentParser) -> None:
    term_sets.add_arguments(parser, draws=3)
    parser.add_argument("--starts", nargs="+", choices=curves.SPREADS, default=curves.SPREADS)


def run(arguments: Namespace) -> None:
    rows = []
    for mode in arguments.modes:
        bounded = "bounds" in mode
        peer = "least_squares" if bounded else "leastsq"
        for start in arguments.starts:
            fits = [curve.fit(bounded) for curve in curves.load(term_sets.seeds(arguments), start)]
            runs = term_sets.compete(arguments, f"{mode}, {start}", fits, mode, peer)
            rows += [[mode, start, *row] for row in term_sets.rows(runs, peer)]
    table("Curves", ["Given", "Start", *term_sets.HEADER], rows)
