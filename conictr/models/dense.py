"""The dense quasi-Newton model: B = R'R, kept positive definite and updated in O(n²)."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotri

from conictr._blas import assign, axpy, dot, fill
from conictr._jit import Array, jitable, kernel
from conictr.models import cholesky
from conictr.models.horizon import fit_horizon
from conictr.models.subspace import extend, interior_step, projected_step, step_workspace
from conictr.state import GRADIENT, HORIZON, SCALE, STEP_ROW, Run, State

REBUILT = 15
DEFINITE = 1e-12
SKEW = 1e-8
DAMPED = 0.2
DIRECTIONS = 3


class DenseModel(NamedTuple):
    """The arrays of one run."""

    factor: Array
    pairs: Array
    count: Array
    rows: Array
    work: Array
    conic: bool
    rank_one: bool

    def reset(self, run: Run) -> None:
        _reset(run.state, self.factor, self.count)

    def prepare(self, run: Run) -> bool:
        return False

    def step(self, run: Run, beta: float, keep: float) -> float:
        return _step(run.state, run.vectors, self.factor, self.rows, self.work, beta, keep)

    def update(self, run: Run) -> None:
        _update(
            run.state,
            run.vectors,
            self.factor,
            self.pairs,
            self.count,
            self.rows,
            self.conic,
            self.rank_one,
        )

    def inverse(self, run: Run) -> Array:
        scale = run.vectors[SCALE]
        upper = dpotri(self.factor)[0]
        with np.errstate(all="ignore"):
            return (upper + np.triu(upper, 1).T) * np.outer(scale, scale) * run.state[0]["unit"]

    def memory(self) -> dict[str, Array]:
        return {"factor": self.factor, "pairs": self.pairs, "count": self.count}


def new_dense(n: int, conic: bool, rank_one: bool, hess_inv0: Any) -> DenseModel:
    """Return the model for one run."""
    return DenseModel(
        np.eye(n),
        np.zeros((REBUILT, 2, n)),
        np.zeros(1),
        np.zeros((8, n)),
        step_workspace(DIRECTIONS + 2),
        conic,
        rank_one,
    )


@jitable
def _set_scalar(R: Array, curvature: float) -> None:
    for k in range(R.shape[0]):
        fill(0.0, R[k, k:])
        R[k, k] = math.sqrt(curvature)


@kernel
def _reset(state: State, R: Array, count: Array) -> None:
    s = state[0]
    count[0] = 0.0
    _set_scalar(R, 0.5 * s.gradient_norm / s.radius if s.gradient_norm > 0.0 else 1.0)


@jitable
def _absorb(R: Array, d: Array, y: Array, rank_one: bool, rows: Array) -> None:
    z, p, image, work = rows[0], rows[1], rows[2], rows[3]
    cholesky.multiply(R, d, z)
    modelled, seen = dot(z, z), dot(d, y)
    fill(0.0, image)
    for k in range(d.size):
        axpy(z[k], R[k, k:], image[k:])
    if rank_one and seen > 0.0:
        assign(1.0, y, p)
        cholesky.solve_transposed(R, p)
        axpy(-1.0, z, p)
        miss, size = dot(p, z), dot(p, p)
        if size <= 1e-28 * modelled:
            return
        rest = 1.0 + size / miss
        if abs(miss) > SKEW * math.sqrt(size * modelled) and rest > DEFINITE:
            if miss > 0.0:
                axpy(-1.0, y, image)
                assign(1.0 / math.sqrt(miss), image, image)
                cholesky.add(R, image)
            else:
                assign(1.0 / math.sqrt(-miss), p, p)
                cholesky.subtract(R, p, math.sqrt(rest), work)
            return
    share = 1.0 if seen > 1e-12 * modelled else (1.0 - DAMPED) * modelled / (modelled - seen)
    assign(1.0 - share, image, image)
    axpy(share, y, image)
    assign(1.0 / math.sqrt(share * seen + (1.0 - share) * modelled), image, image)
    assign(1.0 / math.sqrt(modelled), z, z)
    cholesky.subtract(R, z, 0.0, work)
    cholesky.add(R, image)


@kernel
def _update(
    state: State,
    v: Array,
    R: Array,
    pairs: Array,
    count: Array,
    rows: Array,
    conic: bool,
    rank_one: bool,
) -> None:
    k = int(count[0])
    count[0] += 1.0
    last = min(k, REBUILT - 1)
    d, y = pairs[last, 0], pairs[last, 1]
    fit_horizon(state[0], v, conic, d, y)
    first = last
    if k < REBUILT and dot(d, y) > 0.0:
        _set_scalar(R, math.sqrt(dot(y, y) / dot(d, d)))
        first = 0
    for j in range(first, last + 1):
        _absorb(R, pairs[j, 0], pairs[j, 1], rank_one, rows)


@kernel
def _step(
    state: State, v: Array, R: Array, rows: Array, work: Array, beta: float, keep: float
) -> float:
    g, a, w, radius = v[GRADIENT], v[HORIZON], rows[7], state[0].radius
    assign(-1.0, g, w)
    cholesky.solve_transposed(R, w)
    predicted = 0.5 * dot(w, w)
    cholesky.solve(R, w)
    if interior_step(w, a, keep, beta, radius, v[STEP_ROW]):
        return predicted
    k = 0
    for vector in (g, w, a):
        k = extend(rows, k, vector)
    half = work[: k * k].reshape(k, k)
    for i in range(k):
        cholesky.multiply(R, rows[i], rows[3 + i])
        for j in range(i + 1):
            half[i, j] = half[j, i] = 0.5 * dot(rows[3 + i], rows[3 + j])
    return projected_step(rows[:k], half, g, a, keep, beta, radius, v[STEP_ROW], work[k * k :])
