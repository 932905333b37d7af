"""The part of a summary that says how fast the process returns, and to where."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ctarmodels.graphics.dynamics import plural_unit
from ctarmodels.numerics import linear
from ctarmodels.results.summary.digits import Line

if TYPE_CHECKING:
    from ctarmodels.results.results import Results


def durations(results: Results, alpha: float) -> tuple[str, list[Line]]:
    """A caption with the time unit, and the half-lives, doubling times and periods."""
    clock = results._problem.sample.clock
    lines = _of_regimes(results, alpha) + _of_volatility(results)
    return f"Time scales, in {plural_unit(clock.label)}", lines


def _of_regimes(results: Results, alpha: float) -> list[Line]:
    if results._problem.specification.dynamics.powers:
        return []
    frame, lives, others = results.half_lives(alpha), [], []
    for j, estimate, lower, upper, _ in frame.itertuples():
        suffix, roots = f"[{j}]" * (len(frame) > 1), linear.roots(results._regimes.a[j])
        lives.append(Line(f"half-life{suffix}", estimate, lower=lower, upper=upper))
        if (growth := roots[0].real) > 0:
            others.append(Line(f"doubling time{suffix}", math.log(2) / growth))
        # The roots come slowest first, so this is the most lasting cycle.
        if len(cycles := np.abs(roots.imag[np.abs(roots.imag) > 1e-4 * np.abs(roots)])):
            others.append(Line(f"period{suffix}", 2 * math.pi / cycles[0]))
    return lives + others


def _of_volatility(results: Results) -> list[Line]:
    """A rate that is on a bound, or has no effect, gives no half-life."""
    specification = results._problem.specification
    return [
        Line(
            f"{name.removesuffix('_rate')} half-life",
            math.log(2) / results.params[name] if results.params[name] else math.inf,
        )
        for name in specification.shocks.names
        if name.endswith("_rate") and (results.bse[name] > 0 or name in specification.held)
    ]


def long_run_means(results: Results, alpha: float) -> tuple[str, list[Line]]:
    """A caption, and the long-run means that have intervals."""
    specification = results._problem.specification
    if specification.dynamics.powers or specification.dynamics.trend:
        return "", []
    frame = results.long_run_means(alpha)
    lines = [
        Line(
            "long-run mean" + f"[{j}]" * (len(frame) > 1) + "*" * outside,
            estimate,
            lower=lower,
            upper=upper,
        )
        for j, estimate, lower, upper, outside in frame.dropna().itertuples()
    ]
    caption = "Level of each regime alone"
    if len(frame) == 1:
        caption = "Level, with an interval that allows for a root near one"
    caption += ", from a group's effect" * specification.observation.entity_effects
    return caption + " (* outside its regime)" * any("*" in x.name for x in lines), lines
