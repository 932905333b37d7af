"""What the summary says."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._typing import IntArray
from ctarmodels.engines.catalogue import engines_of
from ctarmodels.graphics.canvas import in_words, per
from ctarmodels.results.summary import digits, notes, pace
from ctarmodels.results.summary.digits import Line
from ctarmodels.results.summary.tables import Block, Summary

if TYPE_CHECKING:
    from ctarmodels.results.results import Results

#: The parameters whose unit is one over time.
_RATES = ("a1", "slope", "rate", "vol_rate", "slow_rate")


def summarise(results: Results, alpha: float, title: str | None) -> Summary:
    frame = results._frame(alpha)
    header = [*frame.columns[:4], f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    title = results._problem.specification.title if title is None else title
    blocks = [
        *_blocks(*_parameters(results, frame)),
        *_blocks(_thresholds(results, frame)),
        *_blocks(pace.durations(results, alpha)),
        *_blocks(pace.long_run_means(results, alpha)),
    ]
    digits.align([block.rows for block in blocks])
    cautions = notes.cautions(results.notes, results._fit.origin)
    return Summary(title, _data_facts(results), _fit_facts(results), header, blocks, cautions)


def _blocks(*parts: tuple[str, list[Line]]) -> list[Block]:
    """A block for each caption that has lines, all with the same decimals."""
    shared = digits.shared_decimals([line for _, lines in parts for line in lines])
    return [
        Block(caption, [digits.cells(line, shared) for line in lines])
        for caption, lines in parts
        if lines
    ]


def _data_facts(results: Results) -> list[tuple[str, str]]:
    sample, description = results._problem.sample, results._description
    (least, typical, greatest), window = (
        description.gaps,
        results._problem.specification.observation.window,
    )
    spacing = "regular" if least == greatest else f"{least:.4g} to {greatest:.4g}"
    missing = f" ({sample.n_missing:,} missing)" if sample.n_missing else ""
    unit = sample.clock.label
    return [
        ("Dep. variable:", sample.name),
        ("Observations:", f"{description.nobs:,}{missing}"),
        *_group_facts(description.sizes),
        ("From:", description.first),
        ("To:", description.last),
        ("Time unit:", in_words(unit)),
        ("Span:", f"{description.span:,.6g}"),
        ("Median gap:", f"{typical:.4g} ({spacing})"),
        *([("Averaged over:", f"{window.length:.4g}")] if window else []),
        *_switching_facts(results),
    ]


def _group_facts(sizes: tuple[int, ...]) -> list[tuple[str, str]]:
    if not sizes:
        return []
    count, least, most = sizes
    return [("Groups:", f"{count:,} of {least:,}" + f" to {most:,}" * (most > least) + " rows")]


def _switching_facts(results: Results) -> list[tuple[str, str]]:
    switching = results._problem.specification.switching
    if switching.kind == "level":
        return []
    facts = [("Regime set by:", switching.title(results._problem.sample.name))]
    if delays := switching.delays:
        facts.append(("Delays tried:", f"{len(delays)}, from {delays[0]:.4g} to {delays[-1]:.4g}"))
    return facts


def _fit_facts(results: Results) -> list[tuple[str, str]]:
    fit = results._fit
    criteria = {
        label: "n/a"
        if math.isnan(value)
        else f"{value:.3f}"
        if abs(value) < 1e12
        else f"{value:.4g}"
        for label, value in results._criteria.items()
    }
    remarks = notes.variants(results.notes) + ["not converged"] * (not fit.converged)
    searched = bool(fit.thresholds) and not fit.earlier
    return [
        ("Method:", fit.method.name + f" ({', '.join(remarks)})" * bool(remarks)),
        ("Covariance:", _covariance_name(results)),
        *([("Threshold:", "averaged over" if fit.mixture else "taken as known")] * searched),
        ("Likelihood:", engines_of(results._problem.specification.model, fit.likelihood)[0].label),
        ("Log likelihood:", criteria.pop("llf")),
        *((f"{label.upper()}:", value) for label, value in criteria.items()),
    ]


def _covariance_name(results: Results) -> str:
    """The kind of covariance, with the likelihood that it is of if that is not the reported one."""
    fit = results._fit
    remarks = [f"{fit.cluster_df} df"] * bool(fit.cluster_df)
    if fit.panel is not None and fit.panel.effects and fit.options.correct_bias:
        remarks.append("integrated" if fit.panel.integrated else "restricted")
    name = f"averaged {fit.cov_type}" if fit.mixture else fit.cov_type
    return name + f" ({', '.join(remarks)})" * bool(remarks)


def _regime_texts(results: Results) -> list[str]:
    """Where each of several regimes holds, and for what share of the time."""
    name, edges, texts = results._problem.sample.name, results._description.levels, []
    if (switching := results._problem.specification.switching).kind != "level":
        name = switching.title(name)
    if results._problem.specification.observation.entity_effects and switching.kind in (
        "level",
        "past",
    ):
        name += " - effect"
    for j, share in enumerate(results._description.shares if edges else ()):
        span = f"{name} > {edges[-1]}" if j == len(edges) else f"{name} <= {edges[j]}"
        span = f"{edges[j - 1]} < {span}" if 0 < j < len(edges) else span
        texts.append(f"{span}, {share:.1%} of time")
    return texts


def _added_sections(results: Results) -> list[Section]:
    specification, speed = results._problem.specification, results._problem.sample.clock.weekend
    shocks, week = specification.shocks, results._problem.sample.clock.week
    caption = f"Speed of time at weekends ({week.title})"
    fixed = (("weekend", speed),) * (speed != 1 and not specification.observation.estimates_weekend)
    return [
        Section(
            f"Shocks: {shocks.law.title}, {shocks.rule.title} volatility",
            specification.at(*shocks.names),
        ),
        Section(caption, specification.at("weekend"), fixed),
    ]


class Section(NamedTuple):
    """Parameters that a summary shows together, followed by ``fixed`` values that are none."""

    caption: str
    positions: IntArray
    fixed: tuple[tuple[str, float], ...] = ()


def sections_of(specification: Any, regimes: Sequence[str]) -> list[Section]:
    """The sections of the process's own parameters. ``regimes`` says where each regime holds."""
    if specification.exog_in_mean:
        count = len(specification.names) - len(specification.added)
        return [Section("Process", np.arange(count))]
    sections, at = [], specification.at
    for j in range(specification.k_regimes):
        caption = f"Regime {j}: {regimes[j]}" if regimes else "Process"
        fixed = tuple((f"gamma[{j}]", x) for x in specification.dynamics.gammas[j : j + 1])
        sections.append(Section(caption, specification.own_positions(j), fixed))
    shown = np.concatenate([section.positions for section in sections])
    fixed = (("gamma", specification.dynamics.gamma),) * bool(
        specification.dynamics.gamma and not specification.dynamics.gammas
    )
    widths = tuple((f"width[{k}]", x) for k, x in enumerate(specification.thresholds.widths or ()))
    return [
        *sections,
        Section("Return from outside the band", np.setdiff1d(at("rate"), shown)),
        Section("Volatility", np.setdiff1d(at("sigma", "gamma"), shown), fixed),
        Section("Moving average and measurement error", at("b", "noise_sd")),
        Section(
            f"{specification.thresholds.transition.capitalize()} transition", at("width"), widths
        ),
    ]


