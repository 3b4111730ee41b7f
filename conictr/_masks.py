"""A masked number is NaN, wherever one comes in."""

import math
from typing import Any

import numpy as np

_PLAIN = frozenset({float, int, np.float64, np.ndarray})


def unmasked(data: Any) -> Any:
    """Put NaN for what is masked, where NumPy would read whatever lies under the mask."""
    if isinstance(data, np.ma.MaskedArray):
        return (
            np.where(np.ma.getmaskarray(data), math.nan, data.data)
            if np.ma.is_masked(data)
            else data.data
        )
    if isinstance(data, list | tuple) and not _PLAIN.issuperset(map(type, data)):
        return [unmasked(entry) for entry in data]
    return data
