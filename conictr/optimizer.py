"""`Optimizer`: the run of `minimize`, with the user making the calls."""

import copy
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from conictr._jit import Array
from conictr.checkpoint import file
from conictr.checkpoint.file import Entries
from conictr.checkpoint.keeper import Keeper, claim, worth_resuming
from conictr.checkpoint.problem import describe, refuse_another, saved_options
from conictr.checkpoint.snapshot import capture, restore
from conictr.checkpoint.working import Backup, overwrite
from conictr.objective.checks import starting_point
from conictr.objective.hessian import second_derivatives
from conictr.options import ALIASES, Options, file_path, merge_options, parse_options
from conictr.solver import Solver
from conictr.terms import new_solver
from conictr.watch.display import Display, report

SAME_POINT = 1e-12  # relative: the rounding by which another machine's step may differ


class Optimizer:
    """Minimize a function that you evaluate yourself: `ask` for a point, then `tell` its value.

    The iterates are those of `minimize`, bit for bit. A call that raises or is interrupted leaves
    the run whole. One thread at a time may use an optimizer.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The start, which is the first point asked for.
    hess, hessp : callable, optional
        Second derivatives, ``hess(x)`` or ``hessp(x, p)``. The optimizer calls these itself.
    bounds : Bounds or sequence of (low, high), optional
        As for `minimize`. No point outside them is asked for, and `x0` is clipped.
    options : dict, optional
        The options of `minimize`, apart from `workers`. Each also works as a keyword.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> optimizer = Optimizer([-1.2, 1.0])
    >>> while not optimizer.done:
    ...     x = optimizer.ask()
    ...     optimizer.tell(rosen(x), rosen_der(x))
    >>> optimizer.result().x.round(4)
    array([1., 1.])
    """

    _solver: Solver
    _backup: Backup
    _keeper: Keeper | None
    _asked: Array  # the last point asked for
    _asked_at: int  # `nfev` at that time: the point waits for as long as this still holds
    _promised_at: int  # `nfev` when `done` last said False
    _restored: bool  # the state is a saved one, from before the step to the waiting point

    def __init__(
        self,
        x0: ArrayLike,
        *,
        hess: Any = None,
        hessp: Callable[..., Any] | None = None,
        bounds: Any = None,
        options: Mapping[str, Any] | None = None,
        **more: Any,
    ) -> None:
        x = starting_point(x0).copy()
        parsed = parse_options(
            {"bounds": bounds, **merge_options(options, more)}, x.size, stacklevel=2
        )
        path = parsed.checkpoint or ""
        saved = file.read(path) if os.path.exists(path) else None
        self._open(x, parsed, hess, hessp, worth_resuming(saved), path)

    @property
    def done(self) -> bool:
        """Whether the run has ended, so that there is nothing more to `ask` for."""
        with self._whole():
            # Once a point is promised, `max_time` must not withdraw it before `ask` or `tell`.
            if self._promised_at == self._solver.nfev or self._solver.waiting():
                self._promised_at = self._solver.nfev
                return False
        if not self._closed:
            self._close()
        return True

    def ask(self) -> Array:
        """Return the next point to evaluate, as a new array.

        Raises
        ------
        RuntimeError
            If the last point has not been told, or the run has ended.
        """
        if self.done:
            message = self._solver.reason.message
            raise RuntimeError(f"`ask` was called after the run ended; see `result()`. {message}")
        if self._awaiting() and not self._restored:
            point = np.array2string(self._asked, separator=", ", floatmode="unique")
            raise RuntimeError(
                f"`ask` was called twice. First `tell` the value at {point}, or NaN if it failed."
            )
        self._asked, self._asked_at, self._restored = self._solver.point(), self._solver.nfev, False
        if self._keeper is not None:
            self._keeper.save_if_due()
        return self._asked.copy()

    def tell(self, f: ArrayLike, g: Any = None) -> None:
        """Give the evaluation of the point last asked for.

        Parameters
        ----------
        f : float
            The value, or NaN if the evaluation failed. The run then tries a nearer point. With the
            option `terms`, the array of m terms.
        g : array_like, shape (n,), optional
            The gradient, or with `terms` their Jacobian of shape (m, n). The first call decides:
            with one, every finite value needs one; without, the optimizer asks for the points of
            a difference gradient.

        Raises
        ------
        RuntimeError
            If no point is waiting for its value.
        """
        self._recover()
        if not self._awaiting():
            raise RuntimeError("`tell` was called with no point waiting: call `ask` first.")
        with self._whole():
            if self._restored and not self._asks_the_same():
                self._solver.run.progress["nfev"] += 1
                self._backup.renew()
                return
        value = self._solver.number(f)
        gradient = self._checked(g) if np.isfinite(value) else None
        with self._whole():
            if self._solver.nfev == 0 and self._solver.differenced != (g is None):
                self._adopt(self._successor(differenced=g is None))
                self._solver.number(f)  # a run with terms keeps them
            self._solver.take(value, gradient)

    def result(self) -> OptimizeResult:
        """Return what `minimize` would, or before the end the best point so far."""
        _ = self.done  # the last value may have earned a verdict
        return self._solver.result()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. `load` and `minimize` can both resume it.

        Raises
        ------
        ValueError
            If `path` holds anything but a sound checkpoint of this problem.
        """
        path = file_path("path", path)
        self._recover()
        entries = self._entries()
        claim(path, entries)
        file.write(path, entries)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        hess: Any = None,
        hessp: Callable[..., Any] | None = None,
        options: Mapping[str, Any] | None = None,
        **more: Any,
    ) -> Self:
        """Resume a checkpoint. A point that was waiting may be told, or asked for again.

        Parameters
        ----------
        path : str or path-like
            A file from `save`, or from the option `checkpoint`.
        hess, hessp : callable, optional
            Needed again if the run had them, as is a component of your own.
        options : dict, optional
            New limits, `gtol`, or ways to watch and save the run. Each also works as a keyword.

        Raises
        ------
        ValueError
            If the file is damaged or too new, or an option would make it another problem.
        """
        path, given = file_path("path", path), merge_options(options, more)
        saved = file.read(path)
        anew = {*given, *(ALIASES[name] for name in given if name in ALIASES)}
        anew |= {name for name, value in (("hess", hess), ("hessp", hessp)) if value is not None}
        x0 = saved["problem/x0"]
        parsed = parse_options(saved_options(path, saved, anew) | given, x0.size, stacklevel=2)
        self = cls.__new__(cls)
        self._open(x0, parsed, hess, hessp, saved, path)
        return self

    def __getstate__(self) -> tuple[Any, ...]:
        # The solver holds views of its own arrays, which a plain copy would part from them.
        self._recover()
        options = dataclasses.replace(self._options, checkpoint=None)  # one file has one writer
        return self._x0, options, self._hess, self._hessp, copy.deepcopy(self._entries()), "pickle"

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._open(*state)

    def _open(
        self, x0: Array, options: Options, hess: Any, hessp: Any, saved: Entries | None, source: str
    ) -> None:
        if options.workers is not None:
            raise ValueError("`workers` does not apply: an Optimizer evaluates nothing itself.")
        if isinstance(hess, str):
            raise ValueError(f"`hess` must be a function: {hess!r} needs a gradient to call.")
        self._x0, self._options, self._hess, self._hessp = x0, options, hess, hessp
        self._busy = self._closed = self._restored = False
        self._asked, self._asked_at = x0, -1
        solver = self._new_solver(str((saved or {}).get("problem/gradient")) == "differences")
        if saved is not None:
            refuse_another(source, saved, describe(x0, solver))
            restore(solver, saved, source)
            if "asked" in saved:
                self._asked, self._asked_at, self._restored = saved["asked"], solver.nfev, True
        self._solver, self._keeper = solver, None
        if options.checkpoint is not None:
            claim(options.checkpoint, self._problem())
            self._keeper = Keeper(options.checkpoint, options.checkpoint_interval, self._entries)
        self._display = Display(options, solver.nfev) if options.disp or options.progress else None
        self._adopt(solver)

    def _new_solver(self, differenced: bool) -> Solver:
        second = second_derivatives(self._hess, self._hessp, self._x0.size)
        return new_solver(self._x0, self._options, differenced, second)

    def _successor(self, differenced: bool) -> Solver:
        solver = self._new_solver(differenced)
        solver.set_deadline(self._solver.deadline)
        return solver

    def _adopt(self, solver: Solver) -> None:
        backup = Backup(solver)
        solver.observers.append(backup.renew)
        if self._keeper is not None:
            solver.observers.append(self._keeper.save_if_due)
        if self._display is not None:
            solver.observers.append(self._display.observe)
        self._promised_at, self._solver, self._backup = -1, solver, backup

    @contextmanager
    def _whole(self) -> Iterator[None]:
        """Change the run. If that is cut short, the next call finds `_busy` set and undoes it."""
        self._recover()
        self._busy = True
        yield
        self._busy = False

    def _recover(self) -> None:
        if not self._busy:
            return
        self._backup.roll_back()
        torn = self._solver
        solver = self._successor(torn.differenced)
        overwrite(solver, self._backup.arrays())
        solver.history.rows, solver.history.iterates = torn.history.rows, torn.history.iterates
        self._adopt(solver)
        self._restored, self._busy = True, False

    def _awaiting(self) -> bool:
        return self._asked_at == self._solver.nfev

    def _asks_the_same(self) -> bool:
        """Say whether a loaded run wants the saved point. Other limits or internals may not."""
        self._solver.waiting()
        return np.allclose(self._solver.point(), self._asked, rtol=SAME_POINT, atol=0.0)

    def _checked(self, g: Any) -> Any:
        if self._solver.nfev > 0 and self._solver.differenced != (g is None):
            raise ValueError(
                "`g` is missing, but the first `tell` gave a gradient. Give one with each finite f."
                if g is None
                else "`g` is given, but the first `tell` gave none, so the run uses differences."
            )
        return None if g is None else self._solver.derivative("`g`", g)

    def _problem(self) -> Entries:
        problem = describe(self._x0, self._solver)
        if self._solver.nfev == 0:
            del problem["problem/gradient"]
        return problem

    def _entries(self) -> Entries:
        asked = {"asked": self._asked} if self._awaiting() else {}
        return self._problem() | capture(self._solver, self._backup) | asked

    def _close(self) -> None:
        if self._keeper is not None:
            self._keeper.save()
        self._closed = True
        if self._display is not None:
            self._display.close()
        if self._options.disp:
            report(self._solver.result(), stacklevel=3)
