"""Solve problems in this process: compiled and on threads if possible, else one by one."""

import math
import queue
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba.extending import is_jitted

from conictr.many import driver
from conictr.many.adapter import Adapter, adapt
from conictr.many.batch import Advance, Batch, Rows, ignore
from conictr.many.result import ManyResult, unsolved
from conictr.objective.processes import POLL
from conictr.objective.reach import reached
from conictr.reasons import Reason

CHUNKS_PER_THREAD = 16  # so that threads end together, though problems differ in cost
LARGEST_CHUNK = 1024  # by then, the call from Python is a small part of a chunk's time


def solve_here(batch: Batch, rows: Rows, threads: int = 1, advance: Advance = ignore) -> ManyResult:
    """Solve every row. Only compiled code uses the threads."""
    result = unsolved(rows.starts, batch.options.measure_hessian)
    adapter = adapt(batch, rows) if len(rows) and can_compile(batch, rows) else None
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
    return jitted and driver.supports(batch.solver(rows.starts[0], objective))


def has_own_threads(batch: Batch) -> bool:
    """Say whether the batch leads to code that is compiled with ``parallel=True``.

    Only one thread may then run it: Numba's default pool aborts the process on a second caller.
    """
    return any(is_jitted(f) and f.targetoptions.get("parallel") for f in reached(batch))


def _solve_on_threads(
    batch: Batch, rows: Rows, adapter: Adapter, result: ManyResult, threads: int, advance: Advance
) -> None:
    """The calling thread only waits, so Ctrl-C reaches it at once and it tells the others."""
    size = min(math.ceil(len(rows) / (CHUNKS_PER_THREAD * threads)), LARGEST_CHUNK)
    firsts = iter(range(0, len(rows), size))
    finished: queue.SimpleQueue[int] = queue.SimpleQueue()
    stop = np.zeros(1, np.bool_)

    def workspace() -> driver.Workspace:
        return driver.Workspace(batch.solver(rows.starts[0], batch.objective), result, stop)

    def work() -> None:
        try:
            own = workspace()
            with adapter.bound(batch.objective.args, rows.args) as call:
                while not stop[0] and (first := next(firsts, None)) is not None:
                    last = min(first + size, len(rows))
                    own.solve(call, first, last)
                    finished.put(last - first)
        except BaseException:
            stop[0] = True
            raise

    # With no rows, this only compiles the driver, in the thread that Ctrl-C can interrupt.
    workspace().solve(driver.Call(0, 0, False), 0, 0)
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
