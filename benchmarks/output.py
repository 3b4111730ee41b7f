"""Markdown on standard output, ready for the docs; progress and remarks on standard error."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Cell = str | int | float | None


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Print a table under a heading. Columns of text are set left, and numbers right."""
    body = list(rows)
    lines = [list(header), *([_text(cell) for cell in row] for row in body)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    left = [any(isinstance(row[i], str) for row in body) for i in range(len(header))]
    lines.insert(
        1, ["-" * (w - 1) + ("-" if text else ":") for w, text in zip(widths, left, strict=True)]
    )
    print(f"### {title}\n")
    for line in lines:
        cells = zip(line, widths, left, strict=True)
        print("|", " | ".join(c.ljust(w) if text else c.rjust(w) for c, w, text in cells), "|")
    print(flush=True)


def _text(cell: Cell) -> str:
    if cell is None:
        return "–"
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float) and abs(cell) < 100:
        return f"{cell:.2f}" if abs(cell) < 10 else f"{cell:.1f}"
    return f"{cell:,.0f}"


def progress(items: Sequence[Item], title: str) -> Iterable[Item]:
    """Iterate with a progress bar, if a terminal is there to show it."""
    return tqdm(items, desc=title, leave=False, disable=None)


def remark(text: str) -> None:
    print(text, file=sys.stderr)
