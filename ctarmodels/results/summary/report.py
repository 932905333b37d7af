"""The contents of the summary: facts about the data and the fit, and blocks of estimates.

The time scales come from the roots ``r`` of each regime's autoregressive polynomial. A root with a
positive real part doubles a deviation in ``log(2) / Re r``, and a complex one has the period
``2 pi / |Im r|``. `digits` formats the numbers, and `tables` lays them out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._typing import IntArray
from ctarmodels.engines.catalogue import engines_of
from ctarmodels.engines.discrete import recursion
from ctarmodels.graphics.canvas import in_words, per, plural_unit
from ctarmodels.inference.record import FitRecord
from ctarmodels.numerics import linear
from ctarmodels.results import parameters, rates
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.summary import digits, notes
from ctarmodels.results.summary.digits import Line
from ctarmodels.results.summary.tables import Block, Summary

#: The parameters whose unit is one over time.
_RATES = ("a1", "slope", "rate", "vol_rate", "slow_rate")


def summarise(fitted: FittedModel, alpha: float, title: str | None) -> Summary:
    frame = parameters.table(fitted, alpha)
    header = [*frame.columns[:4], f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    title = fitted.specification.title if title is None else title
    blocks = [
        *_blocks(*_parameters(fitted, frame)),
        *_blocks(_thresholds(fitted, frame)),
        *_blocks(_time_scales(fitted, alpha)),
        *_blocks(_long_run_means(fitted, alpha)),
    ]
    digits.align([block.rows for block in blocks])
    cautions = notes.cautions(fitted.notes, fitted.fit.origin)
    return Summary(title, _data_facts(fitted), _fit_facts(fitted), header, blocks, cautions)


def _blocks(*parts: tuple[str, list[Line]]) -> list[Block]:
    """A block for each caption that has lines, all with the same decimals."""
    shared = digits.shared_decimals([line for _, lines in parts for line in lines])
    return [
        Block(caption, [digits.cells(line, shared) for line in lines])
        for caption, lines in parts
        if lines
    ]


def _data_facts(fitted: FittedModel) -> list[tuple[str, str]]:
    sample, description = fitted.problem.sample, fitted.description
    least, typical, greatest = description.gaps
    window = fitted.specification.observation.window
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
        *_step_facts(fitted),
        *_switching_facts(fitted),
    ]


def _step_facts(fitted: FittedModel) -> list[tuple[str, str]]:
    if not (gap := fitted.specification.dynamics.gap):
        return []
    return [("Steps fitted:", f"{round(sum(fitted.exposure.times) / gap):,}")]


def _group_facts(sizes: tuple[int, ...]) -> list[tuple[str, str]]:
    if not sizes:
        return []
    count, least, most = sizes
    rows = f"{least:,} to {most:,}" if most > least else f"{least:,}"
    return [("Groups:", f"{count:,} of {rows} rows")]


def _switching_facts(fitted: FittedModel) -> list[tuple[str, str]]:
    switching = fitted.specification.switching
    if switching.kind == "level":
        return []
    facts = [("Regime set by:", switching.title(fitted.problem.sample.name))]
    if delays := switching.delays:
        facts.append(("Delays tried:", f"{len(delays)}, from {delays[0]:.4g} to {delays[-1]:.4g}"))
    return facts


def _fit_facts(fitted: FittedModel) -> list[tuple[str, str]]:
    fit = fitted.fit
    criteria = {name: _criterion_text(value) for name, value in fitted.criteria.items()}
    remarks = notes.variants(fitted.notes)
    if not fit.converged:
        remarks.append("not converged")
    facts = [
        ("Method:", _with_remarks(fit.method.name, remarks)),
        ("Covariance:", _covariance_name(fit)),
    ]
    if fit.thresholds and not fit.earlier:
        facts.append(("Threshold:", "averaged over" if fit.mixture else "taken as known"))
    return [
        *facts,
        ("Likelihood:", engines_of(fitted.specification.model, fit.likelihood)[0].label),
        ("Log likelihood:", criteria.pop("llf")),
        *((f"{label.upper()}:", value) for label, value in criteria.items()),
    ]


def _criterion_text(value: float) -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:.3f}" if abs(value) < 1e12 else f"{value:.4g}"


def _with_remarks(name: str, remarks: list[str]) -> str:
    return f"{name} ({', '.join(remarks)})" if remarks else name


def _covariance_name(fit: FitRecord) -> str:
    """The kind of covariance, and which likelihood it comes from if not the reported one."""
    remarks = [f"{fit.cluster_df} df"] if fit.cluster_df else []
    if fit.panel is not None and fit.panel.effects and fit.options.correct_bias:
        remarks.append("integrated" if fit.panel.integrated else "restricted")
    return _with_remarks(f"averaged {fit.cov_type}" if fit.mixture else fit.cov_type, remarks)


def _regime_texts(fitted: FittedModel) -> list[str]:
    """Where each of several regimes holds, and for what share of the time."""
    name, edges, texts = fitted.problem.sample.name, fitted.description.levels, []
    if (switching := fitted.specification.switching).kind != "level":
        name = switching.title(name)
    if fitted.specification.observation.entity_effects and switching.kind in ("level", "past"):
        name += " - effect"
    if fitted.specification.is_estar:
        return [f"{name} {side} the centre" for side in ("below", "at", "above")]
    for j, share in enumerate(fitted.description.shares if edges else ()):
        span = f"{name} > {edges[-1]}" if j == len(edges) else f"{name} <= {edges[j]}"
        span = f"{edges[j - 1]} < {span}" if 0 < j < len(edges) else span
        texts.append(f"{span}, {share:.1%} of time")
    return texts


def _added_sections(fitted: FittedModel) -> list[Section]:
    specification, speed = fitted.specification, fitted.problem.sample.clock.weekend
    shocks, week = specification.shocks, fitted.problem.sample.clock.week
    caption = f"Speed of time at weekends ({week.title})"
    given = speed != 1 and not specification.observation.estimates_weekend
    fixed = (("weekend", speed),) if given else ()
    return [
        Section(
            f"Shocks: {shocks.law.title}, {shocks.rule.title} volatility",
            specification.at(*shocks.names),
        ),
        Section(caption, specification.at("weekend"), fixed),
    ]


class Section(NamedTuple):
    """Parameters that a summary shows together, and ``fixed`` values from the model's options."""

    caption: str
    positions: IntArray
    fixed: tuple[tuple[str, float], ...] = ()


