"""Time a whole process that solves Rosenbrock's problem, beside one that uses SciPy.

A first run ever has an empty Numba cache, as in a new container. A later run finds the cache that
earlier ones left. Both take turns with SciPy's, and each is given its best time. Run this on a
quiet machine.
"""

import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import conictr

from .. import scripts
from ..output import progress, table
from ..timing import elapsed, race


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--modes", nargs="+", choices=scripts.MODES, default=scripts.MODES, help="default: all"
    )
    parser.add_argument("--seconds", type=float, default=8, help="for each mode")


def run(arguments: Namespace) -> None:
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
    start = partial(
        subprocess.run,
        [sys.executable, "-c", program],
        cwd=Path(conictr.__file__).parents[1],  # so that it imports the conictr that we did
        env={**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""},
        check=True,
    )
    return elapsed(start)
