"""The time that a new process takes to import conictr and solve Rosenbrock's problem."""

import textwrap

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
