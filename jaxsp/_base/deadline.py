"""A time limit for long work on the host, which asks between its steps whether to go on."""

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator

_DEADLINE = contextvars.ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def until(moment: float) -> Iterator[None]:
    """Within it, `check` fails once `time.monotonic()` has passed `moment`."""
    token = _DEADLINE.set(moment)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def check() -> None:
    """Raises `TimeoutError` if the time is up."""
    if time.monotonic() >= _DEADLINE.get():
        raise TimeoutError
