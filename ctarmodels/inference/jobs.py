"""Long jobs: in parallel, with a progress bar, and with failures counted instead of raised."""

from __future__ import annotations

import io
import numbers
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._checks import MAX_REPLICATES, check_count, check_flag
from ctarmodels._typing import Seed
from ctarmodels.exceptions import EstimationError, Note, ReplicateWarning, warn
from ctarmodels.numerics.jit import is_watched
from ctarmodels.numerics.threads import is_exiting
from ctarmodels.processes.arguments import read_rng


class Failure(NamedTuple):
    """Why a task gave no result."""

    reason: str


def _attempt(function: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return function(argument)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _with_streams() -> ExitStack:
    """Stand in for a standard stream that is None, as joblib flushes both to start a worker."""
    stack = ExitStack()
    for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
        if stream is None:
            stack.enter_context(redirect(io.StringIO()))
    return stack


@dataclass(frozen=True)
class Jobs:
    """How to run many tasks. ``n_jobs`` is as in joblib: None defers to ``parallel_config``."""

    n_jobs: int | None
    progress: bool

    def __post_init__(self) -> None:
        check_flag("progress", self.progress)
        whole = isinstance(self.n_jobs, numbers.Integral) and not isinstance(self.n_jobs, bool)
        if self.n_jobs is not None and not (whole and self.n_jobs != 0):
            raise ValueError(
                f"n_jobs must be a count of workers, -1 for all cores or None, not {self.n_jobs!r}."
            )

    def map(self, function: Callable[[Any], Any], arguments: Sequence, title: str) -> list:
        """``function`` of each argument in order, or a `Failure` where it raised."""
        if is_exiting():  # Workers cannot start, and joblib cannot even be imported.
            return [_attempt(function, argument) for argument in arguments]

        from joblib import Parallel, delayed
        from tqdm import tqdm

        tasks = (delayed(_attempt)(function, argument) for argument in arguments)
        done, shown = [], self.progress and is_watched(sys.stderr)
        with (
            _with_streams(),
            tqdm(total=len(arguments), desc=title, disable=not shown, leave=False) as bar,
        ):
            try:
                outcomes = Parallel(self.n_jobs, return_as="generator")(tasks)
            except ValueError as error:
                if "return_as" not in str(error):
                    raise
                # The multiprocessing backend hands over its results only at the end.
                return Parallel(self.n_jobs)(tasks)
            try:
                for outcome in outcomes:
                    done.append(outcome)
                    bar.update()
            except KeyboardInterrupt as interrupt:
                # This cancels the workers. Closing the generator would too, but with a warning.
                outcomes.throw(interrupt)
        return done

    def replicate(
        self, function: Callable[[Any], Any], reps: int, rng: Seed, title: str
    ) -> tuple[list, int]:
        """The successes among ``reps`` calls of ``function(seed)``, and the number that failed.

        Each replicate has a seed of its own, so the outcome does not depend on the workers.
        """
        reps = check_count("reps", reps, 1, MAX_REPLICATES)
        entropy = read_rng(rng).integers(2**63, size=2).tolist()
        seeds = [np.random.SeedSequence(entropy, spawn_key=(k,)) for k in range(reps)]
        outcomes = self.map(function, seeds, title)
        failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
        if len(failures) == reps:
            raise EstimationError(f"All {reps} replicates failed. The first: {failures[0].reason}")
        if failures:
            message = (
                f"{len(failures)} of {reps} replicates failed and are left out. "
                f"The first: {failures[0].reason}"
            )
            warn([Note.warning(ReplicateWarning, message)])
        return [outcome for outcome in outcomes if not isinstance(outcome, Failure)], len(failures)
