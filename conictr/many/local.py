"""Solve problems in this process: compiled and on threads if possible, else one by one."""

import functools
import importlib
import math
import queue
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from conictr._jit import interrupts, switch
from conictr.many.batch import Advance, Batch, Rows, ignore
from conictr.many.result import ManyResult, unsolved
from conictr.objective.processes import POLL
from conictr.objective.reach import reached
from conictr.reasons import Reason

CHUNKS_PER_THREAD = 16  # so that threads end together, though problems differ in cost
LARGEST_CHUNK = 1024  # by then, the call from Python is a small part of a chunk's time


def solve_here(batch: Batch, rows: Rows, threads: int = 1, advance: Advance = ignore) -> ManyResult:
    """Solve every row. Only compiled code uses the threads."""
    result = unsolved(rows.starts, batch.options.measure_hessian, batch.options.terms is not None)
    adapter = _compile(batch, rows, result) if len(rows) and can_compile(batch, rows) else None
    if adapter is None:
        for row in range(len(rows)):
            batch.solve_row(rows, row, result)
            advance(1)
        return result
    if threads > 1 and has_own_threads(batch):
        threads = 1
    _solve_on_threads(batch, rows, adapter, result, threads, advance)
    result.compiled = True
    # Compiled code can catch an exception but not read it. Python meets it again, and can.
    for row in np.flatnonzero(result.reason == Reason.RAISED).tolist():
        batch.solve_row(rows, row, result)
    return result


def can_compile(batch: Batch, rows: Rows) -> bool:
    """Say whether the driver can run these functions with these options."""
    objective = batch.objective
    jitted = is_jitted(objective.fun) and (objective.jac is None or is_jitted(objective.jac))
    if not (jitted and _driver_loads()):
        return False
    from conictr.many import driver

    return driver.supports(batch.solver(rows.starts[0], objective))


def is_jitted(function: Any) -> bool:
    """Say whether Numba compiles a function. None is, unless the user has imported Numba."""
    imported = sys.modules.get("numba") is not None
    return imported and importlib.import_module("numba.extending").is_jitted(function)


@functools.cache
def _driver_loads() -> bool:
    """The driver and the adapter need Numba, and some of its private names."""
    modules = "conictr.many.adapter", "conictr.many.term_workspace"
    return bool(switch.attempt(lambda: list(map(importlib.import_module, modules))))


def _compile(batch: Batch, rows: Rows, result: ManyResult) -> Any:
    """Compile all that the threads will run. Return the adapter, or None to work in Python."""
    from conictr.many.adapter import adapt
    from conictr.many.term_workspace import seeded_solver

    with interrupts.held():
        adapter = adapt(batch, rows)
    if adapter is None or (batch.options.terms is not None and not seeded_solver(batch, rows)):
        return None

    def solve_no_rows() -> Any:
        with adapter.bound(batch.objective.args, rows.args) as call:
            _workspace(batch, rows, result, np.zeros(1, np.bool_)).prepare(call)
        return adapter

    return switch.attempt(solve_no_rows)


def _workspace(batch: Batch, rows: Rows, result: ManyResult, stop: Any) -> Any:
    from conictr.many.term_workspace import TermWorkspace
    from conictr.many.workspace import Workspace

    return (Workspace if batch.options.terms is None else TermWorkspace)(batch, rows, result, stop)


def has_own_threads(batch: Batch) -> bool:
    """Say whether the batch leads to code that is compiled with ``parallel=True``.

    Only one thread may then run it: Numba's default pool aborts the process on a second caller.
    """
    return any(is_jitted(f) and f.targetoptions.get("parallel") for f in reached(batch))


def _solve_on_threads(
    batch: Batch, rows: Rows, adapter: Any, result: ManyResult, threads: int, advance: Advance
) -> None:
    """The calling thread only waits, so Ctrl-C reaches it at once and it tells the others."""
    size = min(math.ceil(len(rows) / (CHUNKS_PER_THREAD * threads)), LARGEST_CHUNK)
    firsts = iter(range(0, len(rows), size))
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    stop = np.zeros(1, np.bool_)

    def work() -> None:
        try:
            own = _workspace(batch, rows, result, stop)
            with adapter.bound(batch.objective.args, rows.args) as call:
                while not stop[0] and (first := next(firsts, None)) is not None:
                    last = min(first + size, len(rows))
                    own.solve(call, first, last)
                    finished.put(last - first)
        except BaseException:
            stop[0] = True
            raise

    threads, left = min(threads, len(rows)), len(rows)
    with ThreadPoolExecutor(threads, "conictr") as pool:
        try:
            workers = [pool.submit(work) for _ in range(threads)]
            while left and not stop[0]:
                try:
                    count = finished.get(timeout=POLL)
                except queue.Empty:
                    continue
                left -= count
                advance(count)
        finally:
            stop[0] = True
    for worker in workers:
        worker.result()
