"""Keep Ctrl-C, and other signals that end a job, out of code that it would leave broken.

A package whose import is interrupted keeps half of its modules, and never loads again. A compiler
that is interrupted keeps half of its tables, or loses the exception in a callback from LLVM. So
the handlers wait until that code has ended, or has reached a point where it can be left.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

# Those whose handlers are written to raise: for a user, a scheduler or a time limit.
_NAMES = ("INT", "BREAK", "TERM", "HUP", "ALRM", "XCPU", "USR1", "USR2")
SIGNALS = [getattr(signal, f"SIG{name}") for name in _NAMES if hasattr(signal, f"SIG{name}")]

_thread = threading.local()  # `waiting` lists calls of handlers, while the main thread holds them


class _Left(BaseException):
    """Carries what a handler has raised past every ``except Exception``."""


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Put off signal handlers to the end of the block, or to an `admit` within it."""
    if threading.current_thread() is not threading.main_thread() or hasattr(_thread, "waiting"):
        yield
        return
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    stand_ins = {number: partial(_put_off, h) for number, h in handlers.items() if callable(h)}
    waiting: list[Callable[[], object]] = []
    try:
        _thread.waiting = waiting
        for number, stand_in in stand_ins.items():
            signal.signal(number, stand_in)
        yield
    except _Left as left:
        raise left.args[0] from None
    finally:
        del _thread.waiting
        for number, stand_in in stand_ins.items():
            if signal.getsignal(number) is stand_in:  # unless the block has set its own
                signal.signal(number, handlers[number])
        for call in waiting:
            call()


def admit() -> None:
    """Run the handlers that wait. If one raises, the block of `held` ends with that."""
    while waiting := getattr(_thread, "waiting", None):
        try:
            waiting.pop(0)()
        except BaseException as error:
            raise _Left(error) from None


def _put_off(handler: Any, *args: Any) -> None:
    if hasattr(_thread, "waiting"):
        _thread.waiting.append(partial(handler, *args))
    else:
        handler(*args)
