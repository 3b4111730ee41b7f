"""The conic Newton model, for a run with `hess` or `hessp`.

The steps from a centre have one of three sources: a dense Hessian as a whole; the projection of
any other Hessian on a Krylov subspace; or the limited-memory model, where the Hessian is not finite
or has proved wrong.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr.components import StepSolver
from conictr.engine.box import FREE, HELD, STOPPED
from conictr.engine.convergence import may_end
from conictr.engine.protocol import Model
from conictr.engine.state import GRADIENT, HORIZON, JAC, SCALE, STEP_ROW, Run, X
from conictr.models import evidence, stretch
from conictr.models.delegated import Delegated
from conictr.models.krylov import PROBING, SOLVED, SOLVING, Subspace
from conictr.models.limited import new_limited, widen
from conictr.models.newton import (
    Face,
    Variables,
    choose_unit,
    definite_inverse,
    on_subspace,
    on_variables,
)
from conictr.models.projection import ENOUGH, Boxed, FaceModel, bend, leaves_box, new_room, release
from conictr.models.warm import WarmLimited
from conictr.objective.hessian import Hessian
from conictr.step import ask_solver

NO_SOURCE, DENSE, KRYLOV, SECANTS = range(4)

CONCAVE_ERROR = 0.1  # the error in the ratio that a step along negative curvature aims at
# The share of a face's fall that ends the search in the box. A round by products costs as much as
# the next iteration, which has a new gradient besides.
ENOUGH_KRYLOV = 0.1
LEVEL = 1e-3  # a step whose slope is this share of its fall could as well go the other way
MOST_DOUBTS = 5  # the Hessian is given up once this many more steps contradict than confirm it

_PROGRESS = np.dtype(
    [
        ("source", "i8"),
        ("centre_iteration", "i8"),  # this and the next identify the centre
        ("centre_refreshes", "i8"),
        ("doubts", "i8"),
        ("step_curvature", "f8"),  # s'Hs of the last step
        ("newton_share", "f8"),  # its Newton step in units of it, or 0 unless it may be repeated
        ("concave_radius", "f8"),  # the most that a new centre with negative curvature may have
    ]
)


class SecondOrderModel:
    """The model of one run. Its factorizations are derived from `memory` and the Hessian."""

    def __init__(
        self,
        hessian: Hessian,
        memory: int,
        conic: bool | None,
        free_start: bool,
        warm: Any,
        solver: StepSolver | None,
        bounded: bool,
    ) -> None:
        self._hessian, self._conic, self._free_start = hessian, conic, free_start
        self._solver = solver
        secants = new_limited(hessian.point.size, memory, conic is not False, False, bounded)
        faces: FaceModel = secants if solver is None else Delegated(secants, secants, solver)
        self._room = new_room(hessian.point.size if bounded else 0)
        fallback: Model = Boxed(faces, self._room) if bounded else faces
        self._fallback = fallback if warm is None else WarmLimited(fallback, secants, warm)
        self._secants, self.adopt_axes = secants, secants.adopt_axes
        self._subspace = Subspace(hessian, secants)
        self._progress = np.zeros(1, _PROGRESS)
        self._p = self._progress[0]
        self._face: Face | None = None  # of the variables that are not HELD

    def reset(self, run: Run) -> None:
        self._fallback.reset(run)
        self._p["source"], self._p["concave_radius"] = NO_SOURCE, np.inf
        self._p["newton_share"] = 0.0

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
            return self._fallback.step(run, beta, keep)
        predicted = self._newton_step(run, beta, keep)
        unprobed = self._p["source"] == KRYLOV and self._subspace.stage == SOLVED
        if unprobed and may_end(run, predicted):
            self._subspace.begin_probe(run)
            self._grow_subspace(run)
            return self.step(run, beta, keep)
        return predicted

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        v, radius = run.vectors, share * float(run.progress[0]["radius"])
        face = self._smaller_face(run, g, radius) if STOPPED in run.held else self._face
        if face is None:
            v[STEP_ROW] = 0.0
            return 0.0
        steps, answer = face.steps, None
        keep = float(keep > 0.0)  # the step leads away from the pole, so a needs no shortening
        horizon = face.restrict(v[HORIZON])
        if self._solver is not None:
            with np.errstate(all="ignore"):
                B = steps.curvature(keep * horizon)
            answer = ask_solver(self._solver, B, steps.gradient, keep * horizon, beta, radius)
        with np.errstate(all="ignore"):
            step, predicted = answer or steps.step(horizon, keep, beta, radius)
            face.expand(step, v[STEP_ROW])
            self._p["step_curvature"] = step @ steps.hessian @ step
            if run.held.size and steps.newton is None:
                predicted = _turn_inward(run, g, predicted)
        return predicted

    def curvature_along(self, run: Run, s: Array) -> float:
        image = np.empty(s.size)
        self.multiply(run, s, image)
        with np.errstate(all="ignore"):
            return float(s @ image)

    def multiply(self, run: Run, s: Array, out: Array) -> None:
        """The horizon is zero in the search, so B is the Hessian."""
        face, scale = self._face, run.vectors[SCALE]
        if face is None or not s.any():
            out[:] = 0.0
        elif face.basis is None:
            with np.errstate(all="ignore"):
                face.expand(face.steps.hessian @ face.restrict(s), out)
        else:
            product = self._hessian.product(run, s * scale)
            with np.errstate(all="ignore"):
                out[:] = np.where(run.held == HELD, 0.0, product * run.progress[0]["unit"] * scale)

    def update(self, run: Run) -> None:
        s, p, v = run.last[0], self._p, run.vectors
        if p["source"] == SECANTS:
            self._secants.update(run)
            return
        v[HORIZON], p["newton_share"] = 0.0, 0.0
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
        if self._conic is not False:
            p["newton_share"] = stretch.newton_share(s, float(p["step_curvature"]))

    def inverse(self, run: Run) -> Array | LinearOperator:
        given = self._hessian.dense() if self._p["doubts"] < MOST_DOUBTS else None
        with np.errstate(all="ignore"):
            H = None if given is None else _scaled(run, given)
            if H is None or not (np.isfinite(H).all() and H.any()):
                operator = self._secants.inverse(run)
                return operator if given is None else operator.todense()
            scale = run.vectors[SCALE]
            return definite_inverse(H) * run.progress[0]["unit"] * scale * scale[:, None]

    def memory(self) -> dict[str, Any]:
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
                p["source"], self._face = KRYLOV, None
                # A gradient within `gtol` needs no step, unless the probe finds a saddle.
                slope = np.abs(run.vectors[JAC, _unheld(run)]).max(initial=0.0)
                needed = slope > run.settings[0]["gtol"] or bool(s["has_poles"])
                self._subspace.begin_solve(run, run.vectors[GRADIENT], needed)
            else:
                p["source"] = DENSE
                choose_unit(run, _block(given, _unheld(run)))
                self._factor(run, given)

    def _grow_subspace(self, run: Run) -> None:
        self._face = None
        self._subspace.grow(run, max(self._trusted_length(run), run.progress[0]["radius"]))
        with np.errstate(all="ignore"):
            self._factor(run, None)

    def _factor(self, run: Run, given: Array | None) -> None:
        """Make the steps of a new dense Hessian or subspace, or else fall back on the secants."""
        s = run.progress[0]
        face = self._derive(run, given)
        if face is None:
            if given is not None or self._subspace.failed:
                self._p["source"] = SECANTS
            return
        steps = face.steps
        if given is not None:
            run.last["concave"] = steps.newton is None and self._hessian.exact
        run.vectors[HORIZON] = 0.0
        if steps.newton is None:
            s["radius"] = min(s["radius"], self._p["concave_radius"])
        else:
            widen(run.progress, steps.newton, self._trusted_length(run))
            if old := float(self._p["newton_share"]):
                last = face.restrict(run.vectors[STEP_ROW])
                face.expand(stretch.horizon(steps, last, old, s["radius"]), run.vectors[HORIZON])
        self._p["newton_share"] = 0.0
        self._p["concave_radius"] = np.inf  # it says nothing of what a later probe may find

    def _derive(self, run: Run, given: Array | None) -> Face | None:
        """Set the centre's face, which is None unless there is a finite H to give it steps."""
        g = run.vectors[GRADIENT]
        if given is None:
            self._face = on_subspace(*self._subspace.project(), g)
        else:
            free = _unheld(run)
            self._face = on_variables(free, _block(_scaled(run, given), free), g)
        return self._face

    def _smaller_face(self, run: Run, g: Array, radius: float) -> Face | None:
        """Return the face of a later round, without the STOPPED variables."""
        if self._face is not None and self._face.basis is None:
            free = run.held == FREE
            with np.errstate(all="ignore"):
                return on_variables(free, _block(self._face.steps.hessian, free[_unheld(run)]), g)
        subspace = self._subspace.on_smaller_face(run)
        with np.errstate(all="ignore"):
            subspace.begin_solve(run, g, True)
        subspace.grow(run, radius)
        with np.errstate(all="ignore"):
            return on_subspace(*subspace.project(), g)

    def _newton_step(self, run: Run, beta: float, keep: float) -> float:
        v, g = run.vectors, run.vectors[GRADIENT]
        if self._face is None:
            given = self._hessian.dense()
            with np.errstate(all="ignore"):
                self._derive(run, given)
        if not run.last[0]["accepted"]:
            v[HORIZON] = 0.0
        if not run.held.size:
            return self.face_step(run, g, beta, keep, 1.0)
        release(run.held, self._room)
        predicted = self.face_step(run, g, beta, keep, 1.0)
        if not leaves_box(run.box, v, self._room):
            return predicted
        if v[HORIZON].any():  # it was fitted to a line that the step can no longer follow
            v[HORIZON] = 0.0
            return self._newton_step(run, beta, keep)
        enough = ENOUGH if self._p["source"] == DENSE else ENOUGH_KRYLOV
        predicted = bend(self, self._room, run, predicted, enough, beta, 0.0)
        self._p["step_curvature"] = curvature = -2.0 * (predicted + g @ v[STEP_ROW])
        if not curvature < 0.0:  # negative curvature that leads out of the box is no saddle
            run.last["concave"] = False
        return predicted

    def _trusted_length(self, run: Run) -> float:
        """Return how far the radius may be raised, which is 0 except after the first step."""
        free = self._hessian.exact and self._free_start
        return evidence.trusted_length(run.settings, run.progress, run.last) if free else 0.0


def _unheld(run: Run) -> Variables:
    return run.held != HELD if run.held.size else slice(None)


def _block(H: Array, variables: Variables) -> Array:
    return np.ascontiguousarray(H[variables][:, variables])


def _turn_inward(run: Run, g: Array, predicted: float) -> float:
    """Reverse a step along level negative curvature if more of it is then in the box."""
    v = run.vectors
    step, slope = v[STEP_ROW], float(g @ v[STEP_ROW])
    low, high = (run.box[:2] - v[X]) / v[SCALE]
    ahead, behind = (np.linalg.norm(np.clip(way, low, high)) for way in (step, -step))
    if not (behind > ahead and abs(slope) <= LEVEL * predicted):
        return predicted
    step *= -1.0
    return predicted + 2.0 * slope


def _scaled(run: Run, given: Array) -> Array:
    scale = run.vectors[SCALE]
    half = given * (0.5 * run.progress[0]["unit"]) * scale * scale[:, None]
    return half + half.T
