"""Recognising sparse matrices without importing their libraries, which is slow.

Whoever holds such a matrix has imported its library already.
"""

import sys
from typing import Any


def is_scipy_sparse(value: Any) -> bool:
    """Whether `value` is one of SciPy's sparse arrays or matrices."""
    module = sys.modules.get("scipy.sparse")
    return module is not None and module.issparse(value)


def is_jax_sparse(value: Any) -> bool:
    """Whether `value` is one of JAX's sparse arrays."""
    module = sys.modules.get("jax.experimental.sparse")
    return module is not None and isinstance(value, module.JAXSparse)
