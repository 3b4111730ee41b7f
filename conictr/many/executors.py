"""Spread a batch, in chunks, over processes, a `concurrent.futures` executor or a Dask client.

Scheduling, and running a lost worker's chunks again, are left to an executor.
"""

import contextlib
import copy
import functools
import itertools
import math
import queue
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from typing import Any

import numpy as np

from conictr._jit import Array, interrupts
from conictr.many.batch import Advance, Batch, Rows
from conictr.many.local import has_own_threads, solve_here
from conictr.many.result import ManyResult, insert, record_error, unsolved
from conictr.objective.processes import POLL, Pool
from conictr.objective.serving import Unfit
from conictr.objective.workers import give_up, numbers, require_same

CHUNKS = 128  # enough to balance tens of workers, and few enough to cost a scheduler nothing
LARGEST_CHUNK = 1000  # bounds the work that is lost with a worker

Finished = Generator[tuple[range, Any], None, None]  # chunks, each with its future, as they end


class Job:
    """Solves the chunks of one batch. The threads of a process share it, and a copy starts anew."""

    def __init__(self, batch: Batch, take_turns: bool) -> None:
        self.batch, self.take_turns, self.abandoned = batch, take_turns, False
        self._turn = threading.Lock() if take_turns else contextlib.nullcontext()

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.batch, self.take_turns)

    def solve(self, rows: Rows) -> ManyResult:
        """Solve a chunk, unless nobody waits for it any longer."""
        with self._turn:
            self._go_on(0)
            return solve_here(self.batch, rows, advance=self._go_on)

    def solve_and_sample(self, rows: Rows) -> tuple[ManyResult, list[Any]]:
        """Solve a chunk, and evaluate each answer for another process to compare."""
        result = self.solve(rows)
        return result, [self.sample(rows, row, x) for row, x in enumerate(result.x)]

    def sample(self, rows: Rows, row: int, x: Array) -> tuple[Any, Any]:
        """Return a row's value and gradient at x. Both are None where that fails."""
        if np.isfinite(x).all():
            with contextlib.suppress(Exception):  # which the row reports
                returned = self.batch.objective_of(rows, row).evaluate_both(x.copy())
                return numbers(returned[0]), numbers(returned[1])
        return None, None

    def confirm(self, rows: Rows, result: ManyResult, samples: list[Any]) -> None:
        """Raise `Unfit` unless this process has the same values at the answers, and the errors."""
        for row, x in enumerate(result.x):
            if row not in result.errors:
                require_same(samples[row], functools.partial(self.sample, rows, row, x))
            elif not self.solve(rows.chunk(range(row, row + 1))).errors:
                error = result.errors[row]
                raise Unfit(f"a row raises {error:.200} in a new process, and not in this one")

    def _go_on(self, count: int) -> None:
        if self.abandoned:
            raise CancelledError


def solve_on_processes(
    count: int, batch: Batch, rows: Rows, chunksize: int | None, advance: Advance
) -> ManyResult:
    """Solve every row in other processes, or in this one if they cannot stand in for it."""
    job, chunks = Job(batch, take_turns=False), _chunks(rows, chunksize)
    counted = 0

    def confirmed(chunk: range, returned: tuple[ManyResult, list[Any]]) -> ManyResult:
        job.confirm(rows.chunk(chunk), *returned)
        return returned[0]

    def count_rows(done: int) -> None:
        nonlocal counted
        counted += done
        advance(done)

    with contextlib.closing(Pool(count, job.solve_and_sample)) as pool:
        try:
            futures = pool.submit([(rows.chunk(chunk),) for chunk in chunks])
            finished = _as_they_end(zip(chunks, futures, strict=True), len(chunks))
            return _gather(finished, rows, count_rows, confirmed)
        except Unfit as cause:
            give_up(pool, cause)
    advance(-counted)
    return solve_here(batch, rows, advance=advance)


def solve_on(
    executor: Any, batch: Batch, rows: Rows, chunksize: int | None, advance: Advance
) -> ManyResult:
    """Solve every row on the executor. A chunk that it fails to run is reported in its rows."""
    job, chunks = Job(batch, has_own_threads(batch)), _chunks(rows, chunksize)
    distributed = sys.modules.get("distributed")  # no client exists unless it is imported
    if distributed is not None and isinstance(executor, distributed.Client):
        return _gather(_on_dask(executor, job, rows, chunks), rows, advance)
    # A pool of processes commits itself to more chunks than it runs, and would begin those after
    # Ctrl-C. It does not publish its size.
    window = len(chunks)
    if isinstance(executor, ProcessPoolExecutor):
        window = getattr(executor, "_max_workers", window)
    submitted = ((chunk, _submit(executor, job.solve, rows.chunk(chunk))) for chunk in chunks)
    try:
        return _gather(_as_they_end(submitted, window), rows, advance)
    finally:
        job.abandoned = True


