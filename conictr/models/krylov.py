"""A small subspace that holds the Newton step, built from Hessian products alone.

The Newton equations are solved by the limited-memory BFGS iteration with exact line searches. That
is conjugate gradients, preconditioned by all that earlier products and steps have taught the pairs
and the diagonal. The path of the iterates is kept as a few *segments*, each with its image under H.
They span the subspace, which serves every radius without another product.

All progress is in arrays, so a product that raises loses nothing. Terms are scaled. With bounds,
every vector is zero off the face, and so is every new pair of the preconditioner.
"""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array
from conictr.engine.box import FREE, HELD
from conictr.engine.state import EPS, GRADIENT, SCALE, STEP_ROW, TRIAL_GRADIENT, Run
from conictr.models.limited import LimitedModel, remember
from conictr.models.newton import choose_unit, harmless_shift
from conictr.models.pairs import descent, learn_diagonal
from conictr.objective.hessian import Hessian

SEGMENTS = 4  # even; twice as many saved nothing
SUBSPACE_ORDER = SEGMENTS + 1  # one more for negative curvature
LOOSEST, TIGHTEST = 0.3, 1e-2  # the share of the preconditioned residual that a solve leaves
SWEEPS = 5  # times n: where rounding keeps a solve from its tolerance
INDEPENDENT = 1e-12  # an eigenvalue of the unit segments' Gram matrix that is not rounding
PROBE_PRODUCTS = 100  # enough to find a curvature of about −1e-3‖H‖
PROBE_RESIDUAL = 1e-4  # a random vector's entry in a given direction is almost never below this

SOLVING, SOLVED, PROBING, PROBED = range(4)

_PROGRESS = np.dtype(
    [
        ("stage", "i8"),
        ("products", "i8"),  # in this stage
        ("segment_count", "i8"),
        ("stride", "i8"),  # products to a segment
        ("forcing", "f8"),
        ("first_residual", "f8"),  # r'B⁻¹r
        ("hessian_norm", "f8"),  # a lower bound
    ]
)


