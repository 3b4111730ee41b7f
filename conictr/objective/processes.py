"""A pool of loky's processes, each of which is sent one function, once, and then its arguments.

Each process has an executor to itself. A shared one could not address a process, and would fail
all its tasks if one died. A call borrows idle processes, starts those that it lacks, and hands them
back without its function. So calls that are nested, or run in several threads, never share one.
"""

import collections
import contextlib
import copy
import functools
import multiprocessing.resource_tracker
import multiprocessing.util
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from conictr._jit import interrupts
from conictr.objective import parcel, serving
from conictr.objective.serving import Unfit, pickling

POLL = 0.1  # seconds: on Windows, a wait without a timeout is deaf to Ctrl-C
MOST_DEATHS = 8  # a new process takes seconds to start, so a task list that kills all must end
IDLE = 300.0  # seconds, after which a process gives its memory back
# No file in the current folder may hide a module from the new interpreter. And loky would take the
# user's data for a leak, and replace the process.
_START_ENVIRONMENT = {"PYTHONSAFEPATH": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}

_idle: dict[int, list["_Worker"]] = collections.defaultdict(list)  # by owner, in case of a fork


class Pool:
    """Calls one function in up to `count` processes, which it takes when it has tasks for them."""

    def __init__(self, count: int, function: Callable[..., Any]) -> None:
        self._function = function
        self._threads = ThreadPoolExecutor(count, "conictr")  # each waits for one process
        self._own = threading.local()
        self._workers: list[_Worker] = []
        self._closed, self._deaths = threading.Event(), 0
        self._parcel: parcel.Parcel | None = None

    def submit(self, tasks: Sequence[tuple[Any, ...]]) -> list[Future[Any]]:
        """Queue one call for each tuple of arguments. This or a future may raise `Unfit`."""
        if serving.unpacking:  # or each worker would repeat the caller's run, with more workers
            raise ImportError("its module starts a run on processes when it is imported")
        if self._parcel is None:
            with interrupts.held():
                self._loky = _import_loky()
            self._parcel = pickling(parcel.pack, self._function)
            self._environment, self._editions = parcel.environment(), parcel.editions()
        with interrupts.held():  # which could leave a lock taken, or a thread unknown to the pool
            return [self._threads.submit(self._run, task) for task in tasks]

    def close(self, keep: bool = True) -> None:
        """End the processes that are at work, now. The others are kept for later calls, or not."""
        with interrupts.held():
            self._closed.set()
            self._threads.shutdown(cancel_futures=True)
            editions = self._editions | parcel.editions() if self._workers else {}
            while self._workers:
                self._workers.pop().release(editions, keep)

    def _run(self, task: tuple[Any, ...]) -> Any:
        data = pickling(parcel.dumps, task)
        if not hasattr(self._own, "worker"):
            self._own.worker = self._take()
        worker = self._own.worker
        try:
            while (reply := worker.ask(self._closed, serving.call, data)) is None:
                worker.ask(
                    self._closed, serving.load, self._parcel
                )  # loky has replaced an idle one
        except BrokenProcessPool:
            del self._own.worker
            self._deaths += 1
            raise
        return pickling(pickle.loads, reply)

    def _take(self) -> "_Worker":
        """Return a process that has the function: a kept one if that can load it, or a new one."""
        if self._deaths >= MOST_DEATHS:
            raise BrokenProcessPool(f"{MOST_DEATHS} processes of `workers` have died.")
        while (worker := _borrow()) is not None:
            if worker.suits(self._environment, self._editions):
                with contextlib.suppress(BrokenProcessPool, Unfit):
                    return self._load(worker)
            worker.end()
            if self._closed.is_set():
                raise BrokenProcessPool("The call has ended.")
        try:
            return self._load(_Worker(self._loky, self._environment))
        except Unfit:
            raise
        except Exception as error:  # such as a lack of semaphores, or a daemon for a caller
            raise Unfit(f"a new process could not start ({error})") from error

    def _load(self, worker: "_Worker") -> "_Worker":
        self._workers.append(worker)
        worker.ask(self._closed, serving.load, self._parcel)
        return worker


