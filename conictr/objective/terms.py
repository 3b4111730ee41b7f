"""Turn the terms and the Jacobians that users return into float64, or say what is wrong."""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from conictr._jit import Array
from conictr._masks import unmasked
from conictr.engine.state import EPS
from conictr.objective.checks import real_array, scalar

KINDS = ("squares", "likelihood")
_FLOAT = np.dtype(np.float64)
_NAMES = {"squares": "residuals", "likelihood": "negative log-likelihoods of the observations"}


def term_vector(returned: Any, kind: str, m: int | None, imaginary: bool = False) -> Any:
    """Return what `fun` gave as a vector, which may share its memory. m is its length so far.

    After the first call, a lone NaN or inf stands for a point outside the domain.
    """
    plain = type(returned) is np.ndarray and returned.dtype is _FLOAT and not imaginary
    if plain and returned.shape == (m,):
        return returned
    if isinstance(returned, tuple) and len(returned) == 2 and np.ndim(returned[1]) == 2:
        raise ValueError(f"`fun` must return its {_NAMES[kind]}, not a pair: pass `jac=True`.")
    terms = _complex(returned) if imaginary else _real(returned, kind)
    if terms.ndim == 0 and m is not None and (m == 1 or not np.isfinite(terms)):
        return np.full(m, terms)
    if terms.ndim == 0:
        raise ValueError(
            f"With terms={kind!r}, `fun` must return an array of {_NAMES[kind]}, but it returned "
            f"the scalar {returned!r:.60}. Leave out the sum, or leave out `terms`."
        )
    if terms.size == 0:
        raise ValueError(
            f"`fun` must return at least one of its {_NAMES[kind]}, but returned none."
        )
    if m is not None and terms.size != m:
        raise ValueError(
            f"`fun` returned {m:,} terms at x0 and {terms.size:,} now. Their number must not "
            "change: keep those that do not apply, as zeros."
        )
    return terms.reshape(-1)


def _real(returned: Any, kind: str) -> Array:
    try:
        return real_array("What `fun` returns", returned)
    except ValueError as error:
        if kind == "squares" and "complex" in str(error):
            advice = "Return the real and the imaginary parts, as r.view(float) does."
            raise ValueError(f"{error} {advice}") from None
        raise


def _complex(returned: Any) -> Any:
    terms = np.asarray(unmasked(returned))
    if terms.dtype.kind != "c" and not np.isnan(real_array("What `fun` returns", terms)).any():
        raise ValueError("The complex step needs `fun` to return complex terms at a complex x.")
    return terms if terms.dtype.kind == "c" else terms * complex(np.nan, np.nan)


def sum_of(returned: Any, kind: str | None) -> float:
    """Return f, from what `fun` gave in a run with this kind of terms or with none."""
    if kind is None:
        return scalar(returned)
    terms = term_vector(returned, kind, None)
    with np.errstate(all="ignore"):
        return float(terms @ terms if kind == "squares" else terms.sum())


def precision_of(returned: Any) -> float:
    """Return the relative precision of the type that the terms came in."""
    kind = np.asarray(unmasked(returned)).dtype
    return max(float(np.finfo(kind).eps), EPS) if kind.kind == "f" else EPS


def checked_jacobian(given: Any, m: int, n: int) -> Any:
    """Return an array, a sparse matrix or an operator of shape (m, n), which may share memory."""
    if type(given) is np.ndarray and given.dtype is _FLOAT and given.shape == (m, n):
        return given
    name = "The Jacobian (`jac`)"
    if not (isinstance(given, LinearOperator) or scipy.sparse.issparse(given)):
        given = real_array(name, given)
        # Terms in several dimensions are flattened, and one term or variable needs no dimension.
        if given.size == m * n and (min(m, n) == 1 or (given.ndim > 2 and given.shape[-1] == n)):
            given = given.reshape(m, n)
    elif given.dtype is not None and given.dtype.kind == "c":
        raise ValueError(f"{name} must be of real numbers, not complex ones.")
    if given.shape != (m, n):
        advice = {
            (n, m): " Transpose it.",
            (n,): " With `terms` it has a row for each term, and is not the gradient of their sum.",
        }
        raise ValueError(
            f"{name} has shape {given.shape}, but {m:,} terms in {n:,} variables need {(m, n)}."
            + advice.get(given.shape, "")
        )
    return given


def write_columns(jacobian: Any, out: Array) -> None:
    """Write a checked Jacobian's columns to the rows of `out`."""
    if isinstance(jacobian, np.ndarray):
        out[...] = jacobian.T
    elif scipy.sparse.issparse(jacobian):
        scipy.sparse.csc_array(jacobian, dtype=float).toarray(out=out.T)
    else:
        for i, column in enumerate(out):
            image = jacobian.matvec(np.eye(1, len(out), i)[0])
            column[:] = real_array("The Jacobian (`jac`) times a vector", image)
