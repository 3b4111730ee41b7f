"""`minimize` and `method`: SciPy's conventions in, an `OptimizeResult` out."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sized
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from conictr.engine.state import Run, X
from conictr.objective.checks import starting_point
from conictr.objective.gateway import Objective
from conictr.objective.hessian import second_derivatives
from conictr.objective.workers import Misled, Parallel, in_parallel
from conictr.options import merge_options, parse_options
from conictr.reasons import Reason
from conictr.result import answer, iterate
from conictr.solver import Solver
from conictr.terms import new_solver
from conictr.view import outward
from conictr.watch.display import Display, report


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more: Any,
) -> OptimizeResult:
    """Minimize a smooth function of one or more variables, within bounds if there are any.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args) -> float``. It may return NaN or inf outside its domain.
    x0 : array_like, shape (n,)
        The start. It is copied to float64.
    args : tuple, optional
        Extra arguments for `fun`, `jac`, `hess` and `hessp`.
    method : None
        Holds the place that it has in SciPy, so that arguments may be passed by position.
    jac : callable, bool or {'2-point', '3-point', 'cs'}, optional
        The gradient, ``jac(x, *args)``; or True if `fun` returns ``(value, gradient)``.
        By default it is found by differences.
    hess : callable, {'2-point', '3-point', 'cs'} or HessianUpdateStrategy, optional
        The Hessian, ``hess(x, *args)``: an array, a sparse matrix or a ``LinearOperator``.
    hessp : callable, optional
        The Hessian times a vector, ``hessp(x, p, *args)``. `hess` takes precedence.
    bounds : Bounds or sequence of (low, high), optional
        Bounds on the variables, with None or inf for none. `x0` is clipped to them, and no function
        is ever called outside them.
    constraints : optional
        Accepted only if empty.
    tol : float, optional
        The default of `gtol`.
    callback : callable, optional
        Called after each iteration with a copy of x, or with an ``OptimizeResult`` if its only
        parameter is named ``intermediate_result``. It may raise `StopIteration` to end the run.
    options : dict, optional
        Any of the options below. Each also works as a keyword.

    Other Parameters
    ----------------
    terms : {'squares', 'likelihood'}
        `fun` returns an array of m terms: residuals whose sum of squares is minimized, or the
        negative log-likelihoods of single observations, whose sum is. `jac` is then their
        Jacobian of shape (m, n): an array, a sparse matrix or a ``LinearOperator``.
    gtol : float
        Stop when no entry of the projected gradient exceeds this. By default the test also looks
        at the step and at the size of f, so that it holds in any units.
    norm : float
        The order of the norm in the `gtol` test. The default is inf.
    ftol, xtol : float
        Also stop when the last step and the next both lower f by less than ``ftol * max(|f|, 1)``,
        or both change each variable by less than the share `xtol`, which may be called `xrtol`.
    noise : float
        The absolute error of one value of `fun`. By default it is measured, if it shows.
    measure_hessian : bool
        Survey the answer, so that ``hess_inv`` is fit for standard errors. It adds ``hess``.
    maxiter, maxfun, max_time : float
        Limits on iterations (default ``max(200 * n, 5000)``), calls of `fun`, and seconds.
        `maxfun` may be called `maxfev`.
    x_scale : float or array_like
        The typical size of each variable. By default it is inferred.
    initial_trust_radius, max_trust_radius : float
        In units of `x_scale`, which becomes 1 if it is not given.
    conic : bool
        False fixes the horizon at zero, which makes the model quadratic.
    model : {'auto', 'sr1-bfgs', 'bfgs', 'sr1', 'l-bfgs'} or ModelUpdate
        How the curvature is learnt. 'auto' follows the size and the derivatives.
    radius_rule : {'interpolating', 'textbook'} or RadiusRule
        How the trust radius changes.
    safeguard : {'shorten', 'fixed', 'adaptive'} or Safeguard
        How steps are kept from the model's pole.
    step : {'auto', 'direct', 'krylov', 'dinkelbach', 'sdp'} or StepSolver
        What solves the subproblem of each step.
    maxcor : int
        The number of pairs that the limited-memory model keeps. The default is 10.
    hess_inv0 : array_like or LinearOperator
        A first inverse Hessian, such as the ``hess_inv`` of an earlier result.
    finite_diff_scheme : {'2-point', '3-point', 'cs'}
        The same as such a `jac`, which SciPy does not pass on to a custom method.
    eps, finite_diff_rel_step : float or array_like
        An absolute or a relative step for differences. By default steps adapt.
    workers : int or map-like callable
        Evaluates the points of differences and surveys in parallel. -1 uses every core.
    disp : bool
        Print a table of the iterations and a summary, and warn if the run does not succeed.
    progress : bool
        Show a tqdm bar that counts evaluations.
    history : bool
        Return ``history``: a dict of columns with a row for each iterate, for ``pandas.DataFrame``
        and `conictr.plot`.
    return_all : bool
        Return every iterate as ``allvecs``.
    checkpoint : str or path-like
        A file to save the run to: at intervals, at the end, and on an exception or Ctrl-C. If the
        file is there, the run resumes from it. Limits and tolerances may then differ.
    checkpoint_interval : float
        The seconds between saves. The default is 60, and 0 saves after every evaluation.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``jac``, ``hess_inv``, ``success``, ``status``, ``reason`` (a
        `Reason`), ``message``, ``nit``, ``nfev``, ``njev``; ``nhev`` and ``hess`` with a
        Hessian; and ``active_mask`` with bounds: −1 on a lower bound, 1 on an upper, else 0.
        With `terms`, also ``terms`` and ``terms_jac`` at x, and with `measure_hessian` too, the
        covariance ``cov`` and its sandwich form ``robust_cov``.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der).x.round(4)
    array([1., 1.])
    """
    if method is not None and method is not _METHOD:
        message = (
            f"`method` is {method!r:.60}, but conictr.minimize has only its own, and uses that."
        )
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    given = {"tol": tol, **merge_options(options, more)}
    return _minimize(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, given, 3)


def method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Callable[..., Any] | bool | str | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """The method to pass as ``scipy.optimize.minimize(..., method=conictr.method)``.

    It takes the options of `minimize`, and gives the same iterates.
    """
    return _minimize(fun, x0, args, jac, hess, hessp, bounds, constraints, callback, options, 4)


_METHOD = method  # which the argument of that name hides in `minimize`


def _minimize(
    fun: Any,
    x0: Any,
    args: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    bounds: Any,
    constraints: Any,
    callback: Any,
    given: dict[str, Any],
    stacklevel: int,
) -> OptimizeResult:
    objective = Objective(fun, jac, args)
    x = starting_point(x0)
    _refuse_constraints(constraints)
    notify = _adapt_callback(callback)
    given = {"finite_diff_scheme": objective.scheme, "bounds": bounds, **given}
    options = parse_options(given, x.size, stacklevel)
    second = second_derivatives(hess, hessp, x.size, objective)
    solver = new_solver(x, options, not objective.has_gradient, second, objective)
    try:
        with ExitStack() as stack:
            if options.checkpoint is not None:
                from conictr.checkpoint.keeper import keeping  # few runs need it

                stack.enter_context(keeping(options.checkpoint, solver, x, objective))
            if options.disp or options.progress:
                display = stack.enter_context(closing(Display(options, solver.nfev)))
                solver.observers.append(display.observe)
            run_to_end(solver, objective, notify)
    except Misled:  # nothing of this run can be trusted, or resumed
        if options.checkpoint is not None:
            Path(options.checkpoint).unlink(missing_ok=True)
        alone = given | {
            "workers": None,
            "bounds": None if options.bounds is None else options.bounds.T,
        }
        return _minimize(fun, x, args, jac, hess, hessp, None, (), callback, alone, stacklevel + 1)
    except BaseException as error:
        _note_best_point(error, solver.run)
        raise

    result = solver.result()
    if options.disp:
        report(result, stacklevel)
    return result


def run_to_end(
    solver: Solver, objective: Objective, notify: Callable[[Run], object] | None = None
) -> None:
    """Evaluate what the solver asks for until it ends, and notify of each iteration."""
    with in_parallel(solver.options.workers, objective.evaluate_both) as parallel:
        while solver.waiting():
            if evaluate(solver, objective, parallel) and notify is not None:
                try:
                    notify(solver.run)
                except StopIteration:
                    solver.cut = Reason.CALLBACK


def evaluate(solver: Solver, objective: Objective, parallel: Parallel | None = None) -> bool:
    """Evaluate what the solver waits for. Return True if that completes an iteration."""
    if parallel is not None and solver.queued() > 1:
        points = [solver.point(ahead) for ahead in range(solver.queued())]
        values = zip(points, parallel(points), strict=True)
        return [solver.take(solver.number(f), g) for _, (f, g) in values][-1]
    if objective.jac is not None and solver.lacks_only_gradient():
        return solver.take_gradient(objective.gradient(solver.point()))
    value, gradient = objective.evaluate(solver.point())
    value = solver.number(value)
    if objective.jac is not None and solver.wants_gradient(value):
        gradient = objective.gradient(solver.point())
    return solver.take(value, gradient)


def _refuse_constraints(constraints: Any) -> None:
    if not (constraints is None or (isinstance(constraints, Sized) and len(constraints) == 0)):
        raise ValueError(
            "`constraints` are given, but conictr takes only `bounds`. Transform the variables, "
            "or use SLSQP or trust-constr."
        )


def wants_result(callback: Callable[..., Any]) -> bool:
    """Say whether a callback asks for an `OptimizeResult`, and not for x."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError, NameError):  # a built-in, or annotations that do not resolve
        return False


def _adapt_callback(callback: Any) -> Callable[[Run], object] | None:
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"`callback` must be callable, not {type(callback).__name__}.")
    if wants_result(callback):
        return lambda run: callback(intermediate_result=iterate(run))
    return lambda run: callback(outward(run, run.vectors[X]))


def _note_best_point(error: BaseException, run: Run) -> None:
    x, value, _ = answer(run, Reason.RUNNING)
    if np.isfinite(value):
        point = np.array2string(x, separator=", ", floatmode="unique")
        error.add_note(f"conictr: the best point so far is x = {point}, with f = {value!r}.")
