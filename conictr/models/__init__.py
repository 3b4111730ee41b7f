"""The conic models: which there are, and which one a run gets."""

import math
import os
from typing import Any

from conictr.components import ModelUpdate, StepSolver
from conictr.engine.protocol import Model
from conictr.models.delegated import Core, Delegated
from conictr.models.dense import new_dense
from conictr.models.krylov import SUBSPACE_ORDER
from conictr.models.limited import LimitedModel, new_limited
from conictr.models.projection import Boxed, FaceModel, new_room
from conictr.models.second_order import SecondOrderModel
from conictr.models.symmetric import SymmetricModel, UpdatedByUser, new_symmetric
from conictr.models.warm import WarmDense, WarmLimited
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
    limited = update == "l-bfgs" or (update == "auto" and n > LARGEST_DENSE)
    solver = choose_solver(step, SUBSPACE_ORDER if limited else n)
    if n > LARGEST_DENSE and not limited:
        _refuse_unless_dense_fits(n)
    core: Core
    if limited:
        core = new_limited(n, memory, conic is not False, free_start, bounded)
    elif isinstance(update, str) and update != "sr1":
        core = new_dense(n, conic is not False, update != "bfgs", free_start, bounded)
    else:
        core = new_symmetric(n, conic is not False)
    faces: FaceModel = core
    if isinstance(core, SymmetricModel) and not isinstance(update, str):
        faces = UpdatedByUser(core, update)
    if solver is not None:
        faces = Delegated(core, faces, solver)
    model: Model = Boxed(faces, new_room(n)) if bounded else faces
    if warm is None:
        return model
    if isinstance(core, LimitedModel):
        return WarmLimited(model, core, warm)
    return WarmDense(model, core, warm, n)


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
