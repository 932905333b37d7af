"""What the summary says."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ctarmodels.estimators.methods import LIKELIHOOD_TITLES
from ctarmodels.processes import linear
from ctarmodels.processes.specification import ThresholdSpecification
from ctarmodels.results.core import CoreResults
from ctarmodels.results.tables import Block, Summary

_ORIGINS = {
    "given": "The parameters were given, not estimated; the standard errors are those at them.",
    "other data": "The estimates and their errors are those of the original fit, to other data.",
}


def summarise(results: CoreResults, alpha: float, title: str | None) -> Summary:
    frame, fit = results.summary_frame(alpha), results._fit
    header = [*frame.columns[:4], f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    notes = [_ORIGINS[fit.origin]] if fit.origin in _ORIGINS else []
    title = results._problem.specification.title if title is None else title
    blocks = _blocks(results, frame)
    return Summary(
        title, _data_facts(results), _fit_facts(results), header, blocks, notes + results.notes
    )


def _number(value: float, resolution: float = math.nan) -> str:
    """Five significant digits, or as many more as it takes to show ``resolution``."""
    digits = 5
    if 0 < resolution < abs(value) < math.inf:
        digits = min(max(digits, int(math.log10(abs(value) / resolution)) + 3), 15)
    return f"{value:#.{digits}g}".rstrip(".")


def _data_facts(results: CoreResults) -> list[tuple[str, str]]:
    sample, description = results._problem.sample, results._description
    least, typical, greatest = description.gaps
    spacing = "regular" if least == greatest else f"{least:.4g} to {greatest:.4g}"
    missing = f" ({sample.n_missing:,} missing)" if sample.n_missing else ""
    return [
        ("Dep. variable:", sample.name),
        ("Observations:", f"{description.nobs:,}{missing}"),
        ("From:", description.first),
        ("To:", description.last),
        ("Time unit:", sample.clock.unit),
        ("Span:", f"{description.span:,.6g}"),
        ("Median gap:", f"{typical:.4g} ({spacing})"),
    ]


def _fit_facts(results: CoreResults) -> list[tuple[str, str]]:
    fit = results._fit
    criteria = results._criteria
    return [
        ("Method:", fit.method.name + " (not converged)" * (not fit.converged)),
        ("Covariance:", fit.cov_type),
        ("Likelihood:", LIKELIHOOD_TITLES[fit.likelihood]),
        ("Log likelihood:", f"{criteria.pop('llf'):.3f}"),
        *((f"{label.upper()}:", f"{value:.3f}") for label, value in criteria.items()),
    ]


def _pace(a: np.ndarray) -> str:
    """How fast a regime forgets, and the period of its most lasting cycle."""
    roots = linear.roots(a)
    decay, cycles = -roots[0].real, np.abs(roots.imag[np.abs(roots.imag) > 1e-4 * np.abs(roots)])
    verb = "half-life" if decay > 0 else "doubling time"
    pace = f"{verb} {math.log(2) / abs(decay):.4g}" if decay else "no mean reversion"
    return pace + (f", period {2 * math.pi / cycles[0]:.4g}" if len(cycles) else "")


def _blocks(results: CoreResults, frame: pd.DataFrame) -> list[Block]:
    specification, regimes = results._problem.specification, results._regimes

    def rows(positions: np.ndarray | range) -> list[list[str]]:
        return [
            _row(specification.names[at], frame.iloc[at], bool(specification.free[at]))
            for at in positions
        ]

    if not isinstance(specification, ThresholdSpecification):
        return [Block(_pace(regimes.a[0]).capitalize(), rows(range(len(frame))))]
    name, edges = results._problem.sample.name, results._description.levels
    own_sigma, blocks = specification.switching_variance, []
    for j, share in enumerate(results._description.shares):
        caption = _pace(regimes.a[j]).capitalize()
        if edges:
            span = f"{name} > {edges[-1]}" if j == len(edges) else f"{name} <= {edges[j]}"
            span = f"{edges[j - 1]} < {span}" if 0 < j < len(edges) else span
            caption = f"Regime {j}: {span}, {share:.1%} of time, {_pace(regimes.a[j])}"
        sigma = specification.sigma_positions[j : j + own_sigma]
        blocks.append(Block(caption, rows(np.append(specification.drift_positions[j], sigma))))
    shared = rows(
        np.append(specification.sigma_positions[: 1 - own_sigma], specification.gamma_positions)
    )
    if specification.gamma:
        shared.append(_fixed_row("gamma", specification.gamma))
    if shared:
        blocks.append(Block("Volatility", shared))
    if edges:
        levels = [_fixed_row(label, level) for label, level in results.thresholds.items()]
        for k in specification.searched:
            *_, lower, upper = frame.iloc[specification.threshold_positions[k]]
            ends = [
                "" if math.isnan(end) else _number(end, upper - lower) for end in (lower, upper)
            ]
            levels[k] = [levels[k][0], edges[k], "", "", "", *ends]
        caption = f"Threshold{'s' * (len(edges) > 1)}"
        if results._fit.thresholds:
            joined = " and likelihood" if results._fit.second_opinion else ""
            caption += f", with {results._fit.interval_method}{joined} interval"
        caption += f", boundary condition {regimes.boundary}" * (regimes.boundary != "A")
        blocks.append(Block(caption, levels))
    return blocks


def _fixed_row(name: str, value: float) -> list[str]:
    return [name, f"{value:.10g}", "(fixed)", "", "", "", ""]


def _row(name: str, values: pd.Series, free: bool) -> list[str]:
    estimate, error, ratio, pvalue, lower, upper = values
    if not free:
        return _fixed_row(name, estimate)
    ends = [_number(end, error) for end in (lower, upper)]
    statistic = f"{ratio:.2f}" if abs(ratio) < 1e5 else f"{ratio:.2g}"
    return [
        name,
        _number(estimate, error),
        f"{error:#.3g}".rstrip("."),
        statistic,
        f"{pvalue:.3f}",
        *ends,
    ]
