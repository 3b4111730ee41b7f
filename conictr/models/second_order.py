"""The conic Newton model, for a run with `hess` or `hessp`.

The steps from a centre have one of three sources: a dense Hessian as a whole; the projection of
any other Hessian on a Krylov subspace; or the limited-memory model, where the Hessian is not finite
or has proved wrong.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr.engine.state import GRADIENT, HORIZON, JAC, SCALE, STEP_ROW, Run
from conictr.engine.stopping import may_end
from conictr.models import evidence
from conictr.models.krylov import PROBING, SOLVED, SOLVING, Subspace
from conictr.models.limited import CLEAR, LONGEST_START, new_limited
from conictr.models.newton import NewtonSteps, choose_unit, definite_inverse
from conictr.models.warm import WarmLimited
from conictr.objective.hessian import Hessian

NO_SOURCE, DENSE, KRYLOV, SECANTS = range(4)

CONCAVE_ERROR = 0.2  # the error in the ratio that a step along negative curvature aims at
MOST_DOUBTS = 5  # the Hessian is given up once this many more steps contradict than confirm it

_PROGRESS = np.dtype(
    [
        ("source", "i8"),
        ("centre_iteration", "i8"),  # this and the next identify the centre
        ("centre_refreshes", "i8"),
        ("doubts", "i8"),
        ("step_curvature", "f8"),  # s'Hs of the last step
        ("concave_radius", "f8"),  # the most that a new centre with negative curvature may have
    ]
)


class SecondOrderModel:
    """The model of one run. Its factorizations are derived from `memory` and the Hessian."""

    def __init__(
        self, hessian: Hessian, memory: int, conic: bool | None, free_start: bool, warm: Any
    ) -> None:
        self._hessian, self._conic, self._free_start = hessian, conic, free_start
        self._secants = secants = new_limited(hessian.point.size, memory, conic is not False)
        self._reset_secants = (secants if warm is None else WarmLimited(secants, warm)).reset
        self._subspace = Subspace(hessian, secants)
        self._progress = np.zeros(1, _PROGRESS)
        self._p = self._progress[0]
        self._steps: NewtonSteps | None = None
        self._basis: Array | None = None  # of the subspace

    def reset(self, run: Run) -> None:
        self._reset_secants(run)
        self._p["source"], self._p["concave_radius"] = NO_SOURCE, np.inf

    def prepare(self, run: Run) -> bool:
        s, p = run.progress[0], self._p
        moved = p["centre_iteration"] != s["nit"] or p["centre_refreshes"] != s["refreshes"]
        if moved or p["source"] == NO_SOURCE:
            self._arrive(run)
        elif p["source"] == KRYLOV and self._subspace.stage in (SOLVING, PROBING):
            self._grow_subspace(run)
        else:
            return False
        return True

    def step(self, run: Run, beta: float, keep: float) -> float:
        if self._p["source"] == SECANTS:
            return self._secants.step(run, beta, keep)
        with np.errstate(all="ignore"):
            predicted = self._newton_step(run, beta, keep)
        unprobed = self._p["source"] == KRYLOV and self._subspace.stage == SOLVED
        if unprobed and may_end(run, predicted):
            self._subspace.begin_probe()
            self._grow_subspace(run)
            return self.step(run, beta, keep)
        return predicted

    def update(self, run: Run) -> None:
        s, p, v = run.last[0], self._p, run.vectors
        if p["source"] == SECANTS:
            self._secants.update(run)
            return
        if not s["accepted"]:
            return
        if self._hessian.exact:
            p["doubts"] = max(
                p["doubts"] + evidence.doubt(run.progress, run.last, p["step_curvature"]), 0
            )
        if p["doubts"] >= MOST_DOUBTS:
            self._secants.reset(run)  # it may have learnt from the wrong Hessian
            self._secants.update(run)
            return
        # With negative curvature the next step reaches the boundary, however far that is. So the
        # radius may grow only while the model's error, which grows with the length, stays small.
        error = abs(1.0 - float(s["ratio"]))
        growth = max(CONCAVE_ERROR / error, 1.0) if error > 0.0 else np.inf
        p["concave_radius"] = growth * float(s["length"])
        if p["source"] == KRYLOV:
            with np.errstate(all="ignore"):
                self._subspace.learn(run, p["step_curvature"])
        # On Krylov steps the horizon costs slightly more than it saves, so there it is opt-in.
        if self._conic or (self._conic is None and p["source"] == DENSE):
            evidence.fit_newton_horizon(run.progress, run.last, v, np.empty((2, v.shape[1])))
        else:
            v[HORIZON] = 0.0

    def inverse(self, run: Run) -> Array | LinearOperator:
        given = self._hessian.dense() if self._p["doubts"] < MOST_DOUBTS else None
        with np.errstate(all="ignore"):
            H = None if given is None else _scaled(run, given)
            if H is None or not (np.isfinite(H).all() and H.any()):
                operator = self._secants.inverse(run)
                return operator if given is None else operator.todense()
            scale = run.vectors[SCALE]
            return definite_inverse(H) * run.progress[0]["unit"] * scale * scale[:, None]

    def memory(self) -> dict[str, Array]:
        progress = {name: self._progress[name] for name in _PROGRESS.names or ()}
        point = {"hessian_point": self._hessian.point}
        return progress | point | self._secants.memory() | self._subspace.memory()

    def _arrive(self, run: Run) -> None:
        """Evaluate the Hessian at a new centre, and choose the source of its steps."""
        s, p = run.progress[0], self._p
        trusted = p["doubts"] < MOST_DOUBTS
        given = self._hessian.evaluate(run) if trusted else None
        p["centre_iteration"], p["centre_refreshes"], run.last["concave"] = (
            s["nit"],
            s["refreshes"],
            False,
        )
        with np.errstate(all="ignore"):
            if not trusted:
                p["source"] = SECANTS
            elif given is None:
                p["source"], self._steps = KRYLOV, None
                # A gradient within `gtol` needs no step, unless the probe finds a saddle.
                self._subspace.begin_solve(
                    run, np.abs(run.vectors[JAC]).max() > run.settings[0]["gtol"]
                )
            else:
                p["source"] = DENSE
                choose_unit(run, given)
                self._factor(run, given)

    def _grow_subspace(self, run: Run) -> None:
        subspace, s = self._subspace, run.progress[0]
        self._steps = None
        radius = self._longest_first_step(run) or s["radius"]
        while subspace.stage in (SOLVING, PROBING):
            product = subspace.product(run)
            with np.errstate(all="ignore"):
                subspace.advance(run, product, radius)
        with np.errstate(all="ignore"):
            self._factor(run, None)

    def _factor(self, run: Run, given: Array | None) -> None:
        """Make the steps of a new dense Hessian or subspace, or else fall back on the secants."""
        s = run.progress[0]
        steps = self._derive(run, given)
        if steps is None:
            if given is not None or self._subspace.failed:
                self._p["source"] = SECANTS
            return
        if given is not None:
            run.last["concave"] = steps.newton is None and self._hessian.exact
        if not steps.bears_on_step(self._horizon(run)):
            run.vectors[HORIZON] = 0.0
        if steps.newton is None:
            s["radius"] = min(s["radius"], self._p["concave_radius"])
        elif longest := self._longest_first_step(run):
            s["radius"] = max(s["radius"], min(CLEAR * np.linalg.norm(steps.newton), longest))
        self._p["concave_radius"] = np.inf  # it says nothing of what a later probe may find

    def _derive(self, run: Run, given: Array | None) -> NewtonSteps | None:
        """Set the basis and the steps, which are None unless there is a finite H to give them."""
        g = run.vectors[GRADIENT]
        if given is None:
            self._basis, H = self._subspace.project()
            g = self._basis @ g
        else:
            self._basis, H = None, _scaled(run, given)
        self._steps = NewtonSteps(H, g.copy()) if H.size and np.isfinite(H).all() else None
        return self._steps

    def _newton_step(self, run: Run, beta: float, keep: float) -> float:
        v = run.vectors
        steps = self._steps or self._derive(run, self._hessian.dense())
        if steps is None:
            v[STEP_ROW] = 0.0
            return 0.0
        step, predicted = steps.step(self._horizon(run), keep, beta, run.progress[0]["radius"])
        v[STEP_ROW] = step if self._basis is None else step @ self._basis
        self._p["step_curvature"] = step @ steps.hessian @ step
        return predicted

    def _horizon(self, run: Run) -> Array:
        horizon = run.vectors[HORIZON]
        return horizon if self._basis is None else self._basis @ horizon

    def _longest_first_step(self, run: Run) -> float:
        """Return how far the radius may be raised, which is 0 once a step has been tried."""
        s = run.progress[0]
        untried = s["nit"] == s["restarts"] == 0 and run.last[0]["length"] == 0.0
        free = untried and self._hessian.exact and self._free_start
        return min(LONGEST_START, run.settings[0]["max_radius"]) if free else 0.0


def _scaled(run: Run, given: Array) -> Array:
    scale = run.vectors[SCALE]
    half = given * (0.5 * run.progress[0]["unit"]) * scale * scale[:, None]
    return half + half.T
