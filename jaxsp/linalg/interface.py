"""What the other folders use of this one. It is not for users."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsp.linalg._blocks import analyse_blocks, is_kept_whole, links_of
from jaxsp.linalg._dense import DensePlan
from jaxsp.linalg._equilibration import equilibrate, power_of_two
from jaxsp.linalg._least_squares import DirectSolver, SparseSolver, WholeSolver
from jaxsp.linalg._matrix_free import MatrixFreePlan
from jaxsp.linalg._plan import Analysis, Product, Stored, most_entries, words_available
from jaxsp.linalg._regularised import UNPIVOTED, Regularised, adapted, refine

__all__ = [
    "UNPIVOTED",
    "Analysis",
    "DensePlan",
    "DirectSolver",
    "MatrixFreePlan",
    "Product",
    "Regularised",
    "Stored",
    "WholeSolver",
    "adapted",
    "analyse",
    "analyse_blocks",
    "direct_solver",
    "equilibrate",
    "is_kept_whole",
    "links_of",
    "most_entries",
    "power_of_two",
    "refine",
    "words_available",
]


def analyse(
    pattern: Any, signs: np.ndarray, most: float, words: float, extra: np.ndarray | None = None
) -> Analysis | None:
    """The sparse plan for a SciPy pattern, unless it takes over `most` nanoseconds.

    If it needs more than `words` of memory, only its costs are given. `extra` has the rows and the
    columns of entries that only the factorisation sees, each once. They may lie beyond the pattern,
    in as many rows as there are `signs`.
    """
    from jaxsp.linalg.sparse._analysis import analysis_of  # Dense problems never load SciPy.

    return analysis_of(
        pattern, signs, np.zeros((2, 0), int) if extra is None else extra, most, words
    )


def direct_solver(
    pattern: Callable[[int], Any], signs: np.ndarray, like: Any, most: float
) -> DirectSolver | None:
    """The faster one, if it fits in memory and takes at most `most` nanoseconds.

    `pattern` gives the matrix's, or `None` if it has more than so many entries.
    """
    rows, whole = len(signs), WholeSolver.nanoseconds(len(signs))
    if most == 0:
        return None
    found, words = pattern(most_entries(rows, rows**2)), words_available(like.dtype)
    sparse = None if found is None else analyse(found, signs, min(whole / 4, most), words)
    if sparse and sparse.plan:
        return SparseSolver(sparse.plan)
    return WholeSolver() if whole <= most and 6 * rows**2 <= words else None
