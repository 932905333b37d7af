"""The summary of a fit to several series."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from ctarmodels.data.messages import show
from ctarmodels.graphics.canvas import in_words, per, plural_unit
from ctarmodels.results.summary import digits, notes
from ctarmodels.results.summary.digits import Line
from ctarmodels.results.summary.tables import Block, Summary
from ctarmodels.results.vector.dynamics import half_lives
from ctarmodels.results.vector.fitted import FittedSystem


def table(fitted: FittedSystem, alpha: float) -> pd.DataFrame:
    """The estimates with their standard errors, tests and intervals."""
    params, df = fitted.fit.params, fitted.fit.cluster_df
    ratios = params / fitted.errors
    pvalues = 2 * (special.stdtr(df, -np.abs(ratios)) if df else special.ndtr(-np.abs(ratios)))
    letter = "t" if df else "z"
    columns = ["coef", "std err", letter, f"P>|{letter}|", "lower", "upper"]
    values = np.column_stack([params, fitted.errors, ratios, pvalues, fitted.intervals(alpha)])
    return pd.DataFrame(values, fitted.names, columns)


def summarise(fitted: FittedSystem, alpha: float, title: str | None) -> Summary:
    model, frame = fitted.specification, table(fitted, alpha)
    unit = fitted.problem.sample.rows.clock.label

    def lines(positions: Iterable[int], tested: bool = True) -> list[Line]:
        found = []
        for at in positions:
            line = Line(model.names[at], *frame.iloc[at])
            if model.constraints.held[at]:
                line = Line.fixed(line.name, line.estimate)
            elif not tested or at in model.searched:
                line = line._replace(ratio=math.nan, pvalue=math.nan)
            elif math.isnan(line.error):
                line = line._replace(remark="n/a")
            found.append(line)
        return found

    drifts = [
        (f"{caption}; rates per {per(unit)}", lines(positions.flat))
        for caption, positions in zip(_regime_captions(fitted), model.drift_positions, strict=True)
    ]
    weighed = ", with integrated interval" if fitted.fit.profiles else ""
    shocks = [*lines(model.at("sigma"), False), *lines(model.at("corr"))]
    parts = [
        *drifts,
        (_relation_caption(fitted), lines(model.at("beta"))),
        ("Shocks", shocks),
        ("Measurement error", lines(model.at("noise_sd"), False)),
    ]
    blocks = [
        *_blocks(parts),
        *_blocks(
            [(f"Threshold{'s' * (model.k_regimes > 2)}{weighed}", lines(model.at("thresholds")))]
        ),
        *_blocks([(f"Time scales, in {plural_unit(unit)}", _half_lives(fitted, alpha))]),
    ]
    digits.align([block.rows for block in blocks])
    header = [*frame.columns[:4], f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    cautions = notes.cautions([note.message for note in fitted.notes], fitted.fit.origin)
    title = model.title if title is None else title
    return Summary(title, _data_facts(fitted), _fit_facts(fitted), header, blocks, cautions)


def _blocks(parts: list[tuple[str, list[Line]]]) -> list[Block]:
    shared = digits.shared_decimals([line for _, lines in parts for line in lines])
    return [Block(caption, [digits.cells(x, shared) for x in own]) for caption, own in parts if own]


def _regime_captions(fitted: FittedSystem) -> list[str]:
    edges, name = (
        [f"{x:.5g}" for x in fitted.system.thresholds],
        fitted.specification.variable_title,
    )
    if not edges:
        return ["Drift"]
    spans = [f"{name} <= {edges[0]}"]
    spans += [f"{low} < {name} <= {high}" for low, high in pairwise(edges)]
    spans.append(f"{name} > {edges[-1]}")
    return [f"Regime {j}: {span}, {fitted.shares[j]:.1%} of steps" for j, span in enumerate(spans)]


def relation_text(fitted: FittedSystem) -> str:
    """The first relation, such as ``"r120 - 1.005 r12"``."""
    names, weights = fitted.specification.series, fitted.system.beta[:, 0]
    text = names[0]
    for name, weight in zip(names[1:], weights[1:], strict=True):
        size = "" if abs(weight) == 1 else f"{abs(weight):.4g} "
        text += f" {'-' if weight < 0 else '+'} {size}{name}" if weight else ""
    return text


def _relation_caption(fitted: FittedSystem) -> str:
    model = fitted.specification
    if model.rank == 1:
        return f"Relation: ec1 = {relation_text(fitted)}"
    return f"Relations, normalised on {', '.join(model.series[: model.rank])}"


def _half_lives(fitted: FittedSystem, alpha: float) -> list[Line]:
    if not fitted.specification.rank:
        return []
    frame = half_lives(fitted, alpha)
    return [
        Line(
            f"half-life[{j}]" if len(frame) > 1 else "half-life", estimate, lower=lower, upper=upper
        )
        for j, estimate, lower, upper in frame.itertuples()
    ]


def _data_facts(fitted: FittedSystem) -> list[tuple[str, str]]:
    sample, rows = fitted.problem.sample, fitted.problem.sample.rows
    gaps, times = rows.steps.gaps, rows.index.get_level_values(-1)
    spacing = "regular" if sample.is_regular else f"{gaps.min():.4g} to {gaps.max():.4g}"
    ends = (times.min(), times.max()) if rows.grouped else (times[0], times[-1])
    facts = [
        ("Series:", f"{len(sample.names)}"),
        ("Rows:", f"{rows.nobs:,} ({fitted.nobs:,} scored)"),
    ]
    if not sample.is_complete:
        for name, count, window in zip(
            sample.names, sample.observed.sum(axis=0), sample.windows, strict=True
        ):
            facts.append(
                (
                    f"{name}:",
                    f"{count:,} means over {window:.4g}" if window else f"{count:,} values",
                )
            )
    if rows.grouped:
        facts.append(("Groups:", f"{len(rows.group_starts):,}"))
    return [
        *facts,
        ("From:", show(ends[0])),
        ("To:", show(ends[1])),
        ("Time unit:", in_words(rows.clock.label)),
        ("Median gap:", f"{rows.typical_gap:.4g} ({spacing})"),
        ("Rank:", f"{fitted.specification.rank}"),
        *(
            []
            if fitted.specification.lags is None
            else [("Lagged changes:", f"{fitted.specification.lags}")]
        ),
    ]


def _fit_facts(fitted: FittedSystem) -> list[tuple[str, str]]:
    fit, model, criteria = fitted.fit, fitted.specification, fitted.criteria
    averaged = bool(fit.profiles) and fit.settings.threshold_uncertainty
    covariance = "averaged " * averaged + fit.settings.cov_type
    facts = [
        ("Method:", "mle" if fit.converged else "mle (not converged)"),
        ("Covariance:", f"{covariance} ({fit.cluster_df} df)" if fit.cluster_df else covariance),
    ]
    if model.k_regimes > 1:
        facts.append(("Regime:", "may change in a gap" if model.crossing else "held over each gap"))
    if fit.profiles:
        facts.append(("Threshold:", "averaged over" if averaged else "taken as known"))
    return [
        *facts,
        ("Likelihood:", fitted.likelihood.label),
        ("Log likelihood:", f"{criteria.pop('llf'):.3f}"),
        *((f"{name.upper()}:", f"{value:.3f}") for name, value in criteria.items()),
    ]
