"""Running compiled kernels: on several threads, in interruptible batches, and over long series.

`each` runs tasks on threads. The tasks never depend on the number of threads, so neither do the
results. There is one thread for each core, up to the current ``NUMBA_NUM_THREADS``. A worker thread
or process starts none, as it cannot tell how many others share the cores.

`spans` and `resume` cut a long loop into batches, because Python sees Ctrl-C only between calls of
compiled code. Work is counted in *steps* of at most about a microsecond, and never by a clock.
Results do not depend on where the batches end.

`in_parts` filters the parts of a long series in parallel. A filter forgets its start, so each part
begins a little early from a guess, and is redone if its state differs from the previous part's
last.
"""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ctarmodels._typing import FloatArray

Outcome = TypeVar("Outcome")

#: A job of fewer microseconds than this is done before another thread would have begun.
_WORTHWHILE = 400.0


@cache
def _cores() -> int:
    from joblib import cpu_count  # It knows the limits of a container.

    return int(cpu_count())


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """A forked ``process`` inherits no threads, and so needs a pool of its own."""
    return ThreadPoolExecutor(size, "ctarmodels")


def is_exiting() -> bool:
    """Whether the main program has ended, after which Python lets no pool take work."""
    return not threading.main_thread().is_alive()


def thread_count() -> int:
    """How many threads a job that starts here may use."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or multiprocessing.parent_process() is not None or is_exiting():
        return 1
    try:
        return max(min(int(os.environ["NUMBA_NUM_THREADS"]), _cores()), 1)
    except (KeyError, ValueError):  # Numba warns of a value that is not a number.
        return _cores()


def each(function: Callable[[Any], Outcome], tasks: Sequence, microseconds: float) -> list[Outcome]:
    """``function`` of each task, which together take about so many ``microseconds``."""
    count = min(len(tasks), int(2 * microseconds / _WORTHWHILE))
    if count < 2 or (allowed := thread_count()) < 2:
        return [function(task) for task in tasks]
    outcomes: list[Any] = [None] * len(tasks)
    waiting = list(range(len(tasks)))[::-1]

    error_state: Any = np.geterr()

    def work() -> None:
        with np.errstate(**error_state):
            while True:
                try:
                    number = waiting.pop()
                except IndexError:
                    return
                outcomes[number] = function(tasks[number])

    def assist(report: Future) -> None:
        if report.set_running_or_notify_cancel():
            try:
                work()
                report.set_result(None)
            except BaseException as error:
                report.set_exception(error)

    # A pool that cannot start a thread returns no future, though another thread may take the work.
    others: list[Future] = [Future() for _ in range(min(count, allowed) - 1)]
    try:
        with suppress(RuntimeError):  # Without other threads, this one does every task.
            for other in others:
                _pool(os.getpid(), allowed - 1).submit(assist, other)
        work()
    finally:
        waiting.clear()  # After Ctrl-C, the others finish only what they have begun.
        wait([other for other in others if not other.cancel()])
    for other in others:
        if not other.cancelled():
            other.result()
    return outcomes


#: The steps in one batch.
STEPS = 1 << 19


def spans(count: int, cost: float, multiple: int = 1) -> Iterator[tuple[int, int]]:
    """The first and the stop of each batch of ``count`` items that take ``cost`` steps each.

    Each batch starts at a ``multiple`` of items.
    """
    size = max(int(STEPS / (cost * multiple)), 1) * multiple
    return ((first, min(first + size, count)) for first in range(0, count, size))


def resume(kernel: Callable[..., Any], arguments: tuple, place: tuple, count: int) -> None:
    """Run a loop over ``count`` items whose cost is not known beforehand.

    ``kernel(*arguments, place, steps)`` starts at ``place``, takes about so many steps, and returns
    the place that it has reached. The first entry of a place is the number of finished items.
    """
    while place[0] < count:
        place = kernel(*arguments, place, STEPS)


#: Two states that differ by this share are the same but for rounding.
_SAME_STATE = 1e-11
#: A series has up to twice this many parts, unless they would be too long.
_PAIRS, _LONGEST = 4, 250_000


class Pace(NamedTuple):
    """The fewest steps in a part, the steps of its warm-up, and the time that one step takes."""

    shortest: int
    warm_up: int
    microseconds: float


def ends_of_parts(count: int, shortest: int) -> list[tuple[int, int]]:
    """Equal parts of ``count`` steps, whose number is even unless it is one."""
    parts = max(2 * min(count // (2 * shortest), _PAIRS), 2 * (count // (2 * _LONGEST)), 1)
    return list(pairwise(count * k // parts for k in range(parts + 1)))


def in_parts(
    advance: Callable[[FloatArray, int, int, bool], None],
    state: FloatArray,
    count: int,
    pace: Pace,
    guess: Callable[[FloatArray, int], None] | None = None,
) -> None:
    """Carry ``state`` over ``count`` steps, in place.

    ``advance(state, first, stop, recorded)`` does so for some of them, and if they are ``recorded``
    overwrites their output. ``guess(state, step)`` may suit the first state to a later step.
    """
    if len(parts := ends_of_parts(count, pace.shortest)) == 1:
        advance(state, 0, count, True)
        return

    def attempt(part: tuple[int, int]) -> tuple[FloatArray, FloatArray]:
        before, early = state.copy(), part[0] - pace.warm_up
        if part[0]:
            if guess is not None:
                guess(before, early)
            advance(before, early, part[0], False)
        advance(after := before.copy(), *part, True)
        return before, after

    outcomes = each(attempt, parts, count * pace.microseconds)
    for part, (before, after) in zip(parts, outcomes, strict=True):
        with np.errstate(invalid="ignore"):
            wrong = (np.abs(before - state) > _SAME_STATE * np.abs(state)).any()
        if wrong or (np.isnan(before) != np.isnan(state)).any():
            advance(state, *part, True)
        else:
            state[...] = after
