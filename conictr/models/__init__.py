"""The conic models: which there are, and which one a run gets."""

import math
import os
from typing import Any

from conictr.components import ModelUpdate, StepSolver
from conictr.engine.protocol import Model
from conictr.models.delegated import Core, Delegated
from conictr.models.dense import new_dense
from conictr.models.krylov import SUBSPACE_ORDER
from conictr.models.limited import new_limited
from conictr.models.second_order import SecondOrderModel
from conictr.models.symmetric import UpdatedByUser, new_symmetric
from conictr.models.warm import Adopting, WarmDense, WarmLimited
from conictr.objective.hessian import Hessian
from conictr.step import choose_solver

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
    step: str | StepSolver,
    bounded: bool,
) -> Model:
    """Return the model for one run in n variables.

    `memory` is the number of pairs in limited memory, and `warm` a first inverse Hessian or None.
    `free_start` says that the first radius is only the default, so the model may overrule it.
    """
    if second is not None and update == "auto":
        solver = choose_solver(step, n if second.may_be_dense else SUBSPACE_ORDER)
        return SecondOrderModel(second, memory, conic, free_start, warm, solver, bounded)
    core: Core
    whole: Model
    if update == "l-bfgs" or (update == "auto" and n > LARGEST_DENSE):
        solver = choose_solver(step, SUBSPACE_ORDER)
        core = new_limited(n, memory, conic is not False, free_start, bounded)
        whole = core if warm is None else WarmLimited(core, warm)
    else:
        solver = choose_solver(step, n)
        if n > LARGEST_DENSE:
            _refuse_unless_dense_fits(n)
        core, dense = _dense(n, update, conic is not False, free_start, bounded)
        whole = dense if warm is None else WarmDense(dense, warm, n)
    return whole if solver is None else Delegated(core, whole, solver)


def _dense(
    n: int, update: str | ModelUpdate, conic: bool, free_start: bool, bounded: bool
) -> tuple[Core, Adopting]:
    """Return the model that takes the steps, and the same with a user's update if there is one."""
    if isinstance(update, str) and update != "sr1":
        dense = new_dense(n, conic, update != "bfgs", free_start, bounded)
        return dense, dense
    symmetric = new_symmetric(n, conic, bounded)
    return symmetric, symmetric if isinstance(update, str) else UpdatedByUser(symmetric, update)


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
