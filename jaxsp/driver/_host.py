"""A solve on concrete arrays, run in short spells so that the host can watch and interrupt it.

Each part is compiled when it is first reached, so a solve never pays for one that it does not need.
"""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxsp._base import inputs, tree
from jaxsp._base.tree import Tree
from jaxsp.driver import _loop as loop
from jaxsp.driver._compiling import compiled
from jaxsp.driver._loop import Carry
from jaxsp.driver._progress import Bar, Progress
from jaxsp.driver._solution import Status
from jaxsp.driver._stopping import RUNNING, Monitor, wants_ray
from jaxsp.methods import Method
from jaxsp.model import Problem
from jaxsp.verdicts import Goal

_SPELL_SECONDS = 0.2
_FASTEST_GROWTH = 30
_FIRST_SPELL_WORK = 2e7  # Entries touched. A small solve ends within its first spell.
_FIRST_SPELL_STEPS = 500
_REPORTS_A_DOUBLING = 10
_SMALL = 3000  # Entries of data, for which a few dozen steps take less time than the host does.


class Host:
    """Runs the methods of one solve. `interruption` says what cut it short, if anything did."""

    def __init__(self, deadline: float, progress: Progress) -> None:
        self.deadline, self.progress, self.bar = deadline, progress, Bar()
        self.interruption: str | None = None

    def run(
        self, problem: Problem, method: Method, start: Tree, goal: Goal, before: Monitor | None
    ) -> Carry:
        """One method's run, to its end."""
        entries = tree.size((problem, start))
        is_small = entries <= _SMALL
        begin, seek_ray = (compiled(fn, is_brief=is_small) for fn in (loop.begin, loop.seek_ray))
        try:
            carry, parameters, requirements = begin(problem, method, start, before)
        except KeyboardInterrupt:
            if before is None:
                raise  # There is no checked point to return yet.
            return self._interrupted(Carry(None, before), "it was interrupted")
        for requirement in requirements:
            requirement.enforce()
        # A large solve would otherwise hold two carries, and fault in fresh memory for every
        # spell. The sharding of a carry may change in the first spell, and then it is not reusable.
        is_reusable = not any(map(inputs.is_distributed, jax.tree.leaves(carry)))
        advance = compiled(
            loop.advance,
            donate="carry" if is_reusable else (),
            is_brief=is_small and method.is_second_order,
        )

        def spell(carry: Carry, pause: int) -> Carry:
            carry = advance(problem, method, parameters, goal, carry, np.int32(pause))
            if wants_ray(method, carry.monitor):
                return carry._replace(monitor=seek_ray(problem, method, carry))
            return carry

        work = entries**1.5 if method.is_second_order else entries
        first = int(np.clip(_FIRST_SPELL_WORK // max(work, 1), 1, _FIRST_SPELL_STEPS))
        is_timed = self.deadline < np.inf or callable(self.progress)
        return self._supervise(spell, carry, 1 if is_timed else first, before is not None)

    def _supervise(
        self, advance: Callable[[Carry, int], Carry], carry: Carry, spell: int, has_answer: bool
    ) -> Carry:
        steps = int(carry.monitor.steps)
        try:
            while True:
                began = time.monotonic()
                with _interrupts_held() if has_answer else contextlib.nullcontext():
                    carry = advance(carry, steps + spell)  # It uses up the old carry.
                    taken, has_answer = int(carry.monitor.steps) - steps, True
                steps, now, best = steps + taken, time.monotonic(), carry.monitor.best
                if self.progress:
                    show = self.progress if callable(self.progress) else self.bar.update
                    show(steps, float(best.residual), float(best.gap))
                if int(carry.monitor.status) != RUNNING:
                    return carry
                if now >= self.deadline:
                    return self._interrupted(carry, "the time limit passed")
                growth = min(_SPELL_SECONDS, self.deadline - now) / max(now - began, 1e-6)
                spell = max(int(taken * min(growth, _FASTEST_GROWTH)), 1)
                if callable(self.progress):
                    spell = min(spell, 1 + steps // _REPORTS_A_DOUBLING)
        except KeyboardInterrupt:
            if not has_answer or carry.monitor.steps.is_deleted():
                raise
            return self._interrupted(carry, "it was interrupted")

    def _interrupted(self, carry: Carry, reason: str) -> Carry:
        if int(carry.monitor.status) == int(Status.CONVERGED):
            return carry
        self.interruption, status = reason, jax.device_put(np.int32(Status.INTERRUPTED))
        return carry._replace(monitor=carry.monitor._replace(status=status))


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Delays Ctrl-C to the end of the block."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(*caught[0])
