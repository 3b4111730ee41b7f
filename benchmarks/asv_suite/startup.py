"""The time that a new process takes to import conictr and solve one problem, or many."""

import textwrap
from tempfile import TemporaryDirectory

from benchmarks import scripts

from . import modes

_WITH_EMPTY_CACHE = """\
import os, tempfile
with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
{program}
"""


class Startup:
    params = modes.MODES
    param_names = ("mode",)
    timeout = 300

    def setup(self, mode: str) -> None:
        modes.require(mode)
        exec(scripts.with_conictr(mode), {})  # fills Numba's cache

    def timeraw_cached(self, mode: str) -> str:
        return scripts.with_conictr(mode)

    def timeraw_first_run(self, mode: str) -> str:
        return _WITH_EMPTY_CACHE.format(program=textwrap.indent(scripts.with_conictr(mode), "    "))

    # Compiling takes seconds, and varies little.
    timeraw_first_run.repeat = timeraw_first_run.rounds = 1
    timeraw_first_run.warmup_time = 0


class Fits:
    """A loop of small fits without a gradient, ÷ L-BFGS-B's time for them."""

    params = ([scripts.CACHED_FITS, scripts.COLD_FITS],)
    param_names = ("fits",)
    timeout = 600

    def setup(self, count: int) -> None:
        modes.require("dense")

    def track_ratio(self, count: int) -> float:
        with TemporaryDirectory() as cache:
            if count == scripts.CACHED_FITS:
                scripts.run(scripts.PRECOMPILE, cache)
            ours = float(scripts.run(scripts.fits_with_conictr(count), cache))
            return ours / float(scripts.run(scripts.fits_with_scipy(count), cache))

    track_ratio.unit = "÷ L-BFGS-B"
