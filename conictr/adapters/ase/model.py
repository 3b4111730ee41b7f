"""The conic model of an energy surface: a guessed Hessian, updated by BFGS along a path.

The horizon and the pairs are those of `models.horizon`, and the step that of `models.limited`.
Here the matrix that the updates start from is sparse and changes as the atoms move, so the model
is built anew from the path at each step.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import cg

from conictr._jit import Array

LEAST_GAMMA, MOST_GAMMA = 0.25, 2.0  # a fit outside these says more of the step than of the surface
BETA = 0.1  # a step keeps 1 − a's at least this
FLAT = 1e-10  # a slope that changes by less than this share has shown no curvature
DAMPED = 0.2  # the share by which it is then taken to change, so that steps grow fivefold
ANHARMONIC = 1.0  # Å: over a move d, a bond's cubic term is about d/this of its quadratic one
SIZING_PAIRS = 3  # the newest, which set the size of the guessed Hessian
SOLVED = 1e-8  # the residual of a solve with it, far below what the guess is worth


class Point(NamedTuple):
    """The outcome of one force call. The energy is NaN if the calculator has none."""

    x: Array
    energy: float
    gradient: Array


class Pair(NamedTuple):
    """The secant equation B d = y of one step, and the horizon at its end."""

    d: Array
    y: Array
    horizon: Array


def longest(step: Array) -> float:
    """Return how far the atom goes that goes farthest."""
    return float(np.linalg.norm(step.reshape(-1, 3), axis=1).max())


def fall(start: Point, end: Point) -> float:
    """Return the fall in energy between two points, as far as the forces bear it out.

    The slopes at the two ends give it but for the cubic term. Energies that differ from that by
    more than such a term can be are noisy, or belong to other forces.
    """
    d = end.x - start.x
    before, after = float(start.gradient @ d), float(end.gradient @ d)
    by_slopes, by_energies = -0.5 * (before + after), start.energy - end.energy
    cubic = longest(d) / ANHARMONIC * abs(after - before)
    return by_energies if abs(by_energies - by_slopes) <= cubic else by_slopes


def conic_step(
    path: Sequence[Point], here: Point, guess: sparse.csr_array, radius: float, share: float
) -> tuple[Array, float]:
    """Return the model's step from `here`, and the fall that it predicts.

    The step goes at most `share` of the way to the model's minimizer, and no atom past `radius`.
    """
    pairs = [pair for ends in pairwise(path) if (pair := _pair(*ends)) is not None]
    moving = np.any([point.gradient != 0.0 for point in (*path, here)], axis=0)
    w = _descent(pairs, _solver(guess, moving), here.gradient)
    tilt = float(pairs[-1].horizon @ w) if pairs and np.array_equal(here.x, path[-1].x) else 0.0
    # The largest t ≤ share for which s = tw/(1 + t a'w) is within the radius and has 1 − a's ≥ β.
    t = 1.0 / max(1.0 / share, longest(w) / radius - tilt, tilt * BETA / (1.0 - BETA))
    return t / (1.0 + t * tilt) * w, -float(here.gradient @ w) * t * (1.0 - 0.5 * t)


def _pair(start: Point, end: Point) -> Pair | None:
    """Fit the horizon to a step. Return None if the step says nothing of the curvature."""
    d = end.x - start.x
    before, after, df = float(start.gradient @ d), float(end.gradient @ d), fall(start, end)
    gamma, horizon, radicand = 1.0, np.zeros_like(d), df * df - before * after
    if radicand > 0.0 and before < min(after, 0.0):
        gamma = min(max((df + math.sqrt(radicand)) / -before, LEAST_GAMMA), MOST_GAMMA)
        horizon = (gamma - 1.0) / before * start.gradient
    y = gamma * end.gradient - gamma**3 * start.gradient
    if not d @ y > FLAT * abs(before):
        y = math.copysign(DAMPED, before) * start.gradient
    return Pair(d, y, horizon) if d @ y > 0.0 else None


def _solver(guess: sparse.csr_array, moving: NDArray[np.bool_]) -> Callable[[Array], Array]:
    """Return a solve with the guess, in which coordinates that never felt a force stay fixed."""
    block = guess[moving][:, moving]
    jacobi = sparse.diags_array(1.0 / block.diagonal())

    def solve(vector: Array) -> Array:
        solution = np.zeros_like(vector)
        solution[moving] = cg(block, vector[moving], rtol=SOLVED, M=jacobi)[0]
        return solution

    return solve


def _descent(pairs: Sequence[Pair], solve: Callable[[Array], Array], gradient: Array) -> Array:
    """Return −B⁻¹g, by the two-loop recursion."""
    w, factors = -gradient, []
    for d, y, _ in reversed(pairs):
        factors.append((d @ w) / (d @ y))
        w -= factors[-1] * y
    w = solve(w)
    if pairs:
        sizes = [(y @ solve(y)) / (d @ y) for d, y, _ in pairs[-SIZING_PAIRS:]]
        w /= np.exp(np.log(sizes).mean())
    for d, y, _ in pairs:
        w += (factors.pop() - (y @ w) / (d @ y)) * d
    return w
