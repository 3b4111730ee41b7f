"""Start a model from ``hess_inv0``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr.engine.protocol import Model
from conictr.engine.state import JAC, SCALE, Run
from conictr.models.dense import DenseModel
from conictr.models.inverse import LimitedInverse
from conictr.models.limited import LimitedModel, remember
from conictr.models.symmetric import SymmetricModel
from conictr.objective.checks import real_array, vector

EXHAUSTED = 1e-12  # a Krylov vector that keeps less of its square than this is rounding


class WarmDense:
    """A model whose dense core begins the run from a given inverse Hessian."""

    def __init__(
        self, model: Model, core: DenseModel | SymmetricModel, hess_inv0: Any, n: int
    ) -> None:
        inverse = _checked(hess_inv0, n) @ np.eye(n)
        try:
            # With H = UU' for an upper triangular U, the factor of B is U⁻¹.
            upper = scipy.linalg.cholesky((0.5 * inverse + 0.5 * inverse.T)[::-1, ::-1], lower=True)
        except ValueError as error:
            raise ValueError("`hess_inv0` must be finite and positive definite.") from error
        self._factor = scipy.linalg.solve_triangular(upper[::-1, ::-1], np.eye(n))
        self._model, self._core = model, core
        self.prepare, self.step, self.update = model.prepare, model.step, model.update
        self.adopt_axes, self.inverse, self.memory = model.adopt_axes, model.inverse, model.memory

    def reset(self, run: Run) -> None:
        self._model.reset(run)
        s = run.progress[0]
        if s["nit"] == s["restarts"] == 0:
            with np.errstate(all="ignore"):
                self._core.adopt(self._factor * (run.vectors[SCALE] * np.sqrt(s["unit"])))


class WarmLimited:
    """A model whose limited-memory core begins with what a given inverse Hessian knows."""

    def __init__(self, model: Model, core: LimitedModel, hess_inv0: Any) -> None:
        self._model, self._core = model, core
        self._given = _checked(hess_inv0, core.diagonal.size)
        self.prepare, self.step, self.update = model.prepare, model.step, model.update
        self.adopt_axes, self.inverse, self.memory = model.adopt_axes, model.inverse, model.memory

    def reset(self, run: Run) -> None:
        self._model.reset(run)
        s = run.progress[0]
        if s["nit"] == s["restarts"] == 0 and s["gradient_norm"] > 0.0:
            with np.errstate(all="ignore"):
                self._learn(run.vectors[JAC], run.vectors[SCALE], float(s["unit"]))

    def _learn(self, jac: Array, scale: Array, unit: float) -> None:
        given, model = self._given, self._core
        if isinstance(given, LimitedInverse):
            diagonal, secants = given.initial_hessian(), given.secants()
        else:
            first = jac * unit
            if isinstance(given, LinearOperator):  # its diagonal would cost n products
                diagonal = (first @ first) / (first @ _times(given, first))
            else:
                diagonal = 1.0 / given.diagonal()
            secants = _krylov_secants(given, first, len(model.inner))
        diagonal = diagonal * unit * scale * scale
        if np.all((diagonal > 0.0) & (diagonal < np.inf)):
            model.diagonal[:] = diagonal
        for d, y in secants:
            remember(model, d / scale, y * unit * scale)


def _times(inverse: Any, y: Array) -> Array:
    return vector("`hess_inv0` times a vector", inverse @ y.copy(), y.size).copy()


def _krylov_secants(inverse: Any, y: Array, most: int) -> Iterator[tuple[Array, Array]]:
    """Yield conjugate pairs with d = inverse @ y. BFGS keeps them all, the first step included."""
    pairs: list[tuple[Array, Array]] = []
    for _ in range(min(most, y.size)):
        y = y / np.abs(y).max()
        square = y @ y
        for old_d, old_y in pairs:
            y -= (old_d @ y) / (old_d @ old_y) * old_y
        if not y @ y > EXHAUSTED * square:
            return
        d = _times(inverse, y)
        if not pairs and not 0.0 < d @ y < np.inf:
            raise ValueError("`hess_inv0` must be finite and positive definite.")
        pairs.append((d, y))
        yield d, y
        y = d


def _checked(given: Any, n: int) -> Any:
    """Return `hess_inv0` as something that multiplies vectors of n numbers."""
    if not (isinstance(given, LinearOperator) or scipy.sparse.issparse(given)):
        given = np.atleast_2d(real_array("`hess_inv0`", given))
    if given.shape != (n, n):
        raise ValueError(f"`hess_inv0` has shape {given.shape}, but x needs shape {(n, n)}.")
    if isinstance(given, np.ndarray) and not (
        np.isfinite(given).all() and (given.diagonal() > 0.0).all()
    ):
        raise ValueError("`hess_inv0` must be finite and positive definite.")
    return given