def sections_of(specification: Any, regimes: Sequence[str]) -> list[Section]:
    """The sections of the process's own parameters. ``regimes`` says where each regime holds."""
    if specification.is_car:
        count = len(specification.names) - len(specification.added)
        return [Section("Process", np.arange(count))]
    sections, at = [], specification.at
    for j in range(specification.k_regimes):
        caption = f"Regime {j}: {regimes[j]}" if regimes else "Process"
        if regimes and specification.is_estar:
            caption = f"Return from far out, for {regimes[j]}"
        fixed = tuple((f"gamma[{j}]", x) for x in specification.dynamics.gammas[j : j + 1])
        sections.append(Section(caption, specification.own_positions(j), fixed))
    shown = np.concatenate([section.positions for section in sections])
    gamma = specification.dynamics.gamma
    fixed = (("gamma", gamma),) if gamma and not specification.dynamics.gammas else ()
    fixed += (("shift", shift),) if (shift := specification.dynamics.shift) else ()
    widths = tuple((f"width[{k}]", x) for k, x in enumerate(specification.thresholds.widths or ()))
    returns = "to the centre, from far out" if specification.is_estar else "from outside the band"
    return [
        *sections,
        Section(f"Return {returns}", np.setdiff1d(at("rate"), shown)),
        Section("Past changes", at("lags")),
        Section("Volatility", np.setdiff1d(at("sigma", "gamma", "shift"), shown), fixed),
        Section("Moving average and measurement error", at("b", "noise_sd")),
        Section(
            f"{specification.thresholds.transition.capitalize()} transition", at("width"), widths
        ),
    ]


def _parameters(fitted: FittedModel, frame: pd.DataFrame) -> list[tuple[str, list[Line]]]:
    """A caption and lines for each section of all the parameters but the thresholds."""
    specification, parts = fitted.specification, []
    sections = sections_of(specification, _regime_texts(fitted))
    for section in (*sections, *_added_sections(fitted)):
        lines = [_line(fitted, frame, at) for at in section.positions]
        caption = section.caption + _rate_units(fitted, [line.name for line in lines])
        parts.append((caption, lines + [Line.fixed(*pair) for pair in section.fixed]))
    return parts


def _rate_units(fitted: FittedModel, names: list[str]) -> str:
    """The end of a caption, which gives the unit of the rates among ``names``."""
    sample = fitted.problem.sample
    stems = [name.partition("[")[0] for name in names]
    own = dict.fromkeys(stem for stem in stems if stem not in sample.exog_names)
    shown, unit = [stem for stem in own if stem in _RATES], per(sample.clock.label)
    if not shown:
        return ""
    text = f"; {' and '.join(shown)} per {unit}"
    if "a2" in own:
        text += f", a2 per {unit} squared"
    return f"{text}, and so on" if "a3" in own else text


