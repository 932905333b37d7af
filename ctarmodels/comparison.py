"""Several fits side by side, for a paper."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctarmodels._checks import check_alpha, check_count, check_flag, quoted
from ctarmodels.data.time.clock import Clock
from ctarmodels.graphics.canvas import in_words, plural_unit
from ctarmodels.inference.hypotheses.likelihood_ratio import same_observations
from ctarmodels.results import Results, parameters, rates
from ctarmodels.results.fitted import FittedModel
from ctarmodels.results.summary.doubts import doubts
from ctarmodels.results.summary.report import sections_of
from ctarmodels.results.summary.tables import Comparison, Row
from ctarmodels.results.summary.user_rows import user_rows
from ctarmodels.results.vector import dynamics as vector_dynamics
from ctarmodels.results.vector.fitted import FittedSystem
from ctarmodels.results.vector.results import VectorResults
from ctarmodels.specification.parameters import per_parameter

#: The order of the blocks of parameters in the table; any other block has rank 2. Those of rank 3
#: are shown with intervals, and the rest with standard errors.
_RANKS = dict.fromkeys(("mean", "beta", "a", "drift", "rate"), 0) | {"sigma": 1}
_RANKS |= {"width": 3, "thresholds": 3}
#: The blocks of parameters that may have stars.
_TESTED = ("mean", "beta", "b", "drift", "lags")
#: The speeds of reversion in a threshold model's drift, which have none.
_SPEED = re.compile(r"(a\d+|slope|power.+)\[\d+\]")
#: A row gets up to this many extra decimals to show a small number, and beyond that exponents.
_SPARE_DECIMALS = 4
_FIXED, _NO_STANDARD_ERROR, _UNDETERMINED = "(fixed)", "(n.a.)", "n.d."
#: The levels of one, two and three stars.
_STAR_LEVELS = (0.1, 0.05, 0.01)


class _Entry(NamedTuple):
    """A value, and beneath it a standard error, an interval's two ends, or a remark.

    A value of NaN is one that the data do not determine.
    """

    value: float
    accuracy: tuple[float, ...] = ()
    remark: str = ""
    stars: int = 0

    @classmethod
    def of(cls, value: float, *accuracy: float) -> _Entry:
        return (
            cls(value, (), _NO_STANDARD_ERROR) if np.isnan(accuracy).any() else cls(value, accuracy)
        )


def compare(
    fits: Mapping[str, Results] | Mapping[str, VectorResults],
    *,
    alpha: float = 0.05,
    digits: int = 3,
    rename: Mapping[str, str | None] | None = None,
    rows: Mapping[str, Any] | None = None,
    stars: bool = False,
) -> Comparison:
    """One table of several fits, with a column for each.

    Estimates have their standard errors beneath them, and thresholds and half-lives their
    intervals. Below come the number of observations, the log-likelihood and BIC. A note says if
    those do not compare across the columns, and gives a fit's warnings in plain words. A sigma that
    the data do not determine is left out. Under ``weekend``, rates and half-lives are in weekday
    time, and a note converts that to calendar time.

    Parameters
    ----------
    fits : dict
        The results, each under the name that heads its column. They are all of one series, or
        all of `VectorCAR` and `VectorCTAR`.
    alpha : float, default 0.05
        One minus the level of the intervals.
    digits : int, default 3
        The decimals of each number. A row has more if it needs them to show two digits of a
        standard error.
    rename : dict, optional
        New labels for the rows and captions that the table would have; None drops a row.
        Parameters of different fits that get one label share a row. LaTeX sets ``$...$`` in a
        new label as mathematics.
    rows : dict, optional
        Further rows by their labels. Each is a dict by column, a list with a value for each
        column, or a function of a column's results. A value is a number, text, a bool, None, a
        test, or a row of a table with ``lower``, ``upper`` and perhaps ``estimate``. A test, which
        may come from ``wald_test`` or ``compare_lr_test``, shows its statistic above its p-value.
    stars : bool, default False
        Mark the coefficients of the drift and mean that differ from zero at 10%, 5% and 1%, by
        ``pvalues``. In a fit to one series the speeds of reversion get none, as a speed of zero is
        a unit root, where that test fails. Add ``test_unit_root`` to ``rows`` instead.

    Returns
    -------
    Comparison
        Print it, or call ``as_latex``, ``as_html`` or ``as_text``.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> lynx = np.log10(ct.datasets.load_lynx())
    >>> model = ct.CAR(lynx, order=2)
    >>> print(ct.compare({"free": model.fit(), "held": model.fit_constrained({"mean": 3})}))
    ================================================
                              free             held
    ------------------------------------------------
    mean                     2.905            3.000
                            (0.073)          (fixed)
    a1                       0.513            0.522
                            (0.122)          (0.124)
    a2                       0.508            0.494
                            (0.068)          (0.068)
    sigma                    0.398            0.402
                            (0.035)          (0.035)
    ------------------------------------------------
    Half-life, in index units
    linear                   2.703            2.655
                     [1.867, 5.307]   [1.836, 5.189]
    ------------------------------------------------
    Time unit         1 index unit     1 index unit
    N                          114              114
    Log likelihood           2.821            2.010
    BIC                     13.302           10.188
    ================================================
    Standard errors in parentheses; 95% intervals in brackets.
    """
    alpha, digits = check_alpha(alpha), check_count("digits", digits, 0, 12)
    named, stars = _read(fits), check_flag("stars", stars)
    results = list(named.values())
    if isinstance(results[0], FittedSystem):
        estimates = [_vector_estimates(each, alpha) for each in results]
        lives = [_vector_half_lives(each, alpha) for each in results]
        clocks = [each.problem.sample.rows.clock for each in results]
        facts, cautions = _vector_facts(results), _vector_cautions(named)
    else:
        estimates = [_estimates(each, alpha) for each in results]
        lives = [_half_lives(each, alpha) for each in results]
        clocks = [each.problem.sample.clock for each in results]
        facts, cautions = _facts(results), _cautions(named)
    if stars:
        estimates = [_starred(*each) for each in zip(estimates, fits.values(), strict=True)]
    estimates = _on_common_rows(estimates)
    units = {plural_unit(clock.label) for clock in clocks}
    caption = f"Half-life, in {min(units) if len(units) == 1 else 'the time unit'}"
    facts += _criteria(results, clocks, digits)
    lives_labels = sorted({x for column in lives for x in column})
    labels = [*(x for column in estimates for x in column), *lives_labels, *(x[0] for x in facts)]
    new = _read_rename(rename, [*labels, *([caption] if lives_labels else [])])
    estimates, lives = ([_renamed(x, new) for x in columns] for columns in (estimates, lives))
    ranks = {name: rank for column in estimates for name, (rank, _) in column.items()}
    entries = [{name: entry for name, (_, entry) in column.items()} for column in estimates]
    names = sorted(ranks, key=ranks.__getitem__)
    regimes = dict.fromkeys(label for x in lives_labels if (label := new[x]))
    added, remarks = user_rows({} if rows is None else rows, fits, digits)
    panels = (
        ("", _rows([x for x in names if ranks[x] < 3], entries, digits)),
        ("", _rows([x for x in names if ranks[x] == 3], entries, digits)),
        (new.get(caption) or "", _rows(regimes, lives, digits)),
        ("", added),
        ("", tuple((label, *row[1:]) for row in facts if (label := new[row[0]]))),
    )
    shown = tuple(panel for panel in panels if panel[1])
    cells = {cell for _, panel in shown for row in panel for cell in row[1]}
    notes = _legend(cells, alpha, stars, isinstance(results[0], FittedModel)), *cautions, *remarks
    own = [*(rename or {}).values(), *map(str, rows or {})]
    return Comparison(tuple(named), shown, notes, tuple(x for x in own if x and "$" in x), True)


def _read_rename(rename: Any, labels: list[str]) -> dict[str, str | None]:
    """The new label for each of the table's own ``labels``."""
    rename = {} if rename is None else rename
    if not isinstance(rename, Mapping) or not all(
        isinstance(x, str | None) for x in rename.values()
    ):
        raise TypeError("rename must be a dict from the table's labels to new ones, or to None.")
    known = {label: label for label in labels}
    if unknown := [label for label in rename if label not in known]:
        raise ValueError(
            f"rename has {quoted(unknown)}, but the table's labels are {quoted(list(known))}."
        )
    return known | dict(rename)


