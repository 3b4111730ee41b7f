"""What runs inside a process of `workers`. It holds one call's function at a time."""

import contextlib
import multiprocessing.util
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, NoReturn

from conictr.objective import parcel

unpacking = False  # whether this is a worker that is importing the user's modules
_function: Callable[..., Any] | None = None
_loan = contextlib.ExitStack()


class Unfit(RuntimeError):
    """Another process cannot stand in for this one. The message ends a sentence on the cause."""


class Raised(Exception):
    """The function has raised in a worker. Only text comes back, since many do not pickle."""


def start(lifeline: Any, for_start_only: list[str]) -> None:
    """Leave Ctrl-C to the caller, and end when the caller's end of a pipe closes."""
    for name in for_start_only:
        del os.environ[name]
    signal.signal(signal.SIGINT, lambda *_: None)  # programs would inherit SIG_IGN
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    if sys.platform == "linux":  # the kernel can end code that holds the GIL, and a thread cannot
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    # The caller's exit waits for this one, which must not wait for the objective's threads.
    multiprocessing.util.Finalize(None, os._exit, (0,), exitpriority=0)


def _end_with(lifeline: Any) -> NoReturn:
    try:
        lifeline.poll(None)
    finally:
        os._exit(1)


def load(contents: parcel.Parcel) -> None:
    """Take the function of a call."""
    global _function, unpacking
    try:
        unpacking = True
        _function = _loan.enter_context(parcel.unpacked(contents))
    except BaseException as error:
        raise Unfit(f"a new process cannot load the objective ({error!r:.200})") from None
    finally:
        unpacking = False


def call(task: bytes) -> bytes | None:
    """Return the function's pickled result, or None if this process has no function yet."""
    if _function is None:
        return None
    arguments = pickling(pickle.loads, task)
    try:
        returned = _function(*arguments)
    except BaseException as error:
        raise Raised(f"{error!r:.200}") from None
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with contextlib.suppress(OSError, ValueError):
                stream.flush()
    return pickling(parcel.dumps, returned)


def forget() -> None:
    """Drop the function and its data."""
    global _function
    _function = None
    _loan.close()


def pickling(action: Callable[[Any], Any], thing: Any) -> Any:
    """Pickle or unpickle, and raise `Unfit` if that fails."""
    try:
        return action(thing)
    except Exception as error:
        cause = f"the objective, its data or its value does not pickle ({error!r:.200})"
        raise Unfit(cause) from error