def _thresholds(fitted: FittedModel, frame: pd.DataFrame) -> tuple[str, list[Line]]:
    specification, edges, fit = fitted.specification, fitted.description.levels, fitted.fit
    if not edges:
        return "", []
    thresholds = parameters.thresholds(fitted)
    lines = [Line.fixed(label, level) for label, level in thresholds.items()]
    for k, at in enumerate(specification.threshold_positions):
        name, (estimate, error, *_, lower, upper) = specification.names[at], frame.iloc[at]
        shown = edges[k] if name in thresholds else ""
        line = Line(name, estimate, error, lower=lower, upper=upper, shown=shown, digits=5)
        lines[k] = Line.fixed(name, estimate) if specification.constraints.held[at] else line
    caption = "Band" if specification.band else "Thresholds" if len(edges) > 1 else "Threshold"
    caption = "Exponential transition" if specification.is_estar else caption
    if fit.thresholds:
        caption += f", with {fit.interval_name(specification)} interval"
    if (boundary := fitted.regimes.boundary) != "A":
        caption += f", boundary condition {boundary}"
    return caption, lines


def _line(fitted: FittedModel, frame: pd.DataFrame, at: int) -> Line:
    specification = fitted.specification
    line = Line(specification.names[at], *frame.iloc[at])
    if specification.constraints.held[at]:
        return Line.fixed(line.name, line.estimate)
    return line._replace(remark="n/a") if math.isnan(line.error) else line


def _time_scales(fitted: FittedModel, alpha: float) -> tuple[str, list[Line]]:
    """A caption with the time unit, and the half-lives, doubling times and periods."""
    clock = fitted.problem.sample.clock
    lines = _regime_time_scales(fitted, alpha) + _volatility_half_lives(fitted)
    return f"Time scales, in {plural_unit(clock.label)}", lines


def _regime_time_scales(fitted: FittedModel, alpha: float) -> list[Line]:
    if fitted.specification.dynamics.powers or fitted.specification.dynamics.own_lags:
        return []
    frame, lives, others = rates.half_lives(fitted, alpha), [], []
    limits = fitted.specification.far_regimes
    for j, estimate, lower, upper, _ in frame.loc[list(limits or frame.index)].itertuples():
        suffix, roots = f"[{j}]" if len(frame) > 1 else "", linear.roots(fitted.regimes.a[j])
        suffix = f" {limits[j]}" if limits else suffix
        if gap := fitted.regimes.gap:
            # A recursion has many cycles that soon die out, so only the largest root is shown.
            roots = np.log(recursion.roots_of(fitted.regimes)[j, :1] + 1e-300) / gap
        lives.append(Line(f"half-life{suffix}", estimate, lower=lower, upper=upper))
        if (growth := roots[0].real) > 0:
            others.append(Line(f"doubling time{suffix}", math.log(2) / growth))
        # The roots come slowest first, so this is the most lasting cycle.
        if len(cycles := np.abs(roots.imag[np.abs(roots.imag) > 1e-4 * np.abs(roots)])):
            others.append(Line(f"period{suffix}", 2 * math.pi / cycles[0]))
    return lives + others


def _volatility_half_lives(fitted: FittedModel) -> list[Line]:
    """The half-lives of the volatility, for rates that are held or have a standard error."""
    specification = fitted.specification
    return [
        Line(
            f"{name.removesuffix('_rate')} half-life",
            math.log(2) / fitted.params[name] if fitted.params[name] else math.inf,
        )
        for name in specification.shocks.names
        if name.endswith("_rate")
        and (parameters.bse(fitted)[name] > 0 or name in specification.held)
    ]


def _long_run_means(fitted: FittedModel, alpha: float) -> tuple[str, list[Line]]:
    """A caption, and the long-run means that have intervals."""
    specification = fitted.specification
    form = specification.dynamics
    if form.powers or form.trend or form.own_lags or specification.is_estar:
        return "", []
    frame, lines = rates.long_run_means(fitted, alpha), []
    for j, estimate, lower, upper, outside in frame.dropna().itertuples():
        name = f"long-run mean[{j}]" if len(frame) > 1 else "long-run mean"
        lines.append(Line(f"{name}*" if outside else name, estimate, lower=lower, upper=upper))
    caption = "Level of each regime alone"
    if len(frame) == 1:
        caption = "Level, with an interval that allows for a root near one"
    if specification.observation.entity_effects:
        caption += ", from a group's effect"
    if any("*" in line.name for line in lines):
        caption += " (* outside its regime)"
    return caption, lines
