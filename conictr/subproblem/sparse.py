"""The product with a sparse matrix, which is most of the time of a Krylov solve.

With a few entries a row, a product in the order of the rows spends much of its time on
mispredicted ends of rows. A copy of the matrix with its rows sorted by length removes that.

If the entries are scattered over more columns than the cache holds, it waits for the vector
instead. The copy is then made of panels of rows, each sorted by column, so the vector is read in
order and the jumps are within the panel's part of the image.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from conictr._jit import Array, kernel

# Unsigned, so that the kernels need not allow for negative indices.
Indices = NDArray[np.uint32]
# Past this length the end of a row costs nothing that matters, and bytes sort in O(n).
LONG = 255
PANEL = 2**15  # rows, whose part of the image stays in the second-level cache
# Panels pay if a typical entry is this far from the diagonal. In a band they lose by a quarter.
FAR = 4 * PANEL
SAMPLES = 1000  # entries, for that distance


def multiplier(matrix: Any) -> Callable[[Array], Array]:
    """Return v ↦ Av for a float64 matrix in CSR format."""
    n, count = matrix.shape[0], matrix.nnz
    if max(n, count) > np.iinfo(np.uint32).max:
        return matrix.dot
    return _by_panels(matrix) if n > FAR and _spread(matrix) > FAR else _by_rows(matrix)


def _spread(matrix: Any) -> float:
    """Return the mean distance of the entries from the diagonal."""
    places = np.arange(0, matrix.nnz, matrix.nnz // SAMPLES + 1, dtype=matrix.indptr.dtype)
    rows = matrix.indptr.searchsorted(places, side="right") - 1
    return float(np.abs(matrix.indices[places] - rows).sum()) / max(places.size, 1)


def _by_rows(matrix: Any) -> Callable[[Array], Array]:
    n, count = matrix.shape[0], matrix.nnz
    lengths = np.diff(matrix.indptr)
    rows = np.minimum(lengths, LONG).astype(np.uint8).argsort(kind="stable")
    lengths = lengths[rows]
    # Each entry moves by as much as the end of its row does.
    source = np.repeat(matrix.indptr[1:][rows] - lengths.cumsum(), lengths)
    source += np.arange(count)
    data, columns = matrix.data[source], matrix.indices[source].astype(np.uint32)
    order, lengths = rows.astype(np.uint32), lengths.astype(np.uint32)

    def product(v: Array) -> Array:
        image = np.empty(n)
        _multiply(order, lengths, columns, data, v, image)
        return image

    return product


def _by_panels(matrix: Any) -> Callable[[Array], Array]:
    n, panels = matrix.shape[0], []
    coarse = max(n.bit_length() - 16, 0)  # keys of 16 bits sort in linear time, and are enough
    for first in range(0, n, PANEL):
        ends = matrix.indptr[first : first + PANEL + 1]
        rows = np.repeat(np.arange(ends.size - 1, dtype=np.uint16), np.diff(ends))
        columns, data = matrix.indices[ends[0] : ends[-1]], matrix.data[ends[0] : ends[-1]]
        order = (columns >> coarse).astype(np.uint16).argsort(kind="stable")
        panels.append((first, rows[order], columns[order].astype(np.uint32), data[order]))

    def product(v: Array) -> Array:
        image = np.zeros(n)
        for first, rows, columns, data in panels:
            _add_panel(rows, columns, data, v, image[first:])
        return image

    return product


@kernel
def _add_panel(
    rows: NDArray[np.uint16], columns: Indices, data: Array, v: Array, image: Array
) -> None:
    for k in range(data.size):
        image[rows[k]] += data[k] * v[columns[k]]


@kernel
def _multiply(
    rows: Indices, lengths: Indices, columns: Indices, data: Array, v: Array, image: Array
) -> None:
    k = np.uint64(0)
    for i in range(rows.size):
        total, end = 0.0, k + lengths[i]
        while k < end:
            total += data[k] * v[columns[k]]
            k += np.uint64(1)
        image[rows[i]] = total
