"""The quick way to a measured Hessian: one round of points, along the model's own axes.

That is enough where the matrix comes out well conditioned, and its entries agree with the values.
Anything else is left to the survey. The arrays have a first dimension of problems, so that a batch
can do this for many rows at once, with the bits that each would get alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from conictr._jit import Array, jitable
from conictr.checks.axis import AIM
from conictr.checks.place import Check, Mask, Place, Round
from conictr.engine.box import is_held
from conictr.engine.sizes import size
from conictr.engine.state import SCALE, Run

LARGEST = 30  # variables: a round by values holds n³ numbers
CONDITIONED = 1e-3  # the least eigenvalue, for a unit diagonal
AGREEMENT = 1e-4  # of that eigenvalue: the error that the entries may show
SHORTEST = 1e-5  # of the sizes: the length of the axes where f is near zero
LEFT = 1e-2  # of their even parts: the fall that the Newton step may offer


class Glance(NamedTuple):
    """The points to evaluate around some centres, which have the same variables free."""

    free: Mask
    axes: Array  # of shape (problems, free variables, free variables)
    points: Array  # of shape (problems, points, variables)
    fits: Mask  # whether a problem's points are finite and in the box


@jitable
def model_curvature(run: Run, model: Any, spare: Array, out: Array) -> None:
    """Write the model's Hessian, over twice the even part that an axis is to have.

    A held variable gets a zero on the diagonal.
    """
    v, n, unit = run.vectors, spare.size, run.progress[0]["unit"]
    relief = math.inf
    for i in range(n):
        spare[i] = 0.0
    for i in range(n):
        out[i, i] = 0.0
        if not is_held(run.held, i):
            spare[i] = 1.0
            model.multiply(run, spare, out[i])
            spare[i], length = 0.0, size(v, i) / v[SCALE, i]
            relief = min(relief, out[i, i] * length * length)
    aim = max(AIM * abs(run.progress[0]["f"]) * unit, SHORTEST * SHORTEST * relief)
    for i in range(n):
        for j in range(n):
            out[i, j] = out[i, j] / (2.0 * aim) / v[SCALE, i] / v[SCALE, j]


def plan(x: Array, curvature: Array, free: Mask, box: Array, differenced: bool) -> Glance:
    """Lay out the axes along which `model_curvature` is the identity."""
    matrix, k = curvature[:, free][:, :, free], int(free.sum())
    roots = np.sqrt(np.diagonal(matrix, axis1=1, axis2=2))[:, None]
    matrix = matrix / roots / roots.swapaxes(1, 2)
    fits: Any = np.isfinite(matrix).all(axis=(1, 2))
    values, turn = np.linalg.eigh(np.where(fits[:, None, None], matrix, np.eye(k)))
    axes = (turn / np.sqrt(values)[:, None]).swapaxes(1, 2) / roots
    weights = np.eye(k)
    if differenced:  # at half the way along each axis, and along each pair of them
        rows, columns = np.tril_indices(k, -1)
        weights = np.vstack([weights, 0.5 * weights, 0.5 * (weights[rows] + weights[columns])])
    points = np.repeat(x[:, None], 2 * len(weights), axis=1)
    points[:, :, free] += np.vstack([weights, -weights]) @ axes
    inside = (box[0] <= points) & (points <= box[1]) if box.size else np.isfinite(points)
    return Glance(free, axes, points, fits & inside.all(axis=(1, 2)))


def read(
    glance: Glance, f: Array, values: Array, gradients: Array | None, content: bool | Mask
) -> tuple[Array, Array, Mask]:
    """Return the inverse Hessians, the Hessians, and which can be trusted.

    `content` says that the user has asked for few digits, so that the centres need not be least.
    """
    axes, free, k = glance.axes, glance.free, glance.axes.shape[1]
    ahead, behind = np.split(values - f[:, None], 2, axis=1)
    sums, slopes = ahead + behind, 0.5 * (ahead - behind)[:, :k]
    if gradients is None:
        halves, (rows, columns) = sums[:, k : 2 * k], np.tril_indices(k, -1)
        matrix = 4.0 * halves[:, None] * np.eye(k)
        mixed = 2.0 * (sums[:, 2 * k :] - halves[:, rows] - halves[:, columns])
        matrix[:, rows, columns] = matrix[:, columns, rows] = mixed
    else:
        images = 0.5 * (gradients[:, :k] - gradients[:, k:])[:, :, free]
        matrix = images @ axes.swapaxes(1, 2)
    diagonal = np.diagonal(matrix, axis1=1, axis2=2)
    roots = np.sqrt(diagonal)[:, None]
    matrix = matrix / roots / roots.swapaxes(1, 2)
    error = np.abs(matrix - matrix.swapaxes(1, 2)).max(axis=(1, 2))
    error += np.abs(sums[:, :k] / diagonal - 1.0).max(axis=1)
    matrix = np.where(np.isfinite(error)[:, None, None], matrix + matrix.swapaxes(1, 2), np.eye(k))
    eigenvalues, turn = np.linalg.eigh(0.5 * matrix)
    mixing = (turn / np.sqrt(eigenvalues)[:, None]).swapaxes(1, 2) / roots
    offered = 0.5 * ((mixing @ slopes[:, :, None]) ** 2).sum(axis=(1, 2))
    trusted = (eigenvalues[:, 0] > CONDITIONED) & (error < AGREEMENT * eigenvalues[:, 0])
    trusted &= content | (offered < LEFT * 0.5 * diagonal.min(axis=1))
    root = np.where(trusted[:, None, None], mixing @ axes, np.eye(k))
    inverse, hessian = np.zeros((2, len(f), free.size, free.size))
    hessian[:] = math.nan
    block: Any = (slice(None), *np.ix_(free, free))
    duals = np.linalg.inv(root)
    inverse[block], hessian[block] = root.swapaxes(1, 2) @ root, duals @ duals.swapaxes(1, 2)
    return _symmetric(inverse), _symmetric(hessian), trusted


def _symmetric(matrices: Array) -> Array:
    return 0.5 * matrices + 0.5 * matrices.swapaxes(1, 2)


def glance_at(place: Place, curvature: Array, content: bool) -> Check[tuple[Array, Array] | None]:
    """Return the inverse Hessian and the Hessian of one problem, if they can be had this way."""
    free = curvature.diagonal() != 0.0
    if not free.any():
        return None
    glance = plan(place.x[None], curvature[None], free, place.box, place.differenced)
    if not glance.fits[0]:
        return None
    points = yield Round(list(glance.points[0]), not place.differenced)
    values = np.array([[point.f for point in points]])
    if not np.isfinite(values).all():
        return None
    gradients = None if place.differenced else np.array([[point.jac for point in points]])
    inverse, hessian, trusted = read(glance, np.array([place.f]), values, gradients, content)
    return (inverse[0], hessian[0]) if trusted[0] else None
