"""Which release this is, and which very code."""

import functools
import hashlib
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable

__version__ = "0.3.0"


@functools.cache
def source_digest() -> str:
    """Return a digest of the package's code, be that in a folder or in a zip file."""
    digest = hashlib.sha256(__version__.encode())
    for module in _modules(resources.files(__package__)):
        digest.update(module.read_bytes())
    return digest.hexdigest()[:12]


def _modules(folder: Traversable) -> Iterator[Traversable]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _modules(entry)
