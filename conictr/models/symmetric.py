"""Dense models whose B may be indefinite: SR1, and a user's own update.

B is kept as a matrix beside its inverse. The step is the global solution of the subproblem: on the
whole space for few variables, and otherwise on B⁻¹g, a and a short Krylov sequence from g, which
finds negative curvature and keeps an SR1 iteration at O(n²).
"""

import math
from typing import NamedTuple

import numpy as np

from conictr._blas import axpy, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.components import ModelUpdate
from conictr.engine.box import FREE, Held
from conictr.engine.state import GRADIENT, HORIZON, SCALE, Run, State
from conictr.models.axes import completed
from conictr.models.horizon import fit_horizon
from conictr.models.matrices import first_curvature, in_user_units
from conictr.models.projection import keep_to_face
from conictr.models.subspace import extend, project, projected_step, step_workspace
from conictr.objective.checks import real_array

DIRECTIONS = 20  # of a step's subspace, which is the whole space up to this many variables
SKEW = 1e-8  # SR1 skips a correction this near to orthogonal to the step: it would be huge
ASYMMETRY = 1e-6  # of the largest entry: more than rounding leaves in a symmetric formula


class SymmetricModel(NamedTuple):
    """The SR1 model of one run."""

    curvature: Array  # B
    inverse_curvature: Array  # only a source of directions, so drift does no harm
    updates: Array  # their number
    rows: Array
    work: Array
    conic: bool

    def reset(self, run: Run) -> None:
        _reset(run.progress, self.curvature, self.inverse_curvature, self.updates)

    def prepare(self, run: Run) -> bool:
        return False

    def step(self, run: Run, beta: float, keep: float) -> float:
        return self.face_step(run, run.vectors[GRADIENT], beta, keep, 1.0)

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        B, H, v = self.curvature, self.inverse_curvature, run.vectors
        k, radius = _project(run.progress, v, run.held, g, B, H, self.rows, self.work, keep)
        return projected_step(v, self.rows, k, beta, share * radius, self.work)

    def curvature_along(self, run: Run, s: Array) -> float:
        return _multiply(self.curvature, s, self.rows[0])

    def multiply(self, run: Run, s: Array, out: Array) -> None:
        _multiply(self.curvature, s, out)

    def update(self, run: Run) -> None:
        B, H = self.curvature, self.inverse_curvature
        _fit(
            run.progress, run.last, run.vectors, run.held, B, H, self.updates, self.rows, self.conic
        )
        _rank_one(B, H, self.rows)

    def adopt(self, factor: Array) -> None:
        """Go on from B = R'R."""
        root = np.linalg.inv(factor)
        self.curvature[:], self.inverse_curvature[:] = factor.T @ factor, root @ root.T
        self.updates[0] = 1.0

    def adopt_axes(self, run: Run, axes: Array, duals: Array) -> None:
        rows, rest = completed(run, axes, duals)
        self.curvature[:], self.inverse_curvature[:] = rows.T @ rows, axes.T @ axes + np.diag(rest)
        self.updates[0] = 1.0

    def inverse(self, run: Run) -> Array:
        finite = np.isfinite(self.curvature).all()
        values, vectors = np.linalg.eigh(self.curvature if finite else np.eye(len(self.curvature)))
        values = np.maximum(np.abs(values), 1e-16 * np.abs(values).max() or 1.0)
        return in_user_units(vectors / np.sqrt(values), run.vectors[SCALE], run.progress[0]["unit"])

    def memory(self) -> dict[str, Array]:
        return {
            "curvature": self.curvature,
            "inverse_curvature": self.inverse_curvature,
            "updates": self.updates,
        }


def new_symmetric(n: int, conic: bool) -> SymmetricModel:
    """Return the SR1 model for one run."""
    order = min(n, DIRECTIONS)
    rows, work = np.zeros((2 * order + 3, n)), step_workspace(order)
    return SymmetricModel(np.eye(n), np.eye(n), np.zeros(1), rows, work, conic)


