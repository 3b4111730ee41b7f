"""A quasi-Newton model whose subproblems go to the solver that the user has chosen."""

import numpy as np

from conictr._jit import Array
from conictr.components import StepSolver
from conictr.engine.box import FREE
from conictr.engine.protocol import Model
from conictr.engine.state import GRADIENT, HORIZON, STEP_ROW, Run
from conictr.models.dense import DenseModel
from conictr.models.limited import LimitedModel, newton_point
from conictr.models.symmetric import SymmetricModel
from conictr.step import ask_solver

INDEPENDENT = 1e-8  # the least share of a vector that is a new direction, and not rounding


Core = DenseModel | LimitedModel | SymmetricModel


class Delegated:
    """The solver gets the whole face of a dense model, and the three directions of limited memory.

    `whole` is the model itself, or that with a user's update around it.
    """

    def __init__(self, model: Core, whole: Model, solver: StepSolver) -> None:
        self._model, self._solver = model, solver
        self.reset, self.adopt_axes, self.prepare = whole.reset, whole.adopt_axes, whole.prepare
        self.update, self.inverse, self.memory = whole.update, whole.inverse, whole.memory
        self.curvature_along, self.multiply = model.curvature_along, model.multiply

    def step(self, run: Run, beta: float, keep: float) -> float:
        """Write the step on the centre's face, and return the fall that it predicts."""
        return self.face_step(run, run.vectors[GRADIENT], beta, keep, 1.0)

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        """Write the solver's step on the face, or the model's own if that is of no use."""
        v, radius = run.vectors, share * float(run.progress[0]["radius"])
        with np.errstate(all="ignore"):
            basis = self._basis(run, g, keep)
            B, image = np.empty((len(basis), len(basis))), np.empty(g.size)
            for row, direction in zip(B, basis, strict=True):
                self.multiply(run, direction, image)
                row[:] = basis @ image
            linear, horizon = basis @ g, keep * (basis @ v[HORIZON])
        answer = ask_solver(self._solver, B, linear, horizon, beta, radius)
        if answer is None:
            return self._model.face_step(run, g, beta, keep, share)
        v[STEP_ROW] = answer[0] @ basis
        return answer[1]

    def _basis(self, run: Run, g: Array, keep: float) -> Array:
        if not isinstance(self._model, LimitedModel):
            return np.eye(g.size)[run.held == FREE] if run.held.size else np.eye(g.size)
        newton_point(self._model, run, g)
        basis = np.empty((0, g.size))
        for vector in (run.vectors[STEP_ROW], g, keep * run.vectors[HORIZON]):
            row = vector / np.linalg.norm(vector)
            for _ in range(2):  # the second pass removes what the first left through rounding
                row -= (basis @ row) @ basis
            if (new := np.linalg.norm(row)) > INDEPENDENT:
                basis = np.vstack([basis, row / new])
        return basis
