"""Few products from which every entry of a sparse symmetric matrix can be read.

Columns of one colour are multiplied together. An entry is read in the column of higher degree, so
a dense row costs one colour, and a banded matrix about as many as its band is wide.
"""

from typing import Any

import numpy as np

from jaxsp._base import deadline

_BETWEEN_CHECKS = 10_000  # Columns.


def colouring(pattern: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each column's colour, or -1 if it needs none; and its rank. The lower rank is read."""
    order = np.argsort(-np.diff(pattern.indptr), stable=True)
    ranked = pattern[order][:, order]
    ends, rows = ranked.indptr.tolist(), ranked.indices.tolist()
    colours, read = [-1] * len(order), [0] * len(order)  # In each row, those read there, as bits.
    for column in range(len(order)):
        if column % _BETWEEN_CHECKS == 0:
            deadline.check()
        own, taken = rows[ends[column] : ends[column + 1]], 0
        if own and max(own) >= column:
            for row in own:
                taken |= read[row]
            free = ~taken & (taken + 1)
            colours[column] = free.bit_length() - 1
            for row in own:
                if row >= column:
                    read[row] |= free
    ranks = np.argsort(order)
    return np.array(colours)[ranks], ranks
