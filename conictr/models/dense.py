"""The default quasi-Newton model: B = R'R, kept positive definite and updated in O(n²).

B starts as a diagonal, which stands for all the directions not yet explored. The first guess of it
is poor. So the early pairs also teach the diagonal, and whenever the newest shows quite another
curvature, B is rebuilt from that diagonal and all the pairs so far.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.models import cholesky
from conictr.models.horizon import fit_horizon
from conictr.models.matrices import first_curvature, in_user_units
from conictr.models.pairs import learn_diagonal, weighted_squares
from conictr.models.secant import absorb
from conictr.models.subspace import extend, interior_step, project, projected_step, step_workspace
from conictr.state import GRADIENT, HORIZON, SCALE, STEP_ROW, Run, State, noise_band

REBUILT_PAIRS = 30  # B may be rebuilt until it has taken this many pairs
OUTDATED = 2.0  # the factor by which the newest curvature must differ to pay for a rebuild
DIRECTIONS = 3  # of a step's subspace: g, B⁻¹g and a

# Entries of `DenseModel.scalars`.
UPDATES, BASE, UNIT, F_BEGIN = range(4)


class DenseModel(NamedTuple):
    """The arrays of one run."""

    factor: Array  # R
    pairs: Array  # the first pairs (d, y)
    diagonal: Array  # that they have taught
    scalars: Array  # the pairs' number, the curvature at the last rebuild, unit and f at the reset
    scale: Array  # at the reset
    retired: Array  # R in the user's units, of the last model that lowered f before a reset
    rows: Array
    work: Array
    conic: bool
    rank_one: bool

    def reset(self, run: Run) -> None:
        R, _, diagonal, scalars, scale, retired, _, _, _, _ = self
        _reset(run.state, run.vectors, R, diagonal, scalars, scale, retired)

    def prepare(self, run: Run) -> bool:
        return False

    def step(self, run: Run, beta: float, keep: float) -> float:
        v, rows, work = run.vectors, self.rows, self.work
        k, predicted, radius = _begin_step(run.state, v, self.factor, rows, work, beta, keep)
        return projected_step(v, rows, k, beta, radius, work) if k else predicted

    def update(self, run: Run) -> None:
        R, pairs, diagonal, scalars, _, _, rows, _, conic, rank_one = self
        _update(run.state, run.vectors, R, pairs, diagonal, scalars, rows, conic, rank_one)

    def adopt(self, factor: Array) -> None:
        """Go on from B = R'R."""
        self.factor[:] = factor
        self.scalars[UPDATES] = REBUILT_PAIRS

    def inverse(self, run: Run) -> Array:
        # A restart that only confirms the answer has learnt less than the model that found it.
        if self.retired[0, 0] != 0.0 and not _has_gained(run.state, self.scalars):
            return in_user_units(dtrtri(self.retired)[0], np.ones(self.scale.size), 1.0)
        return in_user_units(dtrtri(self.factor)[0], self.scale, self.scalars[UNIT])

    def memory(self) -> dict[str, Array]:
        return {
            "factor": self.factor,
            "pairs": self.pairs,
            "diagonal": self.diagonal,
            "scalars": self.scalars,
            "scale": self.scale,
            "retired_factor": self.retired,
        }


def new_dense(n: int, conic: bool, rank_one: bool) -> DenseModel:
    """Return the model for one run: SR1 else BFGS if `rank_one`, and otherwise BFGS."""
    return DenseModel(
        factor=np.eye(n),
        pairs=np.zeros((REBUILT_PAIRS, 2, n)),
        diagonal=np.ones(n),
        scalars=np.array([0.0, 0.0, 1.0, 0.0]),
        scale=np.ones(n),
        retired=np.zeros((n, n)),
        rows=np.zeros((2 * DIRECTIONS + 1, n)),
        work=step_workspace(DIRECTIONS),
        conic=conic,
        rank_one=rank_one,
    )


@kernel
def _has_gained(state: State, scalars: Array) -> bool:
    return state[0].f < scalars[F_BEGIN] - noise_band(state[0])


@jitable
def _set_diagonal(R: Array, size: float, diagonal: Array) -> None:
    for k in range(R.shape[0]):
        fill(0.0, R[k, k:])
        R[k, k] = math.sqrt(size * diagonal[k])


@kernel
def _reset(
    state: State, v: Array, R: Array, diagonal: Array, scalars: Array, scale: Array, retired: Array
) -> None:
    s = state[0]
    if s.nit == 0:
        retired[0, 0] = 0.0
    elif _has_gained(state, scalars):
        for k in range(scale.size):
            for j in range(k, scale.size):
                retired[k, j] = R[k, j] / math.sqrt(scalars[UNIT]) / scale[j]
    scalars[UPDATES], scalars[BASE], scalars[UNIT], scalars[F_BEGIN] = 0.0, 0.0, s.unit, s.f
    assign(1.0, v[SCALE], scale)
    fill(1.0, diagonal)
    _set_diagonal(R, first_curvature(s), diagonal)


@kernel
def _update(
    state: State,
    v: Array,
    R: Array,
    pairs: Array,
    diagonal: Array,
    scalars: Array,
    rows: Array,
    conic: bool,
    rank_one: bool,
) -> None:
    early = scalars[UPDATES] < REBUILT_PAIRS
    first = last = int(scalars[UPDATES]) if early else 0
    scalars[UPDATES] += 1.0
    d, y = pairs[last, 0], pairs[last, 1]
    fit_horizon(state[0], v, conic, d, y)
    if early and dot(d, y) > 0.0:
        if scalars[BASE] > 0.0:
            learn_diagonal(diagonal, d, y)
        curvature = math.sqrt(dot(y, y) / dot(d, d))
        if not scalars[BASE] / OUTDATED <= curvature <= scalars[BASE] * OUTDATED:
            _, modelled, inverse = weighted_squares(diagonal, d, y)
            size = math.sqrt(inverse / modelled)  # between what d and what y would give
            if 0.0 < size < math.inf:
                scalars[BASE], first = curvature, 0
                _set_diagonal(R, size, diagonal)
    for k in range(first, last + 1):
        absorb(R, pairs[k, 0], pairs[k, 1], rank_one, rows)


@kernel
def _begin_step(
    state: State, v: Array, R: Array, rows: Array, work: Array, beta: float, keep: float
) -> tuple[int, float, float]:
    """Take the interior step, or else project the subproblem on k > 0 directions.

    Returns k, the interior step's predicted fall, and the radius.
    """
    s = state[0]
    g, a, w = v[GRADIENT], v[HORIZON], rows[2 * DIRECTIONS]
    assign(-1.0, g, w)
    cholesky.solve_transposed(R, w)
    predicted = 0.5 * dot(w, w)
    cholesky.solve(R, w)
    if interior_step(w, a, keep, beta, s.radius, v[STEP_ROW]):
        return 0, predicted, s.radius
    k = 0
    for vector in (g, w, a):
        k = extend(rows, k, vector)
    images = rows[DIRECTIONS:]
    for i in range(k):
        cholesky.multiply(R, rows[i], images[i])
    project(rows[:k], images, images, g, a, keep, work)
    return k, 0.0, s.radius
