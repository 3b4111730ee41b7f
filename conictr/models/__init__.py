"""The conic models: which there are, and which one a run gets."""

import math
import os
from typing import Any

from conictr.components import ModelUpdate
from conictr.engine.protocol import Model
from conictr.models.dense import new_dense
from conictr.models.limited import new_limited
from conictr.models.second_order import SecondOrderModel
from conictr.models.symmetric import UpdatedByUser, new_symmetric
from conictr.models.warm import Adopting, WarmDense, WarmLimited
from conictr.objective.hessian import Hessian

MODEL_NAMES = ("auto", "sr1-bfgs", "bfgs", "sr1", "l-bfgs")
LARGEST_DENSE = 300  # past this many variables, "auto" takes limited memory
DENSE_MATRICES = 5  # that a dense run holds at its peak, when it forms `hess_inv`


def make_model(
    n: int,
    update: str | ModelUpdate,
    second: Hessian | None,
    *,
    memory: int,
    conic: bool | None,
    free_start: bool,
    warm: Any,
    step: Any,
    bounded: bool,
) -> Model:
    """Return the model for one run in n variables.

    `memory` is the number of pairs in limited memory, and `warm` a first inverse Hessian or None.
    `free_start` says that the first radius is only the default, so the model may overrule it.
    """
    if second is not None and update == "auto":
        return SecondOrderModel(second, memory, conic, free_start, warm)
    if update == "l-bfgs" or (update == "auto" and n > LARGEST_DENSE):
        limited = new_limited(n, memory, conic is not False, free_start)
        return limited if warm is None else WarmLimited(limited, warm)
    if n > LARGEST_DENSE:
        _refuse_unless_dense_fits(n)
    dense = _dense(n, update, conic is not False, free_start)
    return dense if warm is None else WarmDense(dense, warm, n)


def _dense(n: int, update: str | ModelUpdate, conic: bool, free_start: bool) -> Adopting:
    if not isinstance(update, str):
        return UpdatedByUser(new_symmetric(n, conic), update)
    if update == "sr1":
        return new_symmetric(n, conic)
    return new_dense(n, conic, update != "bfgs", free_start)


def _refuse_unless_dense_fits(n: int) -> None:
    """Raise now, since the system may grant the memory and then kill the run for using it."""
    try:
        memory: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows, which grants no memory that it lacks
        memory = math.inf
    needed = DENSE_MATRICES * 8 * n * n
    if needed > memory > 0:
        raise ValueError(
            f"`model` is dense, which needs {needed / 1e9:,.0f} GB for {n:,} variables, and this "
            f"machine has {memory / 1e9:,.0f} GB. Use model='l-bfgs', or leave `model` out."
        )
