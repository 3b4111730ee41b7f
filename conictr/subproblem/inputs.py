"""Checks and conversions of the caller's data. The caller's arrays are never written."""

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from conictr._jit import Array
from conictr._masks import unmasked
from conictr.subproblem.problem import Operator
from conictr.subproblem.sparse import multiplier

# Any fixed seed keeps results reproducible and leaves NumPy's global state alone.
SYMMETRY_SEED = 0x5A1A41


def as_number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return a finite real number."""
    array = _as_real(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be a single number, not an array of shape {array.shape}")
    if positive and not array.item() > 0.0:
        raise ValueError(f"{name} must be positive, not {value}")
    return array.item()


def as_vector(value: Any, name: str, n: int) -> Array:
    """Return a vector of length n from a sequence, a row or a column, dense or sparse."""
    if not scipy.sparse.issparse(value):
        value = np.atleast_1d(_as_real(value, name))
    if value.shape not in ((n,), (n, 1), (1, n)):
        raise ValueError(f"{name} must have shape ({n},) to match A, not {value.shape}")
    if scipy.sparse.issparse(value):  # in its own order, which saves a conversion
        value = _as_real(value.toarray(order="F" if value.format == "csc" else None), name)
    return value.ravel()


def as_matrix(A: Any) -> tuple[Array | Operator, int]:
    """Return a symmetric array, or an operator if A is sparse or matrix-free, and its order."""
    sparse = scipy.sparse.issparse(A)
    if not sparse and not (hasattr(A, "matvec") and hasattr(A, "shape")):
        array = _as_real(A, "A")
        n = _order(array.shape)
        # A table has a type for each column, and a list of rows has none until it is converted.
        kinds = [np.asarray(A).dtype, *getattr(A, "dtypes", ())]
        _check_symmetry(np.abs(array - array.T).max(), np.abs(array).max(), kinds)
        return _symmetric_part(array), n

    n = _order(tuple(A.shape))
    operator = _from_sparse(A) if sparse else _from_products(A, n)
    # For random u and v, u'Av − v'Au is of the size of ‖A − A'‖ and ‖Av‖ of that of ‖A‖.
    u, v = np.random.default_rng(SYMMETRY_SEED).uniform(-1.0, 1.0, (2, n))
    image = operator @ v
    defect = abs(u @ image - v @ (operator @ u))
    _check_symmetry(defect, scipy.linalg.norm(image), [getattr(A, "dtype", None)])
    return operator, n


def _as_real(value: Any, name: str) -> Array:
    try:
        array = np.asarray(unmasked(value))
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        found = "None" if value is None else array.dtype.name
        raise TypeError(f"{name} must hold real numbers, not {found}")
    array = array.astype(np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or inf")
    return array


def _order(shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"A must be a square matrix of order 1 or more, not of shape {shape}")
    return int(shape[0])


def _check_symmetry(defect: float, size: float, kinds: list[Any]) -> None:
    """Allow a defect in the lower half of the digits that A was given with."""
    single = any("float32" in str(kind).lower() for kind in kinds)  # in any library's spelling
    if defect > math.sqrt(np.finfo(np.float32 if single else np.float64).eps) * size:
        raise ValueError("A must be symmetric; (A + A.T)/2 has the same quadratic form")


def _symmetric_part(A: Array) -> Array:
    return np.ascontiguousarray(0.5 * A + 0.5 * A.T)


def _from_sparse(A: Any) -> Operator:
    matrix = A.tocsr()
    if matrix.dtype != np.float64 or not np.isfinite(matrix.data).all():
        parts = _as_real(matrix.data, "A"), matrix.indices, matrix.indptr
        matrix = scipy.sparse.csr_array(parts, shape=matrix.shape)
    return Operator(multiplier(matrix), lambda: _symmetric_part(matrix.toarray()))


def _from_products(A: Any, n: int) -> Operator:
    def product(v: Array) -> Array:
        # Copy both ways: the operator may write to its argument, return it, or reuse a buffer.
        image = _as_real(A.matvec(v.copy()), "a product with A")
        if image.size != n:
            raise ValueError(f"a product with A must have shape ({n},), not {image.shape}")
        return image.ravel()

    return Operator(product, lambda: _symmetric_part(np.array([product(v) for v in np.eye(n)])))
