"""Kernels side by side, on the cores that nothing else has claimed.

The tasks of a job never depend on the number of threads, so neither do its results. There is one
thread for each core, up to the value that ``NUMBA_NUM_THREADS`` has when the job starts. A worker
thread or process starts none: it inherits that variable, and cannot tell how many others share it.
"""

from __future__ import annotations

import multiprocessing
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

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

    errors: Any = np.geterr()

    def work() -> None:
        with np.errstate(**errors):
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
