"""A checkpoint on disk: an .npz without pickle, checked when read and replaced atomically."""

import contextlib
import errno
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from conictr.checkpoint.draft import Draft

FORMAT = 2  # the newest

Entries = dict[str, NDArray[Any]]


def section(entries: Entries, name: str) -> Entries:
    """Return the entries called ``name/key``, by key."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): a for key, a in entries.items() if key.startswith(prefix)}


def as_section(name: str, values: dict[str, Any]) -> Entries:
    """Return values as entries called ``name/key``."""
    return {f"{name}/{key}": np.asarray(value) for key, value in values.items()}


def refusal(path: str, cause: str, advice: str = "Remove it, or use another path.") -> ValueError:
    """Return the error for a file that must be neither resumed nor overwritten."""
    return ValueError(f"The checkpoint '{path}' {cause}. It is left as it is. {advice}")


def read(path: str) -> Entries:
    """Return the entries of a sound checkpoint in a known format."""
    with open(path, "rb") as stream:
        try:
            version, entries = _load(stream)
            sound = version > FORMAT or int(entries.pop("checksum")) == _checksum(entries)
        except Exception as error:  # zipfile and NumPy answer bad bytes with many types
            # zipfile reports a failed read of its index as a bad file.
            fault = error.__context__ if isinstance(error, zipfile.BadZipFile) else error
            if fault is not None and _is_the_machines(fault):
                fault.add_note(f"conictr: the checkpoint '{path}' may well be sound. Keep it.")
                raise fault from None
            raise refusal(path, f"is damaged, or is no checkpoint ({error!r:.100})") from error
    if version > FORMAT:
        cause = f"has format {version}, which is newer than this release's {FORMAT}"
        raise refusal(path, cause, "Upgrade conictr to read it.")
    if not sound:
        raise refusal(path, "is damaged: its contents do not match its checksum")
    return entries


def write(path: str, entries: Entries) -> None:
    """Replace the file by these entries, or else leave it as it was."""
    # The oldest format that will do. A reader of format 1 would run on without the bounds.
    entries = {**entries, "format": np.asarray(2 if "problem/lower" in entries else 1)}
    entries["checksum"] = np.asarray(_checksum(entries), dtype=np.int64)
    with _explained(path), Draft(path) as draft:
        np.savez(draft.stream, **entries)  # type: ignore[arg-type]
        draft.publish()


def require_writable(path: str) -> None:
    """Raise now what `write` would raise after hours of work."""
    with _explained(path), Draft(path) as draft:
        draft.stream.write(b"\0")
        draft.stream.flush()


def _load(stream: BinaryIO) -> tuple[int, Entries]:
    """Return the format, and the entries unless that is newer."""
    with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
        try:
            version = int(archive["format"])
            return version, {name: archive[name] for name in archive.files if version <= FORMAT}
        except MemoryError:  # a damaged header can ask for any amount
            if archive.zip is not None and (member := archive.zip.testzip()):
                raise ValueError(f"{member} fails its CRC") from None
            raise


def _is_the_machines(error: BaseException) -> bool:
    """Tell a lack of memory or a failed read from bad bytes, which at most cause a bad seek."""
    failed_read = isinstance(error, OSError) and error.errno not in (None, errno.EINVAL)
    return failed_read or isinstance(error, MemoryError)


@contextlib.contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"The checkpoint cannot be written ({error.strerror or error})"
        raise OSError(error.errno, cause, path) from error


def _checksum(entries: Entries) -> int:
    """The archive's own checks cover each member, but would not notice that one is missing."""
    checksum = 0
    for name in sorted(entries):
        checksum = zlib.crc32(name.encode(), checksum)
        checksum = zlib.crc32(entries[name].ravel().view(np.uint8).data, checksum)
    return checksum
