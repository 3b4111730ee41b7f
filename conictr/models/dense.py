"""The default quasi-Newton model: B = R'R, kept positive definite and updated in O(n²).

A dense update cannot revise the matrix that it started from, and the first guess of that is poor.
So a run *opens* with the limited-memory model, which forgets no pair yet and learns its diagonal
anew at each step. When its memory is full, R is built from that diagonal and all the pairs. A
short run thus never pays O(n²) for a step.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from conictr._blas import assign, dot, fill
from conictr._jit import Array, jitable, kernel, step_kernel
from conictr.engine.box import Held
from conictr.engine.state import GRADIENT, HORIZON, SCALE, STEP_ROW, Run, State, noise_band
from conictr.models import cholesky
from conictr.models.axes import completed, triangular
from conictr.models.compact import is_entangled
from conictr.models.horizon import fit_horizon
from conictr.models.inverse import LimitedInverse
from conictr.models.limited import LimitedModel, new_limited
from conictr.models.matrices import in_user_units
from conictr.models.ordering import Order, arrange, first_order, gather, scatter
from conictr.models.secant import absorb
from conictr.models.subspace import extend, interior_step, project, projected_step, step_workspace

# The opening's length. From 1 to 3 pairs a variable, and from 40 to 100 at most, do as well.
PAIRS_PER_VARIABLE, MOST_PAIRS = 1.5, 60
BOUNDED_PAIRS = 40  # a step on a face costs O(m²n), so bounds that matter end the opening here
DIRECTIONS = 3  # of a step's subspace: g, B⁻¹g and a

# Entries of `DenseModel.scalars`.
BUILT, UNIT, F_BEGIN = range(3)


class DenseModel(NamedTuple):
    """The arrays of one run."""

    opening: LimitedModel
    factor: Array  # R
    order: Order  # of its columns
    scalars: Array  # whether R is built, and the unit and f at the last reset
    scale: Array  # at the last reset
    retired: Array  # R in the user's units, of the last model that lowered f before a reset
    retired_order: Order
    d: Array
    y: Array
    rows: Array
    work: Array
    rank_one: bool

    def reset(self, run: Run) -> None:
        if _has_gained(run.progress, self.scalars):
            _build(self, run)
            _retire(
                self.factor, self.order, self.scalars, self.scale, self.retired, self.retired_order
            )
        _begin(run.progress, run.vectors, self.scalars, self.scale, self.retired)
        self.opening.reset(run)

    def prepare(self, run: Run) -> bool:
        return not self.scalars[BUILT] and self.opening.prepare(run)

    def step(self, run: Run, beta: float, keep: float) -> float:
        return self.face_step(run, run.vectors[GRADIENT], beta, keep, 1.0)

    def face_step(self, run: Run, g: Array, beta: float, keep: float, share: float) -> float:
        if not self.scalars[BUILT]:
            return self.opening.face_step(run, g, beta, keep, share)
        v, rows, work = run.vectors, self.rows, self.work
        k, predicted, radius = _begin_step(
            run.progress, v, run.held, g, self.factor, self.order, rows, work, beta, keep, share
        )
        return projected_step(v, rows, k, beta, radius, work) if k else predicted

    def curvature_along(self, run: Run, s: Array) -> float:
        if not self.scalars[BUILT]:
            return self.opening.curvature_along(run, s)
        return _curvature(self.factor, self.order, s, self.rows)

    def multiply(self, run: Run, s: Array, out: Array) -> None:
        if self.scalars[BUILT]:
            _multiply(self.factor, self.order, s, out, self.rows)
        else:
            self.opening.multiply(run, s, out)

    def update(self, run: Run) -> None:
        opening, held = self.opening, run.held
        if self.scalars[BUILT]:
            fit_horizon(run.progress, run.last, run.vectors, held, opening.conic, self.d, self.y)
            absorb(self.factor, self.order, self.d, self.y, self.rank_one, self.rows)
            return
        opening.update(run)
        taken = opening.taken[0]
        if taken == len(opening.inner) or (
            held.size
            and taken >= BOUNDED_PAIRS
            and is_entangled(opening.pairs, opening.taken, held)
        ):
            _build(self, run)

    def adopt(self, factor: Array) -> None:
        """Go on from B = R'R."""
        self.factor[:], self.order[:] = factor, np.arange(len(factor))
        self.scalars[BUILT] = 1.0

    def adopt_axes(self, run: Run, axes: Array, duals: Array) -> None:
        self.adopt(triangular(completed(run, axes, duals)[0]))

    def inverse(self, run: Run) -> Array:
        # A restart that only confirms the answer has learnt less than the model that found it.
        if self.retired[0, 0] != 0.0 and not _has_gained(run.progress, self.scalars):
            root = _inverse_root(self.retired, self.retired_order)
            return in_user_units(root, np.ones(self.scale.size), 1.0)
        if self.scalars[BUILT]:
            root = _inverse_root(self.factor, self.order)
            return in_user_units(root, self.scale, self.scalars[UNIT])
        return LimitedInverse(*self.opening[:4], self.scale, self.scalars[UNIT]).todense()

    def memory(self) -> dict[str, Any]:
        return self.opening.memory() | {
            "factor": self.factor,
            "scalars": self.scalars,
            "scale": self.scale,
            "order": self.order,
            "retired_factor": self.retired,
            "retired_order": self.retired_order,
        }


