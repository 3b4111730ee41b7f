"""Spread a batch, in chunks, over a `concurrent.futures` executor or a Dask client.

Scheduling, and running a lost worker's chunks again, are left to them.
"""

import concurrent.futures
import math
import sys
from collections.abc import Iterator
from typing import Any

from conictr.many.batch import Advance, Batch, Rows
from conictr.many.local import solve_here
from conictr.many.result import ManyResult, insert, record_error, unsolved

CHUNKS = 128  # enough to balance tens of workers, and few enough to cost a scheduler nothing
LARGEST_CHUNK = 1000  # bounds the work that is lost with a worker


def _is_dask(executor: Any) -> bool:
    """Say whether this is a Dask client, without importing Dask."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def solve_on(
    executor: Any, batch: Batch, rows: Rows, chunksize: int | None, advance: Advance
) -> ManyResult:
    """Solve every row on the executor. A chunk that it fails to run is reported in its rows."""
    size = chunksize or min(math.ceil(len(rows) / CHUNKS), LARGEST_CHUNK) or 1
    chunks = [range(len(rows))[first : first + size] for first in range(0, len(rows), size)]
    result, failures = unsolved(rows.starts), []
    pending: dict[Any, range] = {}
    try:
        submit = _submitter(executor, batch)
        for chunk in chunks:
            pending[submit(rows.chunk(chunk))] = chunk
        for future in _as_completed(executor, list(pending)):
            chunk = pending.pop(future)
            try:
                insert(result, chunk, future.result())
            except Exception as error:
                failures.append(error)
                for row in chunk:
                    record_error(result, row, error)
            advance(len(chunk))
    finally:
        for future in pending:
            future.cancel()
    if failures and len(failures) == len(chunks):  # the fault is the call's, not a row's
        failures[0].add_note("conictr: the executor could run no chunk of the batch.")
        raise failures[0]
    return result


def _submitter(executor: Any, batch: Batch) -> Any:
    if _is_dask(executor):
        # As a task's result, the shared data goes to each worker once. Unlike scattered data, it
        # can be made again when a worker dies.
        shared = executor.submit(_share, batch, pure=False)
        return lambda rows: executor.submit(solve_here, shared, rows, pure=False)

    def submit(rows: Rows) -> Any:
        try:
            return executor.submit(solve_here, batch, rows)
        except concurrent.futures.BrokenExecutor as error:  # keep the chunks that are finished
            failed: concurrent.futures.Future[ManyResult] = concurrent.futures.Future()
            failed.set_exception(error)
            return failed

    return submit


def _share(batch: Batch) -> Batch:
    return batch


def _as_completed(executor: Any, futures: list[Any]) -> Iterator[Any]:
    if _is_dask(executor):
        return sys.modules["distributed"].as_completed(futures, loop=executor.loop)
    return concurrent.futures.as_completed(futures)