class Subspace:
    """The subspace at the present centre. Overflow in its arithmetic is silenced by the caller."""

    def __init__(self, hessian: Hessian, preconditioner: LimitedModel) -> None:
        n = preconditioner.diagonal.size
        self._hessian, self._preconditioner = hessian, preconditioner
        self._segments = np.zeros((2, SUBSPACE_ORDER, n))
        self._iterate, self._residual, self._direction = self._vectors = np.zeros((3, n))
        self._progress = np.zeros(1, _PROGRESS)
        self._p = self._progress[0]
        self._p["forcing"] = LOOSEST
        self._stopped: NDArray[np.bool_] | None = None

    @property
    def stage(self) -> int:
        """SOLVING or PROBING while products are due, and then SOLVED or PROBED."""
        return int(self._p["stage"])

    @property
    def failed(self) -> bool:
        """Whether a solve has ended with no direction, because a product was not finite."""
        return bool(self._p["stage"] == SOLVED and self._p["segment_count"] == 0)

    def memory(self) -> dict[str, Array]:
        """Return the arrays that hold all it knows."""
        progress = {name: self._progress[name] for name in _PROGRESS.names or ()}
        return progress | {"segments": self._segments, "krylov_vectors": self._vectors}

    def on_smaller_face(self, run: Run) -> "Subspace":
        """Return a subspace without the STOPPED variables. This one learns nothing from it."""
        other = Subspace(self._hessian, copy.deepcopy(self._preconditioner))
        other._stopped = run.held != FREE
        return other

    def begin_solve(self, run: Run, g: Array, needed: bool) -> None:
        """Empty the subspace for a new centre, and start on the Newton equations if `needed`."""
        p = self._p
        p["products"], p["segment_count"], p["stride"], p["hessian_norm"] = 0, 0, 1, 0.0
        self._iterate[:], self._residual[:] = 0.0, g
        p["first_residual"] = self._precondition(run)
        p["stage"] = SOLVING if needed and p["first_residual"] > 0.0 else SOLVED

    def begin_probe(self, run: Run) -> None:
        """Start a search for the negative curvature that the gradient gives no sign of.

        It is plain conjugate gradients on a random right-hand side. They cannot reduce its part
        along a negative eigenvector, so they either meet negative curvature or fail to converge.
        """
        self._residual[:] = np.random.default_rng(0).standard_normal(self._residual.size)
        self._keep_to_face(run, self._residual)
        self._direction[:] = -self._residual
        self._p["stage"], self._p["products"] = PROBING if self._residual.any() else PROBED, 0

    def grow(self, run: Run, radius: float) -> None:
        """Take the products that are due. A solve ends if it leaves this radius."""
        while self.stage in (SOLVING, PROBING):
            product = self._hessian.product(run, self._direction * run.vectors[SCALE])
            with np.errstate(all="ignore"):
                self._advance(run, product, radius)

    def _advance(self, run: Run, product: Array, radius: float) -> None:
        p, direction = self._p, self._direction
        if p["products"] == 0:
            choose_unit(run, product)
        image = product * run.progress[0]["unit"] * run.vectors[SCALE]
        self._keep_to_face(run, image)
        curvature, square = direction @ image, direction @ direction
        p["products"] += 1
        if not math.isfinite(curvature):
            p["stage"] += 1
            return
        p["hessian_norm"] = max(p["hessian_norm"], np.abs(image).max() / np.abs(direction).max())
        if p["stage"] == SOLVING and curvature > 0.0:
            going = self._solve(run, image, curvature, radius)
        elif p["stage"] == PROBING and curvature > 0.0:
            going = self._probe(image, curvature)
        else:
            going = False
            self._take_concave(run, image, curvature / square)
        if not going:
            p["stage"] += 1

    def project(self) -> tuple[Array, Array]:
        """Return orthonormal rows that span the subspace, and H in that basis."""
        d, y = self._segments[:, : self._p["segment_count"]]
        gram = d @ d.T
        unit = 1.0 / np.sqrt(gram.diagonal())
        values, vectors = np.linalg.eigh(np.nan_to_num(unit * gram * unit[:, None], posinf=0.0))
        kept = values > INDEPENDENT
        change = (vectors[:, kept] / np.sqrt(values[kept])).T * unit
        basis = change @ d
        H = basis @ y.T @ change.T
        return basis, 0.5 * (H + H.T)

    def learn(self, run: Run, curvature: float) -> None:
        """Learn from an accepted step s, for which the Hessian gave s'Hs as `curvature`."""
        s, v = run.last[0], run.vectors
        change = v[TRIAL_GRADIENT] - v[GRADIENT]
        if run.held.size:
            change[(run.held != FREE) & (v[STEP_ROW] == 0.0)] = 0.0
        self._remember(v[STEP_ROW], change)
        # It does not pay to solve the equations more exactly than they describe f.
        error = abs((s["trial_slope"] - s["slope"] - curvature) / s["slope"])
        self._p["forcing"] = max(math.sqrt(error), TIGHTEST) if error < LOOSEST**2 else LOOSEST

    def _keep_to_face(self, run: Run, x: Array) -> None:
        if run.held.size:
            x[run.held == HELD if self._stopped is None else self._stopped] = 0.0

    def _precondition(self, run: Run) -> float:
        """Set the direction to −B⁻¹r, and return r'B⁻¹r."""
        pairs, inner, count, diagonal, work = self._preconditioner[:5]
        descent(pairs, inner, count, diagonal, self._residual, self._direction, work)
        self._keep_to_face(run, self._direction)
        return -float(self._residual @ self._direction)

    def _remember(self, d: Array, y: Array) -> None:
        if remember(self._preconditioner, d, y):
            learn_diagonal(self._preconditioner.diagonal, d, y)

    def _solve(self, run: Run, image: Array, curvature: float, radius: float) -> bool:
        """Go to the least point along the direction, and say whether to go on."""
        p = self._p
        length = -(self._residual @ self._direction) / curvature
        if not length * np.linalg.norm(self._direction) < radius / EPS:
            self._append(self._direction, image)  # as good as flat, and the step might overflow
            return False
        d, y = length * self._direction, length * image
        self._iterate += d
        self._residual += y
        self._remember(d, y)
        self._extend_path(d, y)
        if self._iterate @ self._iterate > radius * radius or p["products"] >= SWEEPS * d.size:
            return False
        return bool(self._precondition(run) > p["forcing"] ** 2 * p["first_residual"])

    def _probe(self, image: Array, curvature: float) -> bool:
        """Take a step of conjugate gradients, and say whether to go on."""
        before = self._residual @ self._residual
        self._residual += before / curvature * image
        after = self._residual @ self._residual
        self._direction *= after / before
        self._direction -= self._residual
        most = min(PROBE_PRODUCTS, SWEEPS * image.size)
        return bool(PROBE_RESIDUAL**2 < after < math.inf and self._p["products"] < most)

    def _take_concave(self, run: Run, image: Array, curvature: float) -> None:
        """Add the direction, whose Rayleigh quotient is not positive, unless that is harmless."""
        p, norm = self._p, self._p["hessian_norm"]
        harmless = harmless_shift(run.progress[0]["gradient_norm"] / norm) * norm
        concave = curvature < -harmless
        if concave or (p["stage"] == SOLVING and not (harmless and p["segment_count"])):
            self._append(self._direction, image)
        if concave and self._stopped is None:
            run.last["concave"] = self._hessian.exact
        if concave:
            p["stage"] = PROBING  # there is nothing left to search for

    def _append(self, d: Array, y: Array) -> None:
        row = min(self._p["segment_count"], SEGMENTS)
        self._segments[0, row], self._segments[1, row] = d, y
        self._p["segment_count"] = row + 1

    def _extend_path(self, d: Array, y: Array) -> None:
        """Add a move to the last segment, or begin another. Neighbours merge to make room."""
        p, segments = self._p, self._segments
        if (p["products"] - 1) % p["stride"]:
            segments[0, p["segment_count"] - 1] += d
            segments[1, p["segment_count"] - 1] += y
            return
        if p["segment_count"] == SEGMENTS:
            for k in range(SEGMENTS // 2):
                segments[:, k] = segments[:, 2 * k] + segments[:, 2 * k + 1]
            p["segment_count"], p["stride"] = SEGMENTS // 2, 2 * p["stride"]
        self._append(d, y)
