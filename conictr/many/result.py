"""The results of many problems, as arrays in the order of the input."""

import operator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.reasons import Reason

COUNTS = ("nit", "nfev", "njev", "nhev")
_OPTIONAL = ("active_mask", "hess_inv", "hess", "cov", "robust_cov")
_STATUS = np.array([Reason(number).status for number in range(len(Reason))])
_MESSAGES = np.array([Reason(number).message for number in range(len(Reason))], dtype=object)


@dataclass(eq=False, repr=False)
class ManyResult:
    """What `minimize_many` returns. ``result[i]`` is row i as an ``OptimizeResult``.

    Attributes
    ----------
    x, jac : ndarray, shape (m, n)
        Each problem's answer and its gradient. After a failure, the best point that it saw.
    fun : ndarray, shape (m,)
        The values at `x`, or NaN where there is none.
    success, status, reason, message, nit, nfev, njev, nhev : ndarray, shape (m,)
        As for `minimize`, but `reason` holds the numbers of `Reason`, and `message` leaves out
        the notes on noise and on single variables.
    errors : dict of int to str
        What was raised, for each row whose reason is ``Reason.RAISED``.
    compiled : bool
        Whether the solver's loop ran compiled.
    active_mask : ndarray, shape (m, n), or None
        With bounds, as for `minimize`.
    hess_inv, hess : ndarray, shape (m, n, n), or None
        With `measure_hessian`, as for `minimize`. They are NaN in a row that has failed.
    cov, robust_cov : ndarray, shape (m, n, n), or None
        The same, with `terms` too.
    """

    x: Array
    fun: Array
    jac: Array
    reason: NDArray[np.int64]
    nit: NDArray[np.int64]
    nfev: NDArray[np.int64]
    njev: NDArray[np.int64]
    nhev: NDArray[np.int64]
    errors: dict[int, str]
    compiled: bool = False
    active_mask: NDArray[np.int64] | None = None
    hess_inv: Array | None = None
    hess: Array | None = None
    cov: Array | None = None
    robust_cov: Array | None = None

    @cached_property
    def status(self) -> NDArray[np.int64]:
        """SciPy's number for each row."""
        return _STATUS[self.reason]

    @cached_property
    def success(self) -> NDArray[np.bool_]:
        """Whether each row's `x` is a minimizer."""
        return self.status == 0

    @cached_property
    def message(self) -> NDArray[np.object_]:
        """Why each row's run ended."""
        messages = _MESSAGES[self.reason]
        for row in self.errors:
            messages[row] = self._message(row)
        return messages

    @property
    def best(self) -> OptimizeResult:
        """The row of least `fun` among those that succeeded, or if none did, among all."""
        if len(self) == 0:
            raise ValueError("There is no best row, because `starts` was empty.")
        success = self.success
        eligible = success if success.any() else ~np.isnan(self.fun)
        return self[int(np.argmin(np.where(eligible, self.fun, np.inf)))]

    def __len__(self) -> int:
        return len(self.fun)

    def __getitem__(self, index: int) -> OptimizeResult:
        row = range(len(self))[operator.index(index)]
        reason = Reason(self.reason[row])
        optional = ((name, getattr(self, name)) for name in _OPTIONAL)
        return OptimizeResult(
            message=self._message(row),
            success=reason.status == 0,
            status=reason.status,
            reason=reason,
            fun=float(self.fun[row]),
            x=self.x[row].copy(),
            jac=self.jac[row].copy(),
            **{name: int(getattr(self, name)[row]) for name in COUNTS},
            **{name: values[row].copy() for name, values in optional if values is not None},
            index=row,
        )

    def __repr__(self) -> str:
        counts = enumerate(np.bincount(self.reason))
        parts = [f"{count:,} {Reason(number).name}" for number, count in counts if count]
        if self.errors:
            parts.append(f"row {min(self.errors)} raised {self.errors[min(self.errors)]}")
        return f"<ManyResult of {len(self):,} problems: {', '.join(parts) or 'empty'}>"

    def _message(self, row: int) -> str:
        message = _MESSAGES[self.reason[row]]
        return f"{message} {self.errors[row]}" if row in self.errors else message


def unsolved(starts: Array, measured: bool = False, terms: bool = False) -> ManyResult:
    """Return a result to fill in, whose rows are at their starts and still `RUNNING`."""
    m, n = starts.shape
    reason, nit, nfev, njev, nhev = np.zeros((5, m), np.int64)
    fun, jac = np.full(m, np.nan), np.full(starts.shape, np.nan)
    result = ManyResult(starts.copy(), fun, jac, reason, nit, nfev, njev, nhev, errors={})
    if measured:
        result.hess_inv, result.hess = np.full((2, m, n, n), np.nan)
    if measured and terms:
        result.cov, result.robust_cov = np.full((2, m, n, n), np.nan)
    return result


def insert(whole: ManyResult, rows: range, part: ManyResult) -> None:
    """Copy the result of a chunk to its rows."""
    for field in fields(part):
        values: Any = getattr(part, field.name)
        if isinstance(values, np.ndarray):
            if getattr(whole, field.name) is None:
                setattr(whole, field.name, np.full((len(whole), *values.shape[1:]), np.nan))
            getattr(whole, field.name)[rows.start : rows.stop] = values
    whole.errors.update({rows[row]: error for row, error in part.errors.items()})
    whole.compiled |= part.compiled


def record_error(result: ManyResult, row: int, error: BaseException) -> None:
    """Mark a row as having raised. Only text is kept: an exception may not survive pickling."""
    result.reason[row] = Reason.RAISED
    result.errors[row] = f"{type(error).__name__}: {error}"
