"""Replace a file all at once, whoever else writes to it and whenever this process is killed.

Each writer has a draft of its own, so none can spoil another's. It holds a lock on the draft, which
the system lifts when the writer dies. So a draft without a lock is litter, and is removed.
"""

import contextlib
import os
import re
import stat
import sys
from typing import BinaryIO, Self

if sys.platform != "win32":  # there a file that is open cannot be removed, which serves as a lock
    import fcntl

TAG_BYTES = 4  # of chance, in a draft's name
ATTEMPTS = 100  # a draft is lost only if it is swept away in the instant before it is locked


class Draft:
    """A new file beside `path`, with the same permissions. Unless it is published, it goes."""

    stream: BinaryIO

    def __init__(self, path: str) -> None:
        self._path = os.path.realpath(path)  # a link stays a link

    def __enter__(self) -> Self:
        _sweep(self._path)
        old = os.stat(self._path) if os.path.exists(self._path) else None
        mode = 0o666 if old is None else 0o600  # private, until it has the old file's group
        for attempts_left in reversed(range(ATTEMPTS)):
            self._name = f"{self._path}.{os.urandom(TAG_BYTES).hex()}.partial"
            self.stream = open(self._name, "xb", opener=lambda n, flags: os.open(n, flags, mode))
            _lock(self.stream, shared=False)
            if os.path.exists(self._name) or not attempts_left:
                break
            self.stream.close()
        if old is not None and sys.platform != "win32":
            with contextlib.suppress(OSError):  # not every user may, nor every file system
                os.fchown(self.stream.fileno(), -1, old.st_gid)
            with contextlib.suppress(OSError):
                os.fchmod(self.stream.fileno(), stat.S_IMODE(old.st_mode))
        return self

    def publish(self) -> None:
        """Put the draft in the file's place."""
        self.stream.flush()
        os.fsync(self.stream.fileno())  # or a power cut could keep the new name without the data
        if sys.platform == "win32":
            self.stream.close()
        os.replace(self._name, self._path)

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self.stream.close()
        with contextlib.suppress(OSError):
            os.remove(self._name)


def _sweep(path: str) -> None:
    """Remove the drafts of writers that were killed. Those of 0.1.0 have no tag."""
    folder, name = os.path.split(path)
    pattern = re.compile(rf"{re.escape(name)}(\.[0-9a-f]{{{2 * TAG_BYTES}}})?\.partial")
    drafts = []
    with contextlib.suppress(OSError):
        drafts = [os.path.join(folder, n) for n in os.listdir(folder) if pattern.fullmatch(n)]
    for draft in drafts:
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                os.remove(draft)
                continue
            with open(draft, "rb") as stream:
                if _lock(stream, shared=True):
                    os.remove(draft)


def _lock(stream: BinaryIO, shared: bool) -> bool:
    """Take a writer's lock, or try a sweeper's. Return False if a writer holds the file.

    On a file system without locks a live draft may be swept. That save fails, and harms nothing.
    """
    if sys.platform != "win32":
        try:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB if shared else fcntl.LOCK_EX)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True
