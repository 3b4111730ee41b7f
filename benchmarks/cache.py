"""What the benchmarks keep between runs, in the user's cache folder so that checkouts share it."""

import hashlib
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path


def folder() -> Path:
    """The cache folder. Deleting it is always safe."""
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root) / "conictr-benchmarks"


def remembered(inputs: tuple[object, ...], measure: Callable[[], int | None]) -> int | None:
    """Call `measure`, unless it has been called for the same `inputs`, as told by their repr."""
    key = hashlib.sha256(repr(inputs).encode()).hexdigest()
    folder().mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(folder() / "costs.sqlite", timeout=60)) as database:
        database.execute("CREATE TABLE IF NOT EXISTS costs (key TEXT PRIMARY KEY, cost INTEGER)")
        for (cost,) in database.execute("SELECT cost FROM costs WHERE key = ?", (key,)).fetchall():
            return cost
        cost = measure()
        with database:
            database.execute("REPLACE INTO costs VALUES (?, ?)", (key, cost))
        return cost