class UpdatedByUser:
    """The same model with a user's formula. Past few variables, an update costs an inversion."""

    def __init__(self, model: SymmetricModel, formula: ModelUpdate) -> None:
        self._model, self._formula = model, formula
        self.reset, self.prepare, self.step = model.reset, model.prepare, model.step
        self.adopt_axes, self.inverse, self.memory = model.adopt_axes, model.inverse, model.memory
        self.face_step, self.multiply = model.face_step, model.multiply
        self.curvature_along = model.curvature_along

    def update(self, run: Run) -> None:
        B, H, updates, rows, _, conic = self._model
        _fit(run.progress, run.last, run.vectors, run.held, B, H, updates, rows, conic)
        name = "The matrix from `model.update`"
        new = real_array(name, self._formula.update(B.copy(), rows[0].copy(), rows[1].copy()))
        if new.shape != B.shape:
            raise ValueError(f"{name} has shape {new.shape}, not {B.shape}.")
        if not np.isfinite(new).all():  # a breakdown, as most formulas have: skip the pair
            return
        if np.abs(new - new.T).max() > ASYMMETRY * np.abs(new).max():
            raise ValueError(f"{name} is not symmetric.")
        B[:] = 0.5 * new + 0.5 * new.T
        if len(B) > DIRECTIONS:
            H[:] = np.linalg.pinv(B, hermitian=True)


@jitable
def _set_scalar(B: Array, H: Array, curvature: float) -> None:
    for i in range(B.shape[0]):
        fill(0.0, B[i])
        fill(0.0, H[i])
        B[i, i], H[i, i] = curvature, 1.0 / curvature


@kernel
def _reset(progress: State, B: Array, H: Array, updates: Array) -> None:
    updates[0] = 0.0
    _set_scalar(B, H, first_curvature(progress[0]))


@kernel
def _fit(
    progress: State,
    last: State,
    v: Array,
    held: Held,
    B: Array,
    H: Array,
    updates: Array,
    rows: Array,
    conic: bool,
) -> None:
    """Fit the horizon, leave the pair in the first two rows, and size B by the first pair."""
    d, y = rows[0], rows[1]
    fit_horizon(progress, last, v, held, conic, d, y)
    curvature = math.sqrt(dot(y, y) / dot(d, d))
    if updates[0] == 0.0 and 0.0 < curvature < math.inf:
        _set_scalar(B, H, curvature)
    updates[0] += 1.0


@jitable
def _miss(matrix: Array, x: Array, target: Array, out: Array) -> float:
    """Write target − matrix·x, and return its product with x."""
    for i in range(x.size):
        out[i] = target[i] - dot(matrix[i], x)
    return dot(out, x)


@kernel
def _rank_one(B: Array, H: Array, rows: Array) -> None:
    d, y, r, w = rows[0], rows[1], rows[2], rows[3]
    along, inverse_along = _miss(B, d, y, r), _miss(H, y, d, w)
    if abs(along) > SKEW * math.sqrt(dot(r, r)) * math.sqrt(dot(d, d)):
        for i in range(d.size):
            axpy(r[i] / along, r, B[i])
            if inverse_along != 0.0:
                axpy(w[i] / inverse_along, w, H[i])


@kernel
def _multiply(matrix: Array, x: Array, out: Array) -> float:
    """Write matrix·x, and return its product with x."""
    for i in range(x.size):
        out[i] = dot(matrix[i], x)
    return dot(out, x)


@kernel
def _project(
    progress: State,
    v: Array,
    held: Held,
    g: Array,
    B: Array,
    H: Array,
    rows: Array,
    work: Array,
    keep: float,
) -> tuple[int, float]:
    """Project the subproblem on the face. Return the number of directions, and the radius."""
    a, n, order = v[HORIZON], g.size, min(g.size, DIRECTIONS)
    images, spare = rows[order : 2 * order], rows[2 * order]
    free = n
    for i in range(held.size):
        free -= held[i] != FREE
    k = 0
    if free <= order:
        order = free
        for i in range(n):
            if free == n or held[i] == FREE:
                fill(0.0, rows[k])
                rows[k, i] = 1.0
                k += 1
    else:
        _multiply(H, g, spare)
        keep_to_face(held, spare)
        k = extend(rows, extend(rows, 0, g), spare)
        if keep:
            k = extend(rows, k, a)
    done = 0
    while done < k:
        _multiply(B, rows[done], images[done])
        keep_to_face(held, images[done])
        if k < order:
            k = extend(rows, k, images[done])
        if k < order and free < n:  # H does not invert the free block of B, but it preconditions it
            _multiply(H, images[done], spare)
            keep_to_face(held, spare)
            k = extend(rows, k, spare)
        done += 1
    project(rows[:k], rows, images, g, a, keep, work)
    return k, progress[0].radius
