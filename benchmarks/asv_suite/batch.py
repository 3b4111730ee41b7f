"""Time and peak memory of `minimize_many` on small fits."""

from functools import partial

import conictr
from benchmarks.memory import peak_bytes
from benchmarks.problems.fits import TIMES, peak_misfit, peaks
from benchmarks.timing import precompile


def _batch(fun: object, count: int, workers: int) -> partial:
    if not hasattr(conictr, "minimize_many"):
        raise NotImplementedError("no batches")
    precompile()
    starts, data = peaks(count)
    solve = partial(conictr.minimize_many, fun, args=(TIMES,), jac=True, workers=workers)
    solve(starts[:1], row_args=(data[:1],))  # compiles
    return partial(solve, starts, row_args=(data,))


class Compiled:
    params = ([2_000, 100_000], [1, -1])
    param_names = ("problems", "workers")
    timeout = 300

    def setup(self, problems: int, workers: int) -> None:
        self.solve = _batch(peak_misfit, problems, workers)

    def time_solve(self, problems: int, workers: int) -> None:
        self.solve()

    def track_peak_arrays(self, problems: int, workers: int) -> int:
        return peak_bytes(self.solve)

    track_peak_arrays.unit = "bytes"


class Interpreted:
    """The same objective behind a Python function, so that the loop runs in Python."""

    timeout = 300

    def setup(self) -> None:
        self.solve = _batch(lambda *arguments: peak_misfit(*arguments), 200, 1)

    def time_solve(self) -> None:
        self.solve()
