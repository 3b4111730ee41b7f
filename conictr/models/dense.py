"""The default quasi-Newton model: B = R'R, kept positive definite and updated in O(n²).

A dense update cannot revise the matrix that it started from, and the first guess of that is poor.
So a run *opens* with the limited-memory model, which forgets no pair yet and learns its diagonal
anew at each step. When its memory is full, R is built from that diagonal and all the pairs. A
short run thus never pays O(n²) for a step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.engine.state import GRADIENT, HORIZON, SCALE, STEP_ROW, Run, State, noise_band
from conictr.models import cholesky
from conictr.models.horizon import fit_horizon
from conictr.models.inverse import LimitedInverse
from conictr.models.limited import LimitedModel, new_limited
from conictr.models.matrices import in_user_units
from conictr.models.secant import absorb
from conictr.models.subspace import extend, interior_step, project, projected_step, step_workspace

# The opening's length. From 1 to 3 pairs a variable, and from 40 to 100 at most, do as well.
PAIRS_PER_VARIABLE, MOST_PAIRS = 1.5, 60
DIRECTIONS = 3  # of a step's subspace: g, B⁻¹g and a

# Entries of `DenseModel.scalars`.
BUILT, UNIT, F_BEGIN = range(3)


class DenseModel(NamedTuple):
    """The arrays of one run."""

    opening: LimitedModel
    factor: Array  # R
    scalars: Array  # whether R is built, and the unit and f at the last reset
    scale: Array  # at the last reset
    retired: Array  # R in the user's units, of the last model that lowered f before a reset
    d: Array
    y: Array
    rows: Array
    work: Array
    rank_one: bool

    def reset(self, run: Run) -> None:
        if _has_gained(run.progress, self.scalars):
            _build(self)
            _retire(self.factor, self.scalars, self.scale, self.retired)
        _begin(run.progress, run.vectors, self.scalars, self.scale, self.retired)
        self.opening.reset(run)

    def prepare(self, run: Run) -> bool:
        return False

    def step(self, run: Run, beta: float, keep: float) -> float:
        if not self.scalars[BUILT]:
            return self.opening.step(run, beta, keep)
        v, rows, work = run.vectors, self.rows, self.work
        k, predicted, radius = _begin_step(run.progress, v, self.factor, rows, work, beta, keep)
        return projected_step(v, rows, k, beta, radius, work) if k else predicted

    def update(self, run: Run) -> None:
        if self.scalars[BUILT]:
            fit_horizon(run.progress, run.last, run.vectors, self.opening.conic, self.d, self.y)
            absorb(self.factor, self.d, self.y, self.rank_one, self.rows)
        else:
            self.opening.update(run)
            if self.opening.taken[0] == len(self.opening.inner):
                _build(self)

    def adopt(self, factor: Array) -> None:
        """Go on from B = R'R."""
        self.factor[:] = factor
        self.scalars[BUILT] = 1.0

    def inverse(self, run: Run) -> Array:
        # A restart that only confirms the answer has learnt less than the model that found it.
        if self.retired[0, 0] != 0.0 and not _has_gained(run.progress, self.scalars):
            return in_user_units(dtrtri(self.retired)[0], np.ones(self.scale.size), 1.0)
        if self.scalars[BUILT]:
            return in_user_units(dtrtri(self.factor)[0], self.scale, self.scalars[UNIT])
        return LimitedInverse(*self.opening[:4], self.scale, self.scalars[UNIT]).todense()

    def memory(self) -> dict[str, Array]:
        return self.opening.memory() | {
            "factor": self.factor,
            "scalars": self.scalars,
            "scale": self.scale,
            "retired_factor": self.retired,
        }


def new_dense(n: int, conic: bool, rank_one: bool, free_start: bool) -> DenseModel:
    """Return the model for one run: SR1 else BFGS if `rank_one`, and otherwise BFGS."""
    pairs = min(max(int(PAIRS_PER_VARIABLE * n), 2), MOST_PAIRS)
    return DenseModel(
        opening=new_limited(n, pairs, conic, free_start),
        factor=np.zeros((n, n)),
        scalars=np.array([0.0, 1.0, 0.0]),
        scale=np.ones(n),
        retired=np.zeros((n, n)),
        d=np.zeros(n),
        y=np.zeros(n),
        rows=np.zeros((2 * DIRECTIONS + 1, n)),
        work=step_workspace(DIRECTIONS),
        rank_one=rank_one,
    )


@jitable
def _build(model: DenseModel) -> None:
    """End the opening, unless it has ended."""
    if not model.scalars[BUILT]:
        model.scalars[BUILT] = 1.0
        _set_diagonal(model.factor, model.opening.diagonal)
        pairs = model.opening.pairs
        for k in range(int(model.opening.taken[0])):
            absorb(model.factor, pairs[0, k], pairs[1, k], model.rank_one, model.rows)


@kernel
def _set_diagonal(R: Array, diagonal: Array) -> None:
    for k in range(diagonal.size):
        fill(0.0, R[k])
        R[k, k] = math.sqrt(diagonal[k])


@kernel
def _has_gained(progress: State, scalars: Array) -> bool:
    p = progress[0]
    return p.nit > 0 and p.f < scalars[F_BEGIN] - noise_band(p)


@kernel
def _retire(R: Array, scalars: Array, scale: Array, retired: Array) -> None:
    for k in range(scale.size):
        for j in range(k, scale.size):
            retired[k, j] = R[k, j] / math.sqrt(scalars[UNIT]) / scale[j]


@kernel
def _begin(progress: State, v: Array, scalars: Array, scale: Array, retired: Array) -> None:
    p = progress[0]
    if p.nit == 0:
        retired[0, 0] = 0.0
    scalars[BUILT], scalars[UNIT], scalars[F_BEGIN] = 0.0, p.unit, p.f
    assign(1.0, v[SCALE], scale)


@kernel
def _begin_step(
    progress: State, v: Array, R: Array, rows: Array, work: Array, beta: float, keep: float
) -> tuple[int, float, float]:
    """Take the interior step, or else project the subproblem on k > 0 directions.

    Returns k, the interior step's predicted fall, and the radius.
    """
    p = progress[0]
    g, a, w = v[GRADIENT], v[HORIZON], rows[2 * DIRECTIONS]
    assign(-1.0, g, w)
    cholesky.solve_transposed(R, w)
    predicted = 0.5 * dot(w, w)
    cholesky.solve(R, w)
    if interior_step(w, a, keep, beta, p.radius, v[STEP_ROW]):
        return 0, predicted, p.radius
    k = 0
    for vector in (g, w, a):
        k = extend(rows, k, vector)
    images = rows[DIRECTIONS:]
    for i in range(k):
        cholesky.multiply(R, rows[i], images[i])
    project(rows[:k], images, images, g, a, keep, work)
    return k, 0.0, p.radius