def _renamed(column: dict[str, Any], new: Mapping[str, str | None]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, entry in column.items():
        if (label := new[name]) in found:
            raise ValueError(f"rename gives two rows of one fit the same label, {label!r}.")
        if label:
            found[label] = entry
    return found


def _starred(column: dict[str, Any], results: Any) -> dict[str, Any]:
    """The estimates, with stars on the coefficients for which zero is an ordinary hypothesis."""
    fitted, pvalues = results._fitted, results.pvalues
    keys = per_parameter(fitted.specification.blocks, "key")
    counts = sum(np.asarray(pvalues) < level for level in _STAR_LEVELS) * np.isin(keys, _TESTED)
    if isinstance(fitted, FittedModel):
        regressors = fitted.specification.dynamics.exog_names
        counts *= [
            not _SPEED.fullmatch(x) or x.partition("[")[0] in regressors for x in pvalues.index
        ]
    stars = dict(zip(pvalues.index, counts.tolist(), strict=True))
    return {
        name: (rank, entry if rank == 3 or entry.remark else entry._replace(stars=stars[name]))
        for name, (rank, entry) in column.items()
    }


def _read(fits: Any) -> dict[str, Any]:
    if not isinstance(fits, Mapping):
        raise TypeError(
            "compare takes a dict from names to results, such as {'linear': one, 'band': other}, "
            f"not {type(fits).__name__}."
        )
    named = {str(name): results for name, results in fits.items()}
    if not named or len(named) < len(fits):
        raise ValueError("compare needs at least one fit, and a name of its own for each.")
    for name, results in named.items():
        if not isinstance(results, Results | VectorResults):
            raise TypeError(
                f"{name!r} must be the results of a fit in this package, not "
                f"{type(results).__name__}."
            )
    if len({isinstance(results, VectorResults) for results in named.values()}) > 1:
        raise TypeError(
            "compare takes fits to one series or fits to several, but not both at once."
        )
    return {name: results._fitted for name, results in named.items()}


def _estimates(fitted: FittedModel, alpha: float) -> dict[str, tuple[int, _Entry]]:
    """The parameters and the values that the model fixes, each with its rank in the table."""
    specification: Any = fitted.specification
    ends, errors, found = parameters.intervals(fitted, alpha), parameters.bse(fitted), {}
    for block in specification.blocks:
        rank = _RANKS.get(block.key, 2)
        for name in block.names:
            value = fitted.params[name]
            accuracy = ends.loc[name] if rank == 3 else [errors[name]]
            fixed = name in specification.held
            found[name] = rank, _Entry(value, (), _FIXED) if fixed else _Entry.of(value, *accuracy)
            if block.key == "sigma" and not fixed and _is_undetermined(fitted, ends.loc[name]):
                found[name] = rank, _Entry(math.nan)
    sections = sections_of(specification, ())
    given = dict(pair for section in sections for pair in section.fixed)
    speed = fitted.problem.sample.clock.weekend
    given |= {"weekend": speed} if speed != 1 else {}
    if not len(specification.threshold_positions):
        given |= parameters.thresholds(fitted).to_dict()
    for name, value in given.items():
        rank = 3 if name.startswith(("width", "threshold")) else 2
        found.setdefault(name, (rank, _Entry(value, (), _FIXED)))
    return found


def _is_undetermined(fitted: FittedModel, ends: pd.Series) -> bool:
    """Whether a sigma with this interval could be any size, along with a rate of the model.

    That is GARCH's rate near a persistence of one, or the drift's near white noise.
    """
    linked = fitted.specification.shocks.rule.sigma_link is not None
    white = any(note.category == "WhiteNoiseWarning" for note in fitted.fit.notes)
    lower, upper = ends
    unbounded = not math.isfinite(upper) or lower <= 0
    return (linked or white) and unbounded and fitted.fit.origin != "given"


def _on_common_rows(columns: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Rename a one-regime fit's ``sigma[0]`` to match another fit's ``sigma``, and so on."""
    names = {name for column in columns for name in column}

    def row(name: str, column: dict[str, Any]) -> str:
        stem = name.removesuffix("[0]")
        return stem if stem in names and not {stem, f"{stem}[1]"} & set(column) else name

    return [{row(name, column): x for name, x in column.items()} for column in columns]


def _half_lives(fitted: FittedModel, alpha: float) -> dict[str, _Entry]:
    specification = fitted.specification
    if specification.dynamics.powers or specification.dynamics.own_lags:
        return {}
    fixed = ~np.isnan(specification.regimes(specification.constraints.known).a.sum(axis=1))
    frame = rates.half_lives(fitted, alpha)[["estimate", "lower", "upper"]]
    labels = {j: f"regime {j}" if len(frame) > 1 else "linear" for j in frame.index}
    labels = specification.far_regimes or labels
    return {
        labels[j]: _Entry(values[0], (), _FIXED) if fixed[j] else _Entry.of(*values)
        for j, *values in frame.itertuples()
        if j in labels and not math.isnan(values[0]) and not (fixed[j] and math.isinf(values[0]))
    }


def _style(entries: Iterable[_Entry], digits: int) -> str:
    """The number format that all cells of a row share."""
    numbers, details = [], []
    for value, accuracy, remark, _ in entries:
        if remark == _NO_STANDARD_ERROR and abs(value) < 10.0 ** -(digits + _SPARE_DECIMALS - 2):
            continue  # The estimate is at a tiny lower bound, and can be printed as zero.
        numbers += [abs(x) for x in (value, *accuracy) if math.isfinite(x)]
        detail = accuracy[-1] - sum(accuracy[:-1]) if accuracy else math.nan
        details.append(detail if 0 < detail < math.inf else abs(value))
    least = min((x for x in details if 0 < x < math.inf), default=math.inf)
    needed = 1 - math.floor(math.log10(least)) if least < 10 else 0
    if needed <= digits + _SPARE_DECIMALS and max(numbers, default=0) < 1e9:
        return f"z.{max(needed, digits)}f"
    return f"z.{max(digits, 1)}e"


def _rows(
    names: Iterable[str], columns: Sequence[Mapping[str, _Entry]], digits: int
) -> tuple[Row, ...]:
    """Two rows for each name: the values, and their accuracy."""
    rows: list[Row] = []
    for name in names:
        style = _style((column[name] for column in columns if name in column), digits)
        cells = [_cells(column[name], style) if name in column else ("", "") for column in columns]
        values, below = zip(*cells, strict=True)
        rows += [(name, values, True), ("", below, True)]
    return tuple(rows)


def _cells(entry: _Entry, style: str) -> tuple[str, str]:
    if math.isnan(entry.value):
        return _UNDETERMINED, ""
    numbers = ", ".join(format(x, style) for x in entry.accuracy)
    below = f"[{numbers}]" if len(entry.accuracy) > 1 else f"({numbers})"
    return format(entry.value, style) + "*" * entry.stars, entry.remark or below


def _facts(fits: list[FittedModel]) -> list[Row]:
    """The series and the method get a row only where the fits differ in them."""
    samples = [each.problem.sample for each in fits]
    rules = [each.specification.switching for each in fits]
    variables = tuple(
        rule.title(sample.name) if len(each.regimes.thresholds) else ""
        for each, rule, sample in zip(fits, rules, samples, strict=True)
    )
    series, methods = tuple(x.name for x in samples), tuple(each.fit.method.name for each in fits)
    words = [
        ("Series", series, len(set(series)) > 1),
        ("Regime set by", variables, any(rule.kind != "level" for rule in rules)),
        ("Method", methods, len(set(methods)) > 1),
    ]
    return [(label, cells, False) for label, cells, shown in words if shown]


def _criteria(fits: list[Any], clocks: list[Clock], digits: int) -> tuple[Row, ...]:
    rows: list[Row] = [("Time unit", tuple(in_words(clock.label) for clock in clocks), False)]
    rows.append(("N", tuple(f"{each.nobs:,}" for each in fits), True))
    for label, key in (("Log likelihood", "llf"), ("BIC", "bic")):
        values = (each.criteria[key] for each in fits)
        cells = tuple("n.a." if math.isnan(x) else f"{x:z.{digits}f}" for x in values)
        rows.append((label, cells, True))
    return tuple(rows)


def _legend(cells: set[str], alpha: float, stars: bool, unit_roots: bool) -> str:
    parts = [f"Standard errors in parentheses; {100 * (1 - alpha):g}% intervals in brackets."]
    if stars:
        parts.append(
            "*, **, ***: a coefficient of the drift or mean differs from zero at 10%, 5%, 1%."
        )
    if stars and unit_roots:
        parts.append("Speeds of reversion have no stars, as the usual test fails at a unit root.")
    if any("n.a." in cell for cell in cells):
        parts.append(
            "n.a.: none exists, as for a value that is on a bound, undetermined or not estimated."
        )
    if _UNDETERMINED in cells:
        parts.append(f"{_UNDETERMINED}: not determined by the data.")
    return " ".join(parts)


def _same_data(one: FittedModel, other: FittedModel) -> bool:
    """If either fit's data were removed, only the count and the last value are compared."""
    samples = one.problem.sample, other.problem.sample
    if one.problem.has_data and other.problem.has_data:
        return same_observations(*samples)
    return one.nobs == other.nobs and samples[0].values[-1] == samples[1].values[-1]


def _cautions(fits: dict[str, FittedModel]) -> list[str]:
    first, notes = next(iter(fits.values())), []
    leads = {name: x.problem.keyed.lead for name, x in fits.items() if x.problem.has_data}
    if not all(_same_data(first, each) for each in fits.values()):
        notes.append("The fits are to different data, so log likelihoods and BIC do not compare.")
    elif len(set(leads.values())) > 1:
        late = ", ".join(name for name, lead in leads.items() if lead > min(leads.values()))
        notes.append(
            f"A delay or lags leave up to {max(leads.values())} early observations without a "
            f"forecast in {late}, which counts against the log likelihood and BIC."
        )
    for name, each in fits.items():
        if (clock := each.problem.sample.clock).weekend != 1:
            notes.append(
                f"{name}: time runs at {clock.weekend:.3g} of its speed on {clock.week.title}; "
                f"multiply a half-life by {clock.calendar_ratio:.3f} for calendar time."
            )
        if each.fit.origin != "fit":
            notes.append(f"{name}: the parameters were not estimated on these data.")
        if each.criteria_notes:
            notes.append(f"{name}: the log likelihood lies far below its maximum.")
    return notes + doubts({name: x.problem.sample.notes + x.fit.notes for name, x in fits.items()})


def _vector_estimates(fitted: FittedSystem, alpha: float) -> dict[str, tuple[int, _Entry]]:
    """As `_estimates`. The parameters that the search weighs are shown with intervals."""
    model, found = fitted.specification, {}
    ends, keys = fitted.intervals(alpha), per_parameter(model.blocks, "key")
    for at, (name, value) in enumerate(fitted.params.items()):
        weighed = at in model.searched
        rank = 3 if keys[at] in ("beta", "thresholds") else _RANKS.get(keys[at], 2)
        entry = _Entry.of(value, *(ends[at] if weighed else [fitted.errors[at]]))
        found[name] = rank, _Entry(value, (), _FIXED) if model.constraints.held[at] else entry
    return found


def _vector_half_lives(fitted: FittedSystem, alpha: float) -> dict[str, _Entry]:
    frame = vector_dynamics.half_lives(fitted, alpha) if fitted.specification.rank else None
    rows = [] if frame is None else list(frame.itertuples())
    return {f"regime {j}" if len(rows) > 1 else "linear": _Entry.of(*x) for j, *x in rows}


def _vector_facts(fits: list[FittedSystem]) -> list[Row]:
    models = [each.specification for each in fits]
    variables = tuple(x.variable_title if x.k_regimes > 1 else "" for x in models)
    times = tuple("continuous" if x.lags is None else "discrete" for x in models)
    rows: list[Row] = [("Regime set by", variables, False)] if any(variables) else []
    return [*rows, ("Time", times, False)]


def _vector_cautions(fits: dict[str, FittedSystem]) -> list[str]:
    first, notes = next(iter(fits.values())), []
    if not all(first.scores_same_cells(each) for each in fits.values()):
        notes.append(
            "The fits use different observations, as they do under different lags, so log "
            "likelihoods and BIC do not compare."
        )
    for name, each in fits.items():
        if each.fit.origin != "fit":
            notes.append(f"{name}: the parameters were not estimated on these data.")
    return notes + doubts({name: each.notes for name, each in fits.items()})