def _parameters(results: Results, frame: pd.DataFrame) -> list[tuple[str, list[Line]]]:
    """A caption and lines for each section of all the parameters but the thresholds."""
    specification, parts = results._problem.specification, []
    sections = sections_of(specification, _regime_texts(results))
    for section in (*sections, *_added_sections(results)):
        lines = [_line(results, frame, at) for at in section.positions]
        caption = section.caption + _rate_units(results, [line.name for line in lines])
        parts.append((caption, lines + [Line.fixed(*pair) for pair in section.fixed]))
    return parts


def _rate_units(results: Results, names: list[str]) -> str:
    """The end of a caption, which gives the unit of the rates among ``names``."""
    sample = results._problem.sample
    stems = [name.partition("[")[0] for name in names]
    own = dict.fromkeys(stem for stem in stems if stem not in sample.exog_names)
    rates, unit = [stem for stem in own if stem in _RATES], per(sample.clock.label)
    if not rates:
        return ""
    higher = f", a2 per {unit} squared" * ("a2" in own) + ", and so on" * ("a3" in own)
    return f"; {' and '.join(rates)} per {unit}{higher}"


def _thresholds(results: Results, frame: pd.DataFrame) -> tuple[str, list[Line]]:
    specification, edges, fit = (
        results._problem.specification,
        results._description.levels,
        results._fit,
    )
    if not edges:
        return "", []
    lines = [Line.fixed(label, level) for label, level in results.thresholds.items()]
    for k, at in enumerate(specification.threshold_positions):
        name, (estimate, error, *_, lower, upper) = specification.names[at], frame.iloc[at]
        shown = edges[k] if name in results.thresholds else ""
        line = Line(name, estimate, error, lower=lower, upper=upper, shown=shown, digits=5)
        lines[k] = Line.fixed(name, estimate) if specification.constraints.held[at] else line
    caption = "Band" if specification.band else f"Threshold{'s' * (len(edges) > 1)}"
    if fit.thresholds:
        caption += f", with {fit.interval_name(specification)} interval"
    boundary = results._regimes.boundary
    return caption + f", boundary condition {boundary}" * (boundary != "A"), lines


def _line(results: Results, frame: pd.DataFrame, at: int) -> Line:
    specification = results._problem.specification
    line = Line(specification.names[at], *frame.iloc[at])
    if specification.constraints.held[at]:
        return Line.fixed(line.name, line.estimate)
    return line._replace(remark="n/a") if math.isnan(line.error) else line
