"""The subproblem from products with A alone, in a bounded number of vectors.

The problem is solved globally on a small subspace that holds e and c. The subspace then grows by
whatever could still change the answer:

- Newton's correction to the answer, while its residual is large (`correction`);
- the same for a rival: another slice e'x = p, whose best point could still turn out better;
- the leftmost eigenvector of A on the complement of e, unless it is ruled out (`leftmost`).

The last two make the answer global. Let a slice have the radius ρ, and its best point in the
subspace the multiplier μ and the residual r. If no eigenvalue lies below −μ − ε, the whole space
lowers q1 on that slice by at most 2‖r‖ρ + 4ερ². A slice is harmless if its margin over the answer,
in q1 − αq2, covers each of those terms twice.
"""

import math
from dataclasses import dataclass

import numpy as np

from conictr._jit import Array
from conictr.subproblem import direct
from conictr.subproblem.basis import decompose
from conictr.subproblem.correction import corrections
from conictr.subproblem.leftmost import NOISE, Leftmost
from conictr.subproblem.problem import Problem, Solution
from conictr.subproblem.slices import solve_slices
from conictr.subproblem.subspace import CAPACITY, Subspace

# Slices at even angles. The value has at most two dips in p, so they need not be many.
SLICES = 65
# A correction aims to cut the residual by this factor or to square it, whichever is more.
FORCING = 0.01
# The first Lanczos run: enough to converge where the eigenvalue is well separated. Later runs
# double the total, and are made only when nothing else helps.
FIRST_STEPS = 300
# The eigenvector is found this much better than the answer, whose residual includes its own.
SHARPER = 0.1
# A restart keeps this many of the lowest Ritz vectors, and as many of the slices' main directions.
KEPT = 8
# A solve takes about five rounds. One that takes this many is held up by noise in the products.
MAX_ROUNDS = 1000


@dataclass(frozen=True)
class Point:
    """The best point of a slice within the subspace: its coordinates, and its ball's multiplier."""

    y: Array
    mu: float


class Projection:
    """The problem on the subspace, and its global minimizer `answer`."""

    def __init__(self, problem: Problem, space: Subspace) -> None:
        self.kappa, self.limit = problem.kappa, problem.limit
        self.H, self.c = space.H, space.V @ problem.c
        self.basis, self.d = decompose(self.H, np.eye(1, space.size)[0])
        y, work = np.empty(space.size), np.empty(direct.VECTORS * space.size)
        self.value, mu, self.hard = direct.solve_in_basis(
            self.H, self.c, self.kappa, self.limit, 1.0, self.basis, self.d, y, work
        )
        self.answer = Point(y, mu * (1.0 - self.kappa * y[0]) ** 2)

    def slices(self) -> tuple[Array, Array, Array]:
        """Return the best points of the slices, their multipliers and their margins."""
        top = min(self.limit, 1.0)
        p = np.minimum(np.cos(np.linspace(math.pi, math.acos(top), SLICES)), top)
        Y, values, mu = solve_slices(self.H, self.c, self.kappa, self.basis, self.d, p)
        margins = (values - self.value) * (1.0 - self.kappa * p) ** 2
        # Between slices, a parabola dips by at most an eighth of its second difference.
        margins[1:-1] -= np.maximum(np.diff(margins, 2), 0.0) / 8.0
        return Y, mu, np.maximum(margins, 0.0)

    def essentials(self, rival: int) -> Array:
        """Return the coordinates of the vectors that a restart keeps."""
        Y, lowest = self.slices()[0], self.basis[1:][np.argsort(self.d)[:KEPT]]
        main = np.linalg.svd(Y, full_matrices=False)[2][:KEPT]
        return np.vstack([self.c, self.answer.y, Y[rival], lowest, main])


