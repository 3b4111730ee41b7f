"""`minimize_many`: check the call, and choose where the problems are solved."""

import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from conictr.many.batch import Advance, Batch, Rows, ignore
from conictr.many.executors import solve_on, solve_on_processes
from conictr.many.local import can_compile, solve_here
from conictr.many.result import ManyResult
from conictr.objective.checks import real_array
from conictr.objective.gateway import Objective
from conictr.objective.workers import cores
from conictr.options import merge_options, parse_options
from conictr.result import active_mask
from conictr.watch.display import progress_bar

_ONE_RUN_ONLY = ("checkpoint", "history", "return_all", "disp", "callback", "constraints")


def minimize_many(
    fun: Callable[..., Any],
    starts: ArrayLike,
    args: Any = (),
    *,
    row_args: Any = (),
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    workers: int | None = None,
    executor: Any = None,
    chunksize: int | None = None,
    options: Mapping[str, Any] | None = None,
    **more: Any,
) -> ManyResult:
    """Solve one problem for each row of `starts`: a multistart, or one fit for each row of data.

    Every row gets the answer that `minimize` would give. If `fun` and `jac` are compiled with
    ``numba.njit``, the whole solve runs compiled, on threads. A problem that fails or raises is
    reported in its row, and the others go on.

    Parameters
    ----------
    fun : callable
        The objective. Problem i calls ``fun(x, *args, *(a[i] for a in row_args))``.
    starts : array_like, shape (m, n)
        One start for each problem.
    args : tuple, optional
        Extra arguments that all the problems share.
    row_args : tuple, optional
        Extra arguments with one entry for each problem: arrays or lists of length m.
    jac, hess, hessp : optional
        As for `minimize`. They get the same arguments as `fun`.
    bounds : Bounds or sequence of (low, high), optional
        As for `minimize`: one box for all the problems.
    workers : int, optional
        The number of threads for a compiled solve, by default one for each core. For any other,
        the number of processes; by default it runs in this one. -1 uses every core.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to solve the problems, in place of `workers`. It is left open.
    chunksize : int, optional
        The number of problems in each task for an executor or a process.
    options : dict, optional
        The options of `minimize`; each also works as a keyword. Limits hold for each problem, and
        `progress` counts problems. `callback`, `checkpoint`, `history`, `return_all` and `disp` are
        refused. With `terms` and `measure_hessian`, each row has its ``cov`` and ``robust_cov``.

    Returns
    -------
    ManyResult
        Arrays in the order of `starts`, such as ``x``, ``fun`` and ``success``, and the ``best``.

    Examples
    --------
    >>> def fun(x, target):
    ...     return (x[0] - target) ** 2
    >>> minimize_many(fun, np.zeros((3, 1)), row_args=([1.0, 2.0, 3.0],)).x.round(4).ravel()
    array([1., 2., 3.])
    """
    objective, rows = Objective(fun, jac, args), _rows(starts, row_args)
    given = {
        "finite_diff_scheme": objective.scheme,
        "bounds": bounds,
        **merge_options(options, more),
    }
    if "workers" in given:
        workers = given.pop("workers")
    for name in _ONE_RUN_ONLY:
        value = given.pop(name, None)
        if isinstance(value, np.ndarray) or value:
            raise ValueError(f"`{name}` does not apply to minimize_many.")
    _check_placement(workers, executor, chunksize)
    n = rows.starts.shape[1]
    batch = Batch(objective, hess, hessp, parse_options(given, n, stacklevel=2))
    batch.solver(np.zeros(n), objective)  # raises now what would be wrong with every row
    box = batch.options.bounds
    if box is not None:  # here, because a start is also where the objective is tried out
        rows.starts = np.where(np.isfinite(rows.starts), rows.starts.clip(*box), rows.starts)
    result = _solve(batch, rows, workers, executor, chunksize)
    if box is not None:
        if not objective.has_gradient:  # a fixed variable has no room for a difference
            result.jac[:, box[0] == box[1]] = np.nan
        result.active_mask = active_mask(result.x, result.jac, box)
    return result


def _solve(
    batch: Batch, rows: Rows, workers: int | None, executor: Any, chunksize: int | None
) -> ManyResult:
    numba = sys.modules.get("numba")
    every = cores() if numba is None else numba.config.NUMBA_NUM_THREADS
    count = every if workers is None or workers == -1 else workers
    with ExitStack() as stack:
        advance: Advance = ignore
        if batch.options.progress:
            advance = stack.enter_context(progress_bar("problems", len(rows))).update
        if workers not in (None, 1) and len(rows) and not can_compile(batch, rows):
            return solve_on_processes(min(count, len(rows)), batch, rows, chunksize, advance)
        if executor is None:
            return solve_here(batch, rows, count, advance)
        return solve_on(executor, batch, rows, chunksize, advance)


def _rows(starts: Any, row_args: Any) -> Rows:
    array = real_array("`starts`", starts)
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(
            f"`starts` must have shape (problems, variables), not {array.shape}. "
            "To start m problems at one x0, pass np.tile(x0, (m, 1))."
        )
    given = row_args if isinstance(row_args, tuple) else (row_args,)
    columns = (_column(f"`row_args[{i}]`", values, len(array)) for i, values in enumerate(given))
    return Rows(array, tuple(columns))


def _column(name: str, values: Any, m: int) -> Any:
    """Return one argument's entries in a form that is indexed by position."""
    if not isinstance(values, np.ndarray) and hasattr(values, "__array__"):
        values = np.asarray(values)  # a DataFrame would be indexed by its labels
    if not (isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) > 0):
        raise TypeError(
            f"{name} must be an array or a list with an entry for each problem, not "
            f"{values!r:.60}. Pass what the problems share in `args`."
        )
    count = values.shape[0] if hasattr(values, "shape") else len(values)
    if count != m:
        raise ValueError(f"{name} has {count} entries, but `starts` has {m} rows.")
    return values


def _check_placement(workers: Any, executor: Any, chunksize: Any) -> None:
    if not (
        workers is None or (isinstance(workers, Integral) and (workers == -1 or int(workers) > 0))
    ):
        raise ValueError(f"`workers` must be -1 or at least 1, not {workers!r:.60}.")
    if not (chunksize is None or (isinstance(chunksize, Integral) and int(chunksize) > 0)):
        raise ValueError(f"`chunksize` must be a whole number above 0, not {chunksize!r:.60}.")
    if executor is None:
        return
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            "`executor` must be a concurrent.futures.Executor or a Dask Client, "
            f"not {executor!r:.60}."
        )
    if workers is not None:
        raise ValueError("`workers` and `executor` are both given. Pass one of them.")
