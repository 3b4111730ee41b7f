"""The product with a sparse matrix, which is most of the time of a Krylov solve.

With a few entries a row, a product in the order of the rows spends much of its time on
mispredicted ends of rows. A copy of the matrix with its rows sorted by length removes that.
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


def multiplier(matrix: Any) -> Callable[[Array], Array]:
    """Return v ↦ Av for a float64 matrix in CSR format."""
    n, count = matrix.shape[0], matrix.nnz
    if max(n, count) > np.iinfo(np.uint32).max:
        return matrix.dot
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
