"""Tell a start on a plateau, such as a peak far from the data, from a parameter that is spare.

Either leaves the parameter undetermined. But the first is a failed fit, and the second a good one.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from conictr._jit import Array

MEANINGLESS = 100.0  # a standard error, in sizes of its parameter
NUDGE = 0.1  # of a parameter's size
NEGLIGIBLE = 1e-6  # a change in the residuals, as a share of what the fit leaves
FACTORS = (30.0, 1 / 30, 1e3, 1e-3, 1e6, 1e12)  # one of these makes a far peak reach the data


@np.errstate(all="ignore")
def never_mattered(
    residuals: Callable[[Array], Array], start: Array, answer: Array, errors: Array, box: Array
) -> list[int]:
    """Return the parameters that had no effect at the start, and have no meaning at the answer.

    The list is empty if the model ignores all of them wherever they are.
    """
    sizes = np.maximum(np.abs(start), np.abs(answer))
    if not (doubtful := np.flatnonzero(errors > MEANINGLESS * sizes)).size:
        return []
    first, last = residuals(start), residuals(answer)
    least = NEGLIGIBLE * np.linalg.norm(last)

    def responds(point: Array, there: Array, i: int, value: float) -> bool:
        moved = point.copy()
        moved[i] = np.clip(value, *box[:, i])
        with suppress(ArithmeticError, ValueError):  # the model was not written for such a value
            return bool(np.linalg.norm(residuals(moved) - there) > least)
        return False

    steps = np.maximum(NUDGE * np.abs(start), np.where(np.isfinite(errors), errors, 0.0))
    steps[steps == 0] = NUDGE
    idle = [
        i
        for i in doubtful.tolist()
        if not any(responds(start, first, i, start[i] + step) for step in (steps[i], -steps[i]))
    ]
    is_used = (responds(answer, last, i, k * (answer[i] or 1.0)) for k in FACTORS for i in idle)
    return idle if any(is_used) else []
