"""A pool of new interpreters, each of which is sent one function, once, and then its arguments.

The pools of the standard library will not do. A fork leaves JAX and OpenMP without their threads,
a spawn runs the user's script again, and neither can stop a call that is under way.

One thread here attends to each process, and talks to it in pickles over two pipes.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import IO, Any, NoReturn

from conictr.objective import parcel

POLL = 0.1  # seconds: on Windows, a wait without a timeout is deaf to Ctrl-C
MOST_DEATHS = 8  # a new process takes seconds to start, so a task list that kills all must end

_START = (
    "import pickle, sys; sys.path[:], sys.argv[:], channel = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve(channel)"
)
_RETURNED, _RAISED, _UNFIT = range(3)  # the kinds of reply
_unpacking = False  # whether this is a worker that is still importing the user's modules

Task = tuple[Any, ...]


class Unfit(RuntimeError):
    """Another process cannot stand in for this one. The message ends a sentence on the cause."""


class Pool:
    """Calls one function in up to `count` processes, which start when there are tasks for them."""

    def __init__(self, count: int, function: Callable[..., Any]) -> None:
        self._count, self._function = count, function
        self._parcel: parcel.Parcel | None = None
        self._tasks: queue.SimpleQueue[tuple[Future[Any], Task] | None] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._workers: list[_Worker] = []
        self._lock = threading.Lock()  # so that no process starts once `close` has begun
        self._closed = False
        self._deaths = 0

    def submit(self, tasks: Sequence[Task]) -> list[Future[Any]]:
        """Queue one call for each tuple of arguments. This or a future may raise `Unfit`."""
        if _unpacking:  # or each worker would repeat the caller's run, and start workers for it
            raise ImportError("its module starts a run on processes when it is imported")
        if self._parcel is None:
            self._parcel = _pickling(parcel.pack, self._function)
        futures: list[Future[Any]] = [Future() for _ in tasks]
        for entry in zip(futures, tasks, strict=True):
            self._tasks.put(entry)
        while len(self._threads) < min(self._count, len(tasks)):
            self._threads.append(threading.Thread(target=self._attend, name="conictr", daemon=True))
            self._threads[-1].start()
        return futures

    def close(self) -> None:
        """End every process now, whatever it is doing."""
        with self._lock:
            self._closed = True
            for worker in self._workers:
                worker.kill()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join()

    def _attend(self) -> None:
        worker = None
        while (entry := self._tasks.get()) is not None and not self._closed:
            future, task = entry
            if not future.set_running_or_notify_cancel():
                continue
            try:
                worker = worker or self._start()
                future.set_result(worker.call(task))
            except BaseException as error:
                if worker is not None and worker.ended:
                    worker = None
                    self._deaths += 1
                future.set_exception(error)
        if worker is not None:
            worker.end()

    def _start(self) -> "_Worker":
        if self._deaths >= MOST_DEATHS:
            raise BrokenProcessPool(f"{MOST_DEATHS} processes of `workers` have died.")
        try:
            with self._lock:
                if self._closed:
                    raise BrokenProcessPool("The call has ended.")
                worker = _Worker()
                self._workers.append(worker)
            try:
                worker.load(self._parcel)
            except BaseException:
                worker.end()
                raise
        except (OSError, BrokenProcessPool) as error:
            raise Unfit(f"a new process could not start ({error})") from error
        return worker


def result_of(future: Future[Any]) -> Any:
    """Wait for a result, in a way that Ctrl-C ends on every system."""
    while not future.done():
        wait([future], POLL)
    return future.result()


def _pickling(action: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except Exception as error:
        cause = f"the objective, its data or its value does not pickle ({error!r:.200})"
        raise Unfit(cause) from error


class _Worker:
    """This side of one process. It has a process group of its own, so Ctrl-C only comes here."""

    def __init__(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            raise OSError("this program has no Python interpreter to run")
        self.ended = self._killed = False
        self._killing = threading.Lock()
        reading, writing = os.pipe()
        self._replies = os.fdopen(reading, "rb")
        try:
            self._channel, inheritance = _hand_down(writing)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                env=parcel.environment(),
                **inheritance,
            )
        except BaseException:
            self._replies.close()
            raise
        finally:
            os.close(writing)
        self._requests: IO[bytes] = self._process.stdin  # type: ignore[assignment]

    def load(self, contents: parcel.Parcel | None) -> None:
        """Tell the process where to import from, and then give it the function."""
        self._exchange(([str(folder) for folder in sys.path], sys.argv, self._channel))
        self._exchange(contents)

    def call(self, task: Task) -> Any:
        """Return what the function returns there, or raise what it raises."""
        return self._exchange(_pickling(parcel.dumps, task))

    def kill(self) -> None:
        """Stop the process, and the programs that the objective has started. Any thread may."""
        with self._killing:
            if not self._killed and sys.platform != "win32":
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGTERM)
            self._process.kill()
            self._killed = True  # once it is waited for, its number may go to another process

    def end(self) -> None:
        """Stop the process, and release what it holds."""
        self.kill()
        self._process.wait()
        self._replies.close()
        with contextlib.suppress(OSError):
            self._requests.close()
        self.ended = True

    def _exchange(self, request: Any) -> Any:
        try:
            _send(self._requests, request)
            kind, data, text = pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(POLL)  # for its own exit code
            self.end()
            code = self._process.returncode
            raise BrokenProcessPool(f"A process of `workers` died with exit code {code}.") from None
        if kind == _RETURNED:
            return _pickling(pickle.loads, data)
        if kind == _UNFIT:
            raise Unfit(text)
        try:
            error = pickle.loads(data)
        except Exception:  # many exceptions cannot be rebuilt from their `args`
            error = RuntimeError(text.splitlines()[-1])
        error.add_note(f"conictr: this was raised in a process of `workers`.\n{text}")
        raise error


def _hand_down(descriptor: int) -> tuple[int, dict[str, Any]]:
    """Return a pipe's number in the child, and the arguments that make `Popen` pass it on."""
    if sys.platform == "win32":
        import msvcrt

        handle = msvcrt.get_osfhandle(descriptor)
        os.set_handle_inheritable(handle, True)
        info = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        return handle, {"startupinfo": info, "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return descriptor, {"pass_fds": [descriptor], "start_new_session": True}


def _send(stream: IO[bytes], message: Any) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def serve(channel: int) -> None:
    """Be a worker: load the function, and answer each task, until killed."""
    global _unpacking
    requests, replies = _private_pipes(channel)
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    ready = _RETURNED, pickle.dumps(None), ""
    _send(replies, ready)
    try:
        _unpacking = True
        function = parcel.unpack(inbox.get())
        _unpacking = False
    except BaseException as error:
        _send(replies, (_UNFIT, b"", f"a new process cannot load the objective ({error!r:.200})"))
        return
    _send(replies, ready)
    while True:
        reply = _answer(function, inbox.get())
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
        _send(replies, reply)


def _answer(function: Callable[..., Any], task: bytes) -> tuple[int, bytes, str]:
    try:
        returned = function(*_pickling(pickle.loads, task))
        return _RETURNED, _pickling(parcel.dumps, returned), ""
    except Unfit as error:
        return _UNFIT, b"", str(error)
    except BaseException as error:
        data = b""
        with contextlib.suppress(Exception):
            data = parcel.dumps(error)
        return _RAISED, data, traceback.format_exc().rstrip()


def _private_pipes(channel: int) -> tuple[IO[bytes], IO[bytes]]:
    """Keep the pipes from the objective's children, which would hide this process's death."""
    if sys.platform == "win32":
        import msvcrt

        channel = msvcrt.open_osfhandle(channel, 0)
    requests, nothing = os.fdopen(os.dup(0), "rb"), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.set_inheritable(channel, False)
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, channel, inheritable=False))
    return requests, os.fdopen(channel, "wb")


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[Any]) -> NoReturn:
    """Read on during a task, so as to end with the caller even if that is killed outright."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        if sys.platform != "win32":
            os.killpg(0, signal.SIGTERM)
        os._exit(1)
