"""The search over a list of delays, each fitted to the same steps."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ctarmodels.estimators.closed_form import least_squares
from ctarmodels.estimators.problem import Problem
from ctarmodels.estimators.record import Options, PointEstimate
from ctarmodels.exceptions import EstimationError, Note

#: Another delay is named if its log-likelihood is within this of the best.
_CLOSE = 3.0


def search(
    estimate: Callable[[Problem, Options], PointEstimate],
    likelihood: str | None,
    problem: Problem,
    options: Options,
) -> PointEstimate:
    """The fit at the best delay by a ``likelihood``, or without one by plain least squares."""
    closed_form = likelihood is None
    rank, fits = least_squares.ranked if closed_form else estimate, {}
    for each in problem.at_each_delay():
        with suppress(EstimationError):
            fits[each.specification.switching.delay] = rank(each, replace(options, replicate=True))
    if not fits:
        return estimate(problem, options)
    best = max(fits, key=lambda delay: fits[delay].objective)
    found = fits[best]
    if closed_form or not options.replicate:
        found = estimate(problem.at_delay(best), options)
    # A search can miss at one delay a top that it finds at another.
    for _ in () if closed_form else fits.copy():
        other = problem.at_best_delay(str(likelihood), options.substeps, found.params)
        if (delay := other.specification.switching.delay) == best or delay not in fits:
            break
        best, found = delay, estimate(other, replace(options, start=found.params, trusted=False))
        fits[best] = found
    close = [
        f"{d:g}" for d in fits if d != best and fits[d].objective > fits[best].objective - _CLOSE
    ]
    message = (
        f"The data barely tell delay={best:g} from {', '.join(close)}, and the standard errors "
        "take it as known."
    )
    return replace(found, delay=best, notes=found.notes + (Note(message),) * bool(close))
