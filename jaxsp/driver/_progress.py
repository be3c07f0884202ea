"""The progress bar."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxsp._base.batching import batch_max
from jaxsp.driver._stopping import RUNNING, Monitor
from jaxsp.methods.interface import name_of

Progress = bool | Callable[[int, float, float], Any]


class Bar:
    """Shows the stage, the steps taken and the best error so far. It opens at its first use."""

    def __init__(self) -> None:
        self._bar: Any = None
        self.name = "solve"

    def _opened(self) -> Any:
        from tqdm.auto import tqdm

        self._bar = tqdm(desc=self.name, unit=" steps") if self._bar is None else self._bar
        return self._bar

    def announce(self, name: str) -> None:
        """Names a stage, which is compiling until its first update."""
        self.name = name
        self._opened().set_description_str(f"{name}, compiling")

    def update(self, steps: Any, residual: Any, gap: Any, is_running: Any = True) -> None:
        bar = self._opened()
        bar.set_description_str(self.name, refresh=False)
        bar.set_postfix_str(f"residual {residual:.1e}, gap {gap:.1e}", refresh=False)
        bar.update(int(steps) - bar.n)
        if not is_running:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


# One for the process: a bar made for each call would compile each call anew.
_COMPILED_BAR = Bar()


def show_from_compiled_code(methods: tuple, active: Any, monitor: Monitor) -> None:
    """Updates the bar through a host callback. A batch shows its worst instance."""
    best, is_running, names = monitor.best, monitor.status == RUNNING, list(map(name_of, methods))

    def show(active: Any, *figures: Any) -> None:
        _COMPILED_BAR.name = names[int(active)]
        _COMPILED_BAR.update(*figures)

    figures = active, monitor.steps, best.residual, best.gap, is_running
    jax.debug.callback(show, *(batch_max(jnp.asarray(f)) for f in figures))
