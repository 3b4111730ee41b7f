"""A checkpoint on disk: an .npz without pickle, checked when read and replaced atomically."""

import contextlib
import os
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = 1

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
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                entries = {name: archive[name] for name in archive.files}
            version = int(entries["format"])
            sound = version > FORMAT or int(entries.pop("checksum")) == _checksum(entries)
        except Exception as error:  # zipfile and NumPy answer bad bytes with many types
            raise refusal(path, f"is damaged, or is no checkpoint ({error!r:.100})") from error
    if version > FORMAT:
        cause = f"has format {version}, which is newer than this release's {FORMAT}"
        raise refusal(path, cause, "Upgrade conictr to read it.")
    if not sound:
        raise refusal(path, "is damaged: its contents do not match its checksum")
    return entries


def write(path: str, entries: Entries) -> None:
    """Replace the file by these entries, or else leave it as it was."""
    entries = {**entries, "format": np.asarray(FORMAT)}
    entries["checksum"] = np.asarray(_checksum(entries), dtype=np.int64)
    with _draft(path) as draft:
        with open(draft, "wb") as stream:
            np.savez(stream, **entries)  # type: ignore[arg-type]
            stream.flush()
            os.fsync(stream.fileno())  # or a power cut could keep the new name without the data
        os.replace(draft, path)


def require_writable(path: str) -> None:
    """Raise now what `write` would raise after hours of work."""
    with _draft(path) as draft, open(draft, "wb") as stream:
        stream.write(b"\0")


@contextlib.contextmanager
def _draft(path: str) -> Iterator[str]:
    """Lend the name to write under. It is always the same, so that kills leave no pile of files."""
    draft = f"{path}.partial"
    try:
        yield draft
    except OSError as error:
        cause = f"The checkpoint cannot be written ({error.strerror or error})"
        raise OSError(error.errno, cause, path) from error
    finally:
        with contextlib.suppress(OSError):
            os.remove(draft)


def _checksum(entries: Entries) -> int:
    """The archive's own checks cover each member, but would not notice that one is missing."""
    checksum = 0
    for name in sorted(entries):
        checksum = zlib.crc32(name.encode(), checksum)
        checksum = zlib.crc32(entries[name].ravel().view(np.uint8).data, checksum)
    return checksum
