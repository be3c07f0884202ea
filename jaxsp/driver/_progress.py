"""The progress bar."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base.batching import batch_max
from jaxsp.driver._stopping import RUNNING, Monitor

Progress = bool | Callable[[int, float, float], Any]


class Bar:
    """Shows the steps taken and the best error so far. It opens at its first update."""

    def __init__(self) -> None:
        self._bar: Any = None

    def update(self, steps: Any, residual: Any, gap: Any, is_running: Any = True) -> None:
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc="solve", unit=" steps")
        self._bar.set_postfix_str(f"residual {residual:.1e}, gap {gap:.1e}", refresh=False)
        self._bar.update(int(steps) - self._bar.n)
        if not is_running:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


# One for the process: a bar made for each call would compile each call anew.
_COMPILED_BAR = Bar()


def show_from_compiled_code(monitor: Monitor) -> None:
    """Updates the bar through a host callback. A batch shows its worst instance."""
    best, is_running = monitor.best, monitor.status == RUNNING
    figures = monitor.steps, best.residual, best.gap, is_running
    jax.debug.callback(_COMPILED_BAR.update, *(batch_max(jnp.asarray(f)) for f in figures))