def result_of(future: Future[Any]) -> Any:
    """Wait for a result, in a way that Ctrl-C ends on every system."""
    with interrupts.held():
        while not wait([future], POLL).done:
            interrupts.admit()
    return future.result()


def _import_loky() -> Any:
    try:
        import loky
    except ImportError as error:
        raise Unfit(f"loky does not load ({error})") from error
    return loky


def _borrow() -> "_Worker | None":
    try:
        return _idle[os.getpid()].pop()
    except IndexError:
        return None


class _Worker:
    """This side of one process."""

    def __init__(self, loky: Any, environment: dict[str, str]) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("this program has no Python interpreter to run")
        self._environment = environment
        self._editions: dict[str, Any] = {}
        # loky's processes would outlive a caller that is killed. This pipe closes with the caller.
        lifeline, held_end = multiprocessing.Pipe(duplex=False)
        multiprocessing.util.register_after_fork(held_end, type(held_end).close)
        # An executor does not show its processes, but it has its context make them.
        context = copy.copy(loky.backend.get_context("loky"))
        made = self._made = collections.deque[Any](maxlen=1)

        def new_process(**arguments: Any) -> Any:
            made.append(type(context).Process(**arguments))
            return made[0]

        context.Process = new_process
        self._executor = loky.ProcessPoolExecutor(
            max_workers=1,
            timeout=IDLE,
            context=context,
            initializer=serving.start,
            initargs=(lifeline, list(_START_ENVIRONMENT.keys() - environment.keys())),
            env=_START_ENVIRONMENT | environment,
        )
        # Also called at the exit of a caller that `multiprocessing` has started, which would
        # otherwise wait for its children. It must come before the queues close, at priority 10.
        self.end = multiprocessing.util.Finalize(
            self, _end, (self._executor, held_end), exitpriority=20
        )

    def suits(self, environment: dict[str, str], editions: dict[str, Any]) -> bool:
        """Say whether what the process has read at its imports still holds."""
        current = all(editions.get(name) == old for name, old in self._editions.items())
        return current and environment == self._environment

    def ask(self, closed: threading.Event, function: Callable[..., Any], argument: Any) -> Any:
        """Call a function in the process. If that dies, or the pool closes, the process is over."""
        with contextlib.suppress(BrokenProcessPool):
            future = self._submit(function, argument)
            # loky does not hear of a death while a program that the objective has started lives.
            while not (wait([future], POLL).done or closed.is_set() or self._made[0].exitcode):
                pass
            if future.done():
                return future.result()
        self.end()
        raise BrokenProcessPool(
            f"A process of `workers` died with exit code {self._made[0].exitcode}."
        )

    def release(self, editions: dict[str, Any], keep: bool) -> None:
        """Have the process forget its call and wait for another, or else end it."""
        if keep and self.end.still_active():
            with contextlib.suppress(RuntimeError):  # it has died, or this interpreter is ending
                self._executor.submit(serving.forget)
                self._editions = editions
                _idle[os.getpid()].append(self)
                return
        self.end()

    def _submit(self, *call: Any) -> Future[Any]:
        if sys.platform == "win32":
            return self._executor.submit(*call)
        # A process that starts now inherits this thread's mask, and so is deaf to Ctrl-C during
        # its imports. The start of the tracker would undo that.
        multiprocessing.resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        future = self._executor.submit(*call)
        process = self._made[0]  # whose `kill` loky calls if it lacks psutil and pgrep, and fails
        process.kill = functools.partial(os.kill, process.pid, signal.SIGKILL)
        return future


def _end(executor: Any, held_end: Any) -> None:
    """loky kills the programs that the process has started, too, if it has psutil or pgrep."""
    calls = getattr(executor, "_call_queue", None)
    with held_end:
        executor.shutdown(kill_workers=True)
    with contextlib.suppress(AttributeError):  # or a thread waits for ever to finish a large write
        calls._reader.close()  # type: ignore[union-attr]