def _chunks(rows: Rows, chunksize: int | None) -> list[range]:
    size = chunksize or min(math.ceil(len(rows) / CHUNKS), LARGEST_CHUNK) or 1
    return [range(len(rows))[first : first + size] for first in range(0, len(rows), size)]


def _gather(
    finished: Finished,
    rows: Rows,
    advance: Advance,
    read: Callable[[range, Any], ManyResult] = lambda chunk, returned: returned,
) -> ManyResult:
    result, failure, any_ran = unsolved(rows.starts), None, False
    with contextlib.closing(finished):
        for chunk, future in finished:
            try:
                insert(result, chunk, read(chunk, future.result()))
                any_ran = True
            except Unfit:
                raise
            except Exception as error:
                failure = failure or error
                for row in chunk:
                    record_error(result, row, error)
            advance(len(chunk))
    if failure is not None and not any_ran:  # the fault is the call's, not a row's
        failure.add_note("conictr: no chunk of the batch could be run.")
        raise failure
    return result


def _submit(executor: Any, function: Callable[[Rows], ManyResult], rows: Rows) -> Any:
    try:
        return executor.submit(function, rows)
    except RuntimeError as error:  # it is broken or shut down: keep the chunks that are finished
        failed: Future[ManyResult] = Future()
        failed.set_exception(error)
        return failed


def _as_they_end(submitted: Iterable[tuple[range, Any]], window: int) -> Finished:
    """Draw on `submitted` so that `window` chunks are out. Those left at the close are cancelled.

    `concurrent.futures.as_completed` never hears of a future that a shutdown has cancelled.
    """
    ended: queue.SimpleQueue[range] = queue.SimpleQueue()
    pending: dict[range, Any] = {}
    source = iter(submitted)
    try:
        while True:
            for chunk, future in itertools.islice(source, window - len(pending)):
                pending[chunk] = future
                with interrupts.held():  # which could leave the future locked
                    future.add_done_callback(lambda _, chunk=chunk: ended.put(chunk))
            if not pending:
                return
            try:
                chunk = ended.get(timeout=POLL)
            except queue.Empty:
                continue
            yield chunk, pending.pop(chunk)
    finally:
        for future in pending.values():
            future.cancel()


def _on_dask(client: Any, job: Job, rows: Rows, chunks: list[range]) -> Finished:
    # As a task's result, the shared data goes to each worker once. Unlike scattered data, it can
    # be made again when a worker dies.
    job.batch = copy.copy(job.batch)
    job.batch.objective = objective = copy.copy(job.batch.objective)
    objective.args, remote = _set_apart(objective.args)
    shared = client.submit(_whole_job, job, remote, pure=False)
    pending = {}
    try:
        for chunk in chunks:
            part = rows.chunk(chunk)
            part.args, remote = _set_apart(part.args)
            pending[client.submit(_solve_whole, shared, part, remote, pure=False)] = chunk
        for future in sys.modules["distributed"].as_completed(list(pending), loop=client.loop):
            yield pending.pop(future), future
    finally:
        for future in pending:
            future.cancel()


def _set_apart(args: tuple[Any, ...]) -> tuple[tuple[Any, ...], dict[int, Any]]:
    """Take out the arguments with futures in them. Dask resolves only those that it can see."""
    remote = {i: argument for i, argument in enumerate(args) if _has_future(argument)}
    return _put_in(args, dict.fromkeys(remote)), remote


def _put_in(args: tuple[Any, ...], values: dict[int, Any]) -> tuple[Any, ...]:
    return tuple(values.get(i, argument) for i, argument in enumerate(args))


def _has_future(argument: Any) -> bool:
    seen, pending, future = set(), [argument], sys.modules["distributed"].Future
    while pending:
        thing = pending.pop()
        if isinstance(thing, future):
            return True
        if isinstance(thing, tuple | list | dict) and id(thing) not in seen:
            seen.add(id(thing))
            pending += thing.values() if isinstance(thing, dict) else thing
    return False


def _whole_job(job: Job, resolved: dict[int, Any]) -> Job:
    job.batch.objective.args = _put_in(job.batch.objective.args, resolved)
    return job


def _solve_whole(job: Job, rows: Rows, resolved: dict[int, Any]) -> ManyResult:
    return job.solve(Rows(rows.starts, _put_in(rows.args, resolved)))
