"""What a run shows while it goes: the table of `disp` and the bar of `progress`."""

import math
import warnings
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from conictr._extras import import_extra
from conictr.engine.state import BY_BOX, BY_NOTHING, BY_PLANE, BY_RADIUS, Run
from conictr.options import Options
from conictr.watch.history import NO_STEP, measure

# Each column's name in the history, its width, and its format.
COLUMNS = (
    ("nit", 5, "d"),
    ("nfev", 7, "d"),
    ("fun", 16, ".8e"),
    ("gradient_norm", 14, ".2e"),
    ("step", 9, ".2e"),
    ("radius", 9, ".2e"),
    ("ratio", 9, ".3g"),
    ("horizon", 9, ".2e"),
    ("ended_by", 8, "s"),
)
ENDINGS = {
    NO_STEP: "-",
    BY_NOTHING: "nothing",
    BY_RADIUS: "radius",
    BY_PLANE: "plane",
    BY_BOX: "box",
}
ROWS_PER_HEADING = 25  # so that a heading is always on the screen


def progress_bar(unit: str, total: float, initial: int = 0) -> Any:
    """Open a tqdm bar. An infinite total makes it a counter."""
    tqdm = import_extra("tqdm.auto", "progress", "`progress=True`").tqdm
    known = max(int(total), initial) if math.isfinite(total) else None
    return tqdm(desc="conictr", unit=f" {unit}", total=known, initial=initial)


class Display:
    """The table and the bar of one run, whichever its options ask for."""

    def __init__(self, options: Options, nfev: int) -> None:
        self._table, self._rows = options.disp, 0
        self._bar = progress_bar("evaluations", options.maxfun, nfev) if options.progress else None

    def observe(self, run: Run, arrived: bool) -> None:
        """Count an evaluation, and show the iterate if it has completed one."""
        if arrived:
            self._show(measure(run))
        if self._bar is not None:
            self._bar.update(int(run.progress[0]["nfev"]) - self._bar.n)

    def close(self) -> None:
        """Leave the bar at its last state."""
        if self._bar is not None:
            self._bar.close()

    def _show(self, row: dict[str, float]) -> None:
        if self._bar is not None:
            status = "nit={nit}, fun={fun:.6g}, gradient_norm={gradient_norm:.1e}"
            self._bar.set_postfix_str(status.format_map(row), refresh=False)
        if self._table:
            if self._rows % ROWS_PER_HEADING == 0:
                self._print(" ".join(name.rjust(width) for name, width, _ in COLUMNS))
            self._print(" ".join(_cell(row[name], width, form) for name, width, form in COLUMNS))
            self._rows += 1

    def _print(self, line: str) -> None:
        if self._bar is None:
            print(line, flush=True)  # a batch job's log is read while the job runs
        else:
            self._bar.write(line)


def _cell(value: float, width: int, form: str) -> str:
    if form == "s":
        return ENDINGS[int(value)].rjust(width)
    return ("-" if math.isnan(value) else format(value, form)).rjust(width)


def report(result: OptimizeResult, stacklevel: int) -> None:
    """Print SciPy's summary, with a warning in place of its first line after a failure."""
    if result.success:
        print(result.message)
    else:
        warnings.warn(result.message, OptimizeWarning, stacklevel=stacklevel + 1)
    print(f"         Current function value: {result.fun:g}")
    print(f"         Iterations: {result.nit}")
    print(f"         Function evaluations: {result.nfev}")
    print(f"         Gradient evaluations: {result.njev}")
