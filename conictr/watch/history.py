"""What a run records about its iterates on request: ``history`` and ``allvecs``."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array
from conictr.engine.box import HELD
from conictr.engine.state import HORIZON, JAC, SCALE, STEP_ROW, Run, X

COUNTS = ("nit", "nfev", "njev")
WHOLE_NUMBERS = (*COUNTS, "ended_by")
MEASURES = ("fun", "gradient_norm", "step", "radius", "ratio", "horizon", "ended_by")
PLANE = ("x_0", "x_1", "radius_0", "radius_1")  # with two variables, enough to draw the path
BOX = ("lower_0", "lower_1", "upper_0", "upper_1")  # and its bounds, if it has any
NO_STEP = -1  # `ended_by` at x0, and where an older record does not say


def measure(run: Run) -> dict[str, float]:
    """Return the row for the iterate that the run has just reached, in the user's units."""
    s, v = run.progress[0], run.vectors
    scale, stepped = v[SCALE], s["nit"] > 0
    with np.errstate(all="ignore"):
        row = {name: int(s[name]) for name in COUNTS} | {
            "fun": float(s["f"]),
            "gradient_norm": float(
                np.abs(v[JAC]).max(where=run.held != HELD if run.held.size else True, initial=0.0)
            ),
            "step": float(np.linalg.norm(v[STEP_ROW] * scale)) if stepped else math.nan,
            "radius": float(s["radius"] * scale.max()),
            "ratio": float(run.last[0]["ratio"]) if stepped else math.nan,
            "horizon": float(np.linalg.norm(v[HORIZON] / scale)),
            "ended_by": int(run.last[0]["ended_by"]) if stepped else NO_STEP,
        }
        if scale.size == 2:
            row.update(zip(PLANE, [*v[X], *(s["radius"] * scale)], strict=True))
            row.update(zip(BOX, run.box[:2].flat, strict=False))
    return row


class History:
    """The rows and the iterates of one run. Either list stays empty unless it is asked for."""

    def __init__(self, run: Run, keep_rows: bool, keep_iterates: bool) -> None:
        self.keep_rows, self.keep_iterates = keep_rows, keep_iterates
        self.rows: list[tuple[float, ...]] = []
        self.iterates = [run.vectors[X].copy()] if keep_iterates else []
        self._names = (
            COUNTS + MEASURES + (PLANE + BOX[: run.box.size] if run.vectors[X].size == 2 else ())
        )

    def observe(self, run: Run, arrived: bool) -> None:
        """Record the iterate, if the last evaluation has completed one."""
        if arrived and self.keep_rows:
            row = measure(run)
            self.rows.append(tuple(row[name] for name in self._names))
        if arrived and self.keep_iterates and run.progress[0]["nit"] > 0:
            self.iterates.append(run.vectors[X].copy())

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the rows as named columns, which `pandas.DataFrame` takes as they are."""
        table = np.array(self.rows, dtype=float).reshape(-1, len(self._names))
        return {
            name: np.nan_to_num(column, nan=NO_STEP).astype(int)
            if name in WHOLE_NUMBERS
            else column.copy()
            for name, column in zip(self._names, table.T, strict=True)
        }

    def adopt(self, columns: Mapping[str, NDArray[Any]], iterates: Array) -> None:
        """Go on from an earlier record. A column that it lacks is NaN."""
        if self.keep_rows and columns:
            unknown = np.full(len(columns["nit"]), math.nan)
            self.rows = list(zip(*(columns.get(n, unknown) for n in self._names), strict=True))
        if self.keep_iterates:
            self.iterates = list(iterates)