class Search:
    """The state of one solve. Each of its methods extends the subspace, or says it need not."""

    def __init__(self, problem: Problem, tol: float, maxiter: int) -> None:
        self.tol, self.maxiter = tol, maxiter
        self.space = Subspace(problem.A, problem.e)
        self.space.add(problem.c)
        self.space.add(self.space.AV[0])
        self.leftmost = Leftmost(self.space.multiply, self.space.V[0])
        self.has_leftmost = False  # whether the subspace holds the converged eigenvector
        self.indefinite = True  # whether A + μI may have negative curvature outside the subspace
        # A slice is harmless unless an eigenvalue lies below minus this. NaN: not yet known.
        self.cleared = np.full(SLICES, math.nan)
        self.rival = 0  # the slice last worked on

    def correct(self, projection: Projection, point: Point) -> bool:
        """Add Newton's correction to a point, unless its residual is small."""
        space, y, H, c = self.space, point.y, projection.H, projection.c
        residual = space.residual(y)
        size, radius = math.sqrt(residual @ residual), math.hypot(*y[1:])
        # The terms that the residual balances, and the rounding in it.
        half = 0.5 * (1.0 - projection.kappa * y[0])
        linear = half * math.hypot(*c[1:]) + abs(y[0]) * math.hypot(*H[0, 1:])
        scale = min(linear, half * math.hypot(*c)) + point.mu * radius
        norm = max(self.leftmost.norm, np.abs(projection.d).max(initial=0.0))
        noise = NOISE * (norm * radius + abs(y[0]) * math.hypot(*H[0]))
        enough = max(self.tol * scale, noise)
        if size <= enough:
            return False

        normals = space.V[:1]
        if point.mu > 0.0 and radius > 0.0:
            normals = np.array([space.V[0], (y[1:] / radius) @ space.V[1:]])
        target = max(size * min(FORCING, size / max(scale, size)), 0.5 * enough)
        steps = self.maxiter - space.products
        vectors = corrections(space.multiply, residual, point.mu, normals, target, steps)
        self.indefinite = len(vectors) > 1
        for vector in vectors:
            space.add(vector)
        return True

    def challenge(self, projection: Projection) -> bool:
        """Correct a rival; if there is none, look for an eigenvalue that would make one."""
        Y, mu, margins = projection.slices()
        radii = np.sqrt(np.maximum(1.0 - Y[:, 0] ** 2, NOISE))
        threats = 4.0 * self.space.residual_bounds(Y) * radii - margins
        tolerated = mu + margins / (8.0 * radii**2)
        self.cleared = np.where(threats > 0.0, self.cleared, np.fmax(self.cleared, tolerated))
        # Finish one rival before the next, or restarts could undo the work on each in turn.
        rivals = np.flatnonzero(np.isnan(self.cleared)).tolist()
        for j in sorted(rivals, key=lambda j: (j != self.rival, -threats[j])):
            self.rival = j
            if self.correct(projection, Point(Y[j], float(mu[j]))):
                return True
            self.cleared[j] = tolerated[j]
        return self.look_left(min(projection.answer.mu, self.cleared.min()))

    def look_left(self, mu: float) -> bool:
        """Go on with the search for an eigenvalue below −μ, unless that is settled."""
        leftmost, self.indefinite = self.leftmost, False
        if self.has_leftmost or leftmost.bound >= -mu:
            return False
        steps = min(max(FIRST_STEPS, leftmost.steps), self.maxiter - self.space.products)
        leftmost.advance(-float(mu), SHARPER * self.tol, steps)
        if leftmost.bound >= -mu:
            return False
        if leftmost.converged or leftmost.value < -mu:
            self.space.add(leftmost.vector())
            self.has_leftmost = leftmost.converged
            self.cleared[self.cleared < -leftmost.value] = math.nan
        return True


def solve(problem: Problem, tol: float = 1e-8, maxiter: int = 200_000) -> Solution:
    """Solve to the relative residual `tol`, or give up after about `maxiter` products."""
    n = problem.c.size
    if problem.limit <= -1.0:
        return Solution(-problem.e, False)
    if n == 1:  # e has no complement to search
        return direct.solve(problem)
    search = Search(problem, tol, maxiter)
    space, failure = search.space, ""
    for rounds in range(MAX_ROUNDS + 1):
        projection = Projection(problem, space)
        if space.size == n:
            break
        if space.products >= maxiter or rounds == MAX_ROUNDS:
            failure = f"No convergence in {space.products} products with A; x is the best found."
            break
        if space.size + 2 > CAPACITY:
            space.restart(projection.essentials(search.rival))
        elif not (
            (search.indefinite and search.look_left(projection.answer.mu))
            or search.correct(projection, projection.answer)
            or search.challenge(projection)
        ):
            break
    return Solution(projection.answer.y @ space.V, projection.hard, space.products, failure)
