"""Time a whole process that solves Rosenbrock's problem, beside one that uses SciPy.

A first run ever has an empty Numba cache, as in a new container. A later run finds the cache that
earlier ones left. Both take turns with SciPy's, and each is given its best time. Run this on a
quiet machine.

With --fits the process makes many small fits without a gradient: 100 with the cache that
`precompile()` leaves, and 1,000 with an empty one. The time runs from the import of conictr to the
last fit, beside L-BFGS-B's for the same fits.
"""

from argparse import ArgumentParser, Namespace
from functools import partial
from tempfile import TemporaryDirectory

from .. import scripts
from ..output import progress, table
from ..timing import elapsed, race


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--modes", nargs="+", choices=scripts.MODES, default=scripts.MODES, help="default: all"
    )
    parser.add_argument("--seconds", type=float, default=8, help="for each mode")
    parser.add_argument("--fits", action="store_true", help="time loops of fits instead")


def run(arguments: Namespace) -> None:
    if arguments.fits:
        _time_fits(arguments.seconds)
        return
    rows = []
    for mode in progress(arguments.modes, "startup"):
        with TemporaryDirectory() as cache:
            ours = partial(_process, scripts.with_conictr(mode), cache)
            theirs = partial(_process, scripts.with_scipy(mode), cache)
            theirs()  # so that the first run does not pay for reading SciPy from the disk
            ours()
            contestants = {"first": partial(_first_run, mode), "later": ours, "SciPy": theirs}
            first, later, scipy = race(contestants, arguments.seconds).values()
        rows.append([mode, scipy, later, later / scipy, first, first / scipy])
    header = ["Mode", "SciPy", "conictr", "÷ SciPy", "First run ever", "÷ SciPy"]
    table("Seconds for a whole process", header, rows)


def _first_run(mode: str) -> float:
    with TemporaryDirectory() as cache:
        return _process(scripts.with_conictr(mode), cache)


def _process(program: str, cache: str) -> float:
    return elapsed(partial(scripts.run, program, cache))


def _time_fits(seconds: float) -> None:
    def timed(program: str, cache: str | None) -> float:
        with TemporaryDirectory() as empty:
            return float(scripts.run(program, cache or empty))

    rows = []
    with TemporaryDirectory() as full:
        scripts.run(scripts.PRECOMPILE, full)
        for count, cache in progress(
            [(scripts.CACHED_FITS, full), (scripts.COLD_FITS, None)], "fits"
        ):
            programs = {"conictr": scripts.fits_with_conictr, "L-BFGS-B": scripts.fits_with_scipy}
            runs = {name: partial(timed, write(count), cache) for name, write in programs.items()}
            ours, theirs = race(runs, seconds).values()
            rows.append([count, "full" if cache else "empty", ours, theirs, ours / theirs])
    table("Seconds in a new process", ["Fits", "Cache", "conictr", "L-BFGS-B", "Ratio"], rows)
