"""How long some work should take. The defaults choose between methods and plans by it.

A CPU's times are fitted. An accelerator's are reasoned from what it launches, waits for, moves and
computes, at round figures for a data-centre GPU. None of those has been fitted.
"""

from jaxsp._base.platform import is_cpu

_LAUNCH, _WAIT = 4000, 20_000  # Nanoseconds.
_ENTRIES, _OPERATIONS = 300, 10_000  # In a nanosecond: about 2 TB/s, and 10 TFLOP/s.


def estimate(
    on_cpu: float, launches: float = 0, waits: float = 0, entries: float = 0, operations: float = 0
) -> float:
    """In nanoseconds. `entries` are those that pass to or from memory."""
    if is_cpu():
        return on_cpu
    return _LAUNCH * launches + _WAIT * waits + entries / _ENTRIES + operations / _OPERATIONS
