"""What the benchmarks keep between runs, in the user's cache folder so that checkouts share it."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any


def folder() -> Path:
    """The cache folder. Deleting it is always safe."""
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root) / "conictr-benchmarks"


def remembered(inputs: tuple[object, ...], measure: Callable[[], Any]) -> Any:
    """Call `measure`, unless it has been called for the same `inputs`, as told by their repr.

    The result is kept as JSON, and comes back as JSON does.
    """
    key = hashlib.sha256(repr(inputs).encode()).hexdigest()
    folder().mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(folder() / "results.sqlite", timeout=60)) as database:
        database.execute("CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, json TEXT)")
        for (text,) in database.execute(
            "SELECT json FROM results WHERE key = ?", (key,)
        ).fetchall():
            return json.loads(text)
        text = json.dumps(measure())
        with database:
            database.execute("REPLACE INTO results VALUES (?, ?)", (key, text))
        return json.loads(text)


@cache
def source_digest(*paths: str) -> str:
    """A digest of these files, and of the modules in these folders, for a key of `remembered`."""
    files = [f for p in map(Path, paths) for f in (sorted(p.glob("*.py")) if p.is_dir() else [p])]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
