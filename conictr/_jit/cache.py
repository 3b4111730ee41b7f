"""Compiled kernels on disk. Whatever goes wrong here may only cost time.

Numba's own cache watches only the file that a kernel is in, so a caller would outlive a change to
its callee. It also raises on a damaged file or a full disk, and ignores a folder that it can read
but not write to. Here each file stands alone, is checked against its own hash, and is named

    <digest of the package's source>-<kernel>-<target>-<signature>
"""

import contextlib
import functools
import hashlib
import os
import sys
from pathlib import Path

from conictr._version import source_digest

PACKAGE = Path(os.path.abspath(__file__)).parents[1]
ORIGIN = "origin"  # a file that says which installation a folder outside the package serves
HASH_BYTES = hashlib.sha256().digest_size

try:
    # Taken now, since an upgrade may replace the files while this process still runs the old code.
    _DIGEST: str | None = source_digest()
except OSError:
    _DIGEST = None


def holds(kernel: str, target: str | None = None) -> bool:
    """Say whether there is a file for a kernel: for this target, or for any."""
    if not _is_covered(kernel):
        return False
    prefix = _name(kernel) if target is None else _name(kernel, target)
    return any(name.startswith(prefix) for folder in _folders() for name in _names(folder))


def read(kernel: str, target: str, signature: str) -> bytes | None:
    """Return what was written under these names, if it is there and whole."""
    for folder in _folders() if _is_covered(kernel) else ():
        with contextlib.suppress(OSError):
            content = (folder / _name(kernel, target, signature)).read_bytes()
            if hashlib.sha256(content[HASH_BYTES:]).digest() == content[:HASH_BYTES]:
                return content[HASH_BYTES:]
    return None


def write(kernel: str, target: str, signature: str, content: bytes) -> None:
    """Keep a compiled kernel in the first folder that takes it, if any does."""
    for folder in _folders() if _is_covered(kernel) else ():
        partial = folder / f"{_DIGEST}-{os.urandom(8).hex()}.partial"
        try:
            _prepare(folder)
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(folder / _name(kernel, target, signature))
            return
        except OSError:
            continue
        finally:
            _remove(partial)


def _is_covered(kernel: str) -> bool:
    """The digest says nothing of code outside the package."""
    return _DIGEST is not None and kernel.startswith("conictr.")


def _name(kernel: str, *keys: str) -> str:
    return f"{_DIGEST}-{kernel.removeprefix('conictr.')}-" + "-".join(map(_short, keys))


def _short(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:12]


@functools.cache
def _folders() -> list[Path]:
    """Return the folders of this installation, in the order of preference."""
    own = Path("conictr", _short(str(PACKAGE)))
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen).absolute() / own]
    return [PACKAGE / "__pycache__" / "kernels", *(root / own for root in _user_cache())]


def _user_cache() -> list[Path]:
    if sys.platform == "win32":
        root = os.environ.get("LOCALAPPDATA", "")
    elif sys.platform == "darwin":
        root = os.path.expanduser("~/Library/Caches")
    else:
        root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(root)] if os.path.isabs(root) else []


@functools.cache
def _prepare(folder: Path) -> None:
    """Make a folder, and remove what other releases have left behind."""
    folder.mkdir(parents=True, exist_ok=True)
    for file in _entries(folder):
        if not file.name.startswith((f"{_DIGEST}-", ORIGIN)):
            _remove(file)
    _remove_numbas_files()
    if PACKAGE in folder.parents:
        return
    # In a zip, the package is no folder on disk, but the archive is a file.
    home = next(path for path in (PACKAGE, *PACKAGE.parents) if os.path.exists(path))
    (folder / ORIGIN).write_bytes(os.fsencode(home))
    for other in _entries(folder.parent):
        with contextlib.suppress(OSError):
            origin = (other / ORIGIN).read_bytes()
            if origin and not os.path.exists(origin):
                for file in _entries(other):
                    _remove(file)
                other.rmdir()


def _remove_numbas_files() -> None:
    """Release 0.1.0 used Numba's cache, which has a folder for each of the package's."""
    roots = [root / "numba" for root in _user_cache()]
    roots += map(Path, filter(None, [os.environ.get("NUMBA_CACHE_DIR")]))
    for part in ("", "many", "models", "objective", "subproblem"):
        source = PACKAGE / part
        digest = hashlib.sha1(os.fsencode(source), usedforsecurity=False).hexdigest()
        name = f"{source.name}_{digest}"
        for folder in (source / "__pycache__", *(root / name for root in roots)):
            for file in _entries(folder):
                if file.suffix in (".nbi", ".nbc"):
                    _remove(file)


def _entries(folder: Path) -> list[Path]:
    return [folder / name for name in _names(folder)]


def _names(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _remove(file: Path) -> None:
    with contextlib.suppress(OSError):
        file.unlink()
