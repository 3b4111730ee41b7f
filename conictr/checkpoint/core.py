"""The mathematical state of a run, in the user's units. Its meaning is fixed for ever."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct
from scipy.sparse import diags_array
from scipy.sparse.linalg import aslinearoperator

from conictr._jit import Array
from conictr.checkpoint.file import Entries
from conictr.engine import loop, poles
from conictr.engine.state import (
    BEST_JAC,
    BEST_X,
    DONE,
    HORIZON,
    JAC,
    RESET,
    SCALE,
    START,
    TRIAL_JAC,
    TRIAL_X,
    X,
)
from conictr.engine.variables import HIGH_GAP, LOW_GAP
from conictr.models.second_order import SecondOrderModel
from conictr.reasons import Reason
from conictr.solver import Solver, new_model
from conictr.view import stretches, user_inverse, user_view

COUNTS = ("nit", "nfev", "njev", "nhev")
_UNFINISHED = (Reason.RUNNING, Reason.MAXITER, Reason.MAXFUN, Reason.MAX_TIME, Reason.CALLBACK)


def extract(solver: Solver) -> Entries:
    """Return the core of a run. Some entries are views of its arrays."""
    s, v = solver.run.progress[0], user_view(solver.run).vectors
    started = s["phase"] != START
    # While the first gradient is being differenced, the only value is the best one.
    first = s["f_start"] if started else s["f_best"] if s["nfev"] else math.nan
    with np.errstate(all="ignore"):
        core = {
            "x": v[X],
            "fun": s["f"] if started else first,
            "fun_x0": first,
            "jac": v[JAC] if started else np.full_like(v[JAC], math.nan),
            "scale": v[SCALE],
            "radius": s["radius"] if started else math.nan,
            "horizon": v[HORIZON] / v[SCALE],
            "reason": int(solver.reason),
            **{name: s[name] for name in COUNTS},
            **_curvature(solver),
        }
    if s["has_poles"]:
        core["poles"] = solver.run.box[[LOW_GAP, HIGH_GAP]]
    return {name: np.asarray(value) for name, value in core.items()}


def _curvature(solver: Solver) -> dict[str, Any]:
    s, n = solver.run.progress[0], solver.run.vectors.shape[1]
    if isinstance(solver.model, SecondOrderModel) or s["phase"] in (START, RESET):
        return {}  # the user's Hessian has it, or the model is about to forget it
    inverse: Any = user_inverse(solver.run, solver.model)
    if isinstance(inverse, np.ndarray):
        return {"hess_inv": inverse}
    pairs = np.fromiter(inverse.secants(), dtype=(float, (2, n)))
    return {"diagonal": inverse.initial_hessian(), "pairs": pairs}


def go_on_from(solver: Solver, saved: Entries) -> None:
    """Put a new run in the state that a core describes."""
    s = solver.run.progress[0]
    if solver.options.terms is not None:
        _start_anew(solver, saved)
    elif np.isfinite(saved["fun"]) and np.isfinite(saved["jac"]).all():
        _start_at(solver, saved)
        ended = Reason(int(saved["reason"]))
        # The core holds no measured Hessian, so a success that is to have one goes on to get it.
        if ended not in _UNFINISHED and not (ended.status == 0 and solver.options.measure_hessian):
            s["phase"], s["reason"] = DONE, saved["reason"]
    for name in COUNTS:
        s[name] = saved[name]


def _start_anew(solver: Solver, saved: Entries) -> None:
    """A run with terms gets its model from the Jacobian, so it needs only its point."""
    run, v = solver.run, solver.run.vectors
    v[X] = v[TRIAL_X] = v[BEST_X] = saved["x"]
    v[BEST_JAC], run.trail[:] = saved["jac"], saved["x"][: run.trail.size]
    run.progress["f_best"] = saved["fun"] if np.isfinite(saved["fun"]) else math.inf


def _start_at(solver: Solver, saved: Entries) -> None:
    run, s, v = solver.run, solver.run.progress[0], solver.run.vectors
    v[X] = v[TRIAL_X] = saved["x"]
    v[TRIAL_JAC] = saved["jac"]
    loop.tell(run, solver.model, solver.options.radius_rule, float(saved["fun"]), True)
    if "poles" in saved:
        poles.restore(run.progress, v, run.box, run.stencil, run.trail, saved["poles"])
    factors = stretches(run, v[X])
    v[SCALE], s["radius"], s["f_start"] = saved["scale"] / factors, saved["radius"], saved["fun_x0"]
    loop.reset(run, solver.model)
    # Rounding can leave an inverse short of positive definite. The model then learns it anew.
    with contextlib.suppress(ValueError):
        _warm_start(solver, _inverse(saved, factors))


def _inverse(saved: Entries, factors: Array) -> Any:
    """Return the saved inverse Hessian, for variables that are the user's over these factors."""
    if "pairs" not in saved:
        return saved["hess_inv"] / np.outer(factors, factors) if "hess_inv" in saved else None
    root, pairs = np.sqrt(saved["diagonal"]), saved["pairs"]
    # SciPy's operator starts from the identity, which the diagonal is in these variables.
    back = aslinearoperator(diags_array(1.0 / root / factors))
    return back @ LbfgsInvHessProduct(pairs[:, 0] * root, pairs[:, 1] / root) @ back


def _warm_start(solver: Solver, inverse: Any) -> None:
    """Give the model what it would know, had `inverse` been the run's ``hess_inv0``."""
    if inverse is None:
        return
    options = dataclasses.replace(solver.options, hess_inv0=inverse)
    warm = new_model(inverse.shape[0], options, None)
    warm.reset(solver.run)
    known = warm.memory()
    for name, array in solver.model.memory().items():
        if name in known and known[name].shape == array.shape:
            array[...] = known[name]
