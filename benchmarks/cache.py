"""What the benchmarks keep between runs, in the user's cache folder so that checkouts share it."""

import os
from pathlib import Path


def folder() -> Path:
    """The cache folder. Deleting it is always safe."""
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root) / "conictr-benchmarks"