def new_dense(n: int, conic: bool, rank_one: bool, free_start: bool, bounded: bool) -> DenseModel:
    """Return the model for one run: SR1 else BFGS if `rank_one`, and otherwise BFGS."""
    pairs = min(max(int(PAIRS_PER_VARIABLE * n), 2), MOST_PAIRS)
    return DenseModel(
        opening=new_limited(n, pairs, conic, free_start, bounded),
        factor=cholesky.aligned_zeros(n, n),
        order=np.arange(n, dtype=np.int64),
        scalars=np.array([0.0, 1.0, 0.0]),
        scale=np.ones(n),
        retired=np.zeros((n, n)),
        retired_order=np.arange(n, dtype=np.int64),
        d=np.zeros(n),
        y=np.zeros(n),
        rows=cholesky.aligned_zeros(2 * DIRECTIONS + 1, n),
        work=step_workspace(DIRECTIONS),
        rank_one=rank_one,
    )


def _inverse_root(R: Array, order: Order) -> Array:
    root = np.empty(R.shape)
    root[order] = dtrtri(R)[0]
    return root


@jitable
def _build(model: DenseModel, run: Run) -> None:
    """End the opening, unless it has ended."""
    if not model.scalars[BUILT]:
        model.scalars[BUILT] = 1.0
        _set_diagonal(run.held, model.factor, model.order, model.opening.diagonal)
        pairs = model.opening.pairs
        for k in range(int(model.opening.taken[0])):
            absorb(model.factor, model.order, pairs[0, k], pairs[1, k], model.rank_one, model.rows)


@kernel
def _set_diagonal(held: Held, R: Array, order: Order, diagonal: Array) -> None:
    first_order(held, order)
    for k in range(diagonal.size):
        fill(0.0, R[k])
        R[k, k] = math.sqrt(diagonal[order[k]])


@kernel
def _has_gained(progress: State, scalars: Array) -> bool:
    p = progress[0]
    return p.nit > 0 and p.f < scalars[F_BEGIN] - noise_band(p)


@kernel
def _retire(
    R: Array, order: Order, scalars: Array, scale: Array, retired: Array, retired_order: Order
) -> None:
    for k in range(scale.size):
        retired_order[k] = order[k]
        for j in range(k, scale.size):
            retired[k, j] = R[k, j] / math.sqrt(scalars[UNIT]) / scale[order[j]]


@kernel
def _begin(progress: State, v: Array, scalars: Array, scale: Array, retired: Array) -> None:
    p = progress[0]
    if p.nit == 0:
        retired[0, 0] = 0.0
    scalars[BUILT], scalars[UNIT], scalars[F_BEGIN] = 0.0, p.unit, p.f
    assign(1.0, v[SCALE], scale)


@kernel
def _curvature(R: Array, order: Order, s: Array, rows: Array) -> float:
    """Return s'Bs, and leave Rs in the second row."""
    gather(order, s, rows[0])
    cholesky.multiply(R, rows[0], rows[1])
    return dot(rows[1], rows[1])


@kernel
def _multiply(R: Array, order: Order, s: Array, out: Array, rows: Array) -> None:
    _curvature(R, order, s, rows)
    cholesky.multiply_transposed(R, rows[1], rows[0])
    scatter(order, rows[0], out)


@step_kernel
def _begin_step(
    progress: State,
    v: Array,
    held: Held,
    g: Array,
    R: Array,
    order: Order,
    rows: Array,
    work: Array,
    beta: float,
    keep: float,
    share: float,
) -> tuple[int, float, float]:
    """Take the interior step, or else project the subproblem on k > 0 directions.

    Returns k, the interior step's predicted fall, and the radius.
    """
    radius, free = share * progress[0].radius, arrange(held, R, order)
    a, w, z = v[HORIZON], rows[2 * DIRECTIONS], rows[0]
    gather(order, g, z)
    assign(-1.0, z, z)
    cholesky.solve_transposed(R, z)
    fill(0.0, z[free:])
    predicted = 0.5 * dot(z, z)
    cholesky.solve(R, z)
    scatter(order, z, w)
    if interior_step(w, a, keep, beta, radius, v[STEP_ROW]):
        return 0, predicted, radius
    k = extend(rows, extend(rows, 0, g), w)
    if keep:
        k = extend(rows, k, a)
    images = rows[DIRECTIONS:]
    for i in range(k):
        gather(order, rows[i], w)
        cholesky.multiply(R, w, images[i])
    project(rows[:k], images, images, g, a, keep, work)
    return k, 0.0, radius
