"""LIBSVM's format, through scikit-learn's reader."""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxsp._base import inputs
from jaxsp._base.extras import require_extra
from jaxsp.io._containers import decoding
from jaxsp.io._limits import require_plausible
from jaxsp.io._text import DECIMAL, read_text

_SAMPLE = re.compile(rf"\s*(?:{DECIMAL}(?:\s+(?:qid|\d{{1,9}}):{DECIMAL})*\s*)?", re.ASCII)


def read_libsvm(
    path: str | os.PathLike[str], n_features: int | None = None, *, zero_based: bool = False
) -> tuple[Any, np.ndarray]:
    """The samples of a LIBSVM file as the rows of a SciPy matrix, and their labels.

    Features count from 1 unless `zero_based`; that is never guessed, so files of one data set stay
    aligned. Give `n_features` to make them equally wide. If there are exactly two distinct labels,
    the lower becomes -1 and the higher +1. It may be packed with gzip or bzip2.
    """
    import scipy.sparse

    datasets = require_extra("sklearn.datasets", "libsvm", "reading LIBSVM")
    width = None if n_features is None else inputs.count(n_features, "n_features", least=1)
    Path(path).open("rb").close()  # A missing file is an `OSError`, not a damaged one.
    try:
        text = read_text(Path(path))
        try:
            with decoding("LIBSVM"):
                options = {"n_features": width, "zero_based": zero_based}
                X, labels = datasets.load_svmlight_file(io.BytesIO(text.encode()), **options)
            inputs.require_finite((X.data, labels), "the file")
        except ValueError:
            _find_fault(text)
            raise
        if len(labels) == 0:
            raise ValueError("the file holds no samples")
        require_plausible(X.shape, X.nnz)
    except ValueError as error:
        advice = ". If its features count from 0, pass zero_based=True" * ("index 0" in str(error))
        raise ValueError(f"{path}: {error}{advice}") from None
    if len(np.unique(labels)) == 2:
        labels = np.where(labels == labels.max(), 1.0, -1.0)
    return scipy.sparse.csr_array(X), labels


def _find_fault(text: str) -> None:
    """scikit-learn does not say where a file is wrong."""
    for number, line in enumerate(text.split("\n"), 1):
        sample = line.partition("#")[0]
        indices = list(map(int, re.findall(r"\s(\d{1,9}):", sample)))
        if not _SAMPLE.fullmatch(sample) or indices != sorted(set(indices)):
            raise ValueError(
                f"line {number}: expected a label, then index:value pairs with rising indices "
                f"and finite values, not {line[:40]!r}"
            )
