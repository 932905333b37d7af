"""The estimates as statsmodels reports them: standard errors, covariances and intervals.

This module labels and combines what `ctarmodels.inference` has computed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from ctarmodels._checks import check_alpha, check_choice, check_count
from ctarmodels.exceptions import warn
from ctarmodels.inference.threshold_intervals import INTERVAL_METHODS
from ctarmodels.results.fitted import FittedModel


def bse(fitted: FittedModel) -> pd.Series:
    """The standard errors; NaN for a threshold at a jump, and for a held parameter.

    By default a likelihood's are averaged over its thresholds; see `methodology`.
    """
    return pd.Series(np.sqrt(np.diag(fitted.fit.covariance)), fitted.names)


def tvalues(fitted: FittedModel) -> pd.Series:
    """The estimates over their standard errors."""
    return fitted.params / bse(fitted)


def pvalues(fitted: FittedModel) -> pd.Series:
    """The two-sided p-values of `tvalues`."""
    size = tvalues(fitted).abs().to_numpy()
    df = fitted.df_resid_inference
    return pd.Series(
        2 * (stats.t.sf(size, df) if fitted.use_t else special.ndtr(-size)), fitted.names
    )


def cov_params(
    fitted: FittedModel,
    r_matrix: Any = None,
    column: Any = None,
    scale: float | None = None,
    cov_p: Any = None,
    other: Any = None,
) -> Any:
    """The covariance of the estimates, or of linear combinations of them.

    The arguments are those of statsmodels; ``column`` may hold names or positions. A result
    is NaN only where it involves a parameter that has no standard error.
    """
    if column is not None and (r_matrix is not None or other is not None):
        raise ValueError("column must be given without r_matrix and other.")
    if other is not None and r_matrix is None:
        raise ValueError("other needs r_matrix.")
    own = fitted.fit.covariance * (1.0 if scale is None else scale)
    covariance = own if cov_p is None else np.asarray(cov_p, dtype=float)
    if r_matrix is None:
        frame = pd.DataFrame(covariance, fitted.names, fitted.names)
        if column is None:
            return frame
        return _indexer(frame, column)[column, column]
    left = np.asarray(r_matrix, dtype=float)
    right = left if other is None else np.asarray(other, dtype=float)
    unknown = np.isnan(np.diag(covariance))
    undefined = np.logical_or.outer(
        *((side[..., unknown] != 0).any(axis=-1) for side in (left, right))
    )
    return np.where(undefined, np.nan, left @ np.nan_to_num(covariance) @ right.T)[()]


def _indexer(frame: pd.DataFrame, keys: Any) -> Any:
    return frame.iloc if np.asarray(keys).dtype.kind in "iu" else frame.loc


def conf_int(fitted: FittedModel, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
    """Confidence intervals; a threshold's row is that of `threshold_conf_int`.

    With an estimated threshold, a likelihood's intervals are the central parts of the normal
    laws at each threshold, averaged by its weight. They are not the estimate plus and minus a
    multiple of `bse`. Some estimates are skewed, so their laws are normal in another scale: in
    ``1 / nu``, in the roots of widths and of the volatility's alphas and rates, and under GARCH
    in ``1 / sigma^2``. With ``lags`` and normal shocks, sigma has a regression's chi-square
    interval. See `methodology`.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level.
    cols : list, optional
        The names or positions of the parameters that are wanted.

    Returns
    -------
    DataFrame
        The lower ends in column 0 and the upper ends in column 1.
    """
    ends = intervals(fitted, alpha)
    warn(fitted.fit.deferred_notes)
    return ends if cols is None else _indexer(ends, cols)[cols]


def intervals(fitted: FittedModel, alpha: float) -> pd.DataFrame:
    """`conf_int` of every parameter, without issuing warnings."""
    specification = fitted.specification
    alpha, times = check_alpha(alpha), fitted.exposure.times
    ends = fitted.fit.parameter_intervals(specification, alpha, fitted.t_df, times)
    ends = pd.DataFrame(ends, fitted.names)
    if len(rows := _threshold_intervals(fitted, alpha, None)):
        ends.loc[rows.index] = rows.to_numpy()
    # A parameter that is tied to just one other takes the image of that one's interval.
    for name, constant, ((base, weight), *others) in specification.ties:
        if not others:
            ends.loc[name] = np.sort(constant + weight * ends.loc[base].to_numpy())
    return ends


def summary_frame(fitted: FittedModel, alpha: float = 0.05) -> pd.DataFrame:
    """The table of the summary: estimates, standard errors, tests and intervals."""
    frame = table(fitted, alpha)
    warn(fitted.fit.deferred_notes)
    return frame


def table(fitted: FittedModel, alpha: float) -> pd.DataFrame:
    """`summary_frame`, without issuing warnings."""
    ends, letter = intervals(fitted, alpha), "t" if fitted.use_t else "z"
    columns = {"coef": fitted.params, "std err": bse(fitted), letter: tvalues(fitted)}
    return pd.DataFrame(
        columns | {f"P>|{letter}|": pvalues(fitted), "lower": ends[0], "upper": ends[1]}
    )


def thresholds(fitted: FittedModel) -> pd.Series:
    """Every threshold, estimated or fixed."""
    levels = fitted.regimes.thresholds
    return pd.Series(levels, [f"threshold[{k}]" for k in range(len(levels))], name="threshold")


def threshold_conf_int(
    fitted: FittedModel, alpha: float = 0.05, method: str | None = None
) -> pd.DataFrame:
    """Confidence intervals for the estimated thresholds, within the range of the data.

    Parameters
    ----------
    alpha : float, default 0.05
        One minus the level.
    method : str, optional
        ``"integrated"``, the default of every likelihood, is the central ``1 - alpha`` of the
        profile likelihood's integral; there ``"profile"`` is the same. An end is open, and so
        at the end of the data, if the profile is still high at that limit of the search.
        ``"su_chan"`` is the law of Su and Chan's estimator at the spacing of the data. It is
        the default of a closed form, unless it does not apply; the most accurate likelihood's
        ``"integrated"`` interval then takes its place, and the summary says so.
        ``"hansen"`` is the hull of the thresholds within Hansen's (2000) cut-off of the best
        objective, and a closed form's ``"profile"`` the hull at the cut-off of its own law.
        ``"su_chan_continuous"`` is the law for a continuous record and ``"su_chan_printed"``
        that law as they print it; both cover too little.

    Returns
    -------
    DataFrame
        ``lower`` and ``upper``, with a row for each estimated threshold, or for a band's
        ``centre`` and ``half_width``. They are NaN where
        the parameters were given, not fitted.
    """
    if method is not None:
        check_choice("method", method, INTERVAL_METHODS)
    if str(method).startswith("su_chan") and not fitted.specification.jumps_at_level:
        raise ValueError(
            f"method={method!r} is the law of a free jump at the present level, which this "
            "model does not have. Use 'profile' or 'hansen'."
        )
    ends = _threshold_intervals(fitted, alpha, method)
    warn(fitted.fit.deferred_notes if method is None else ())
    return ends


def _threshold_intervals(fitted: FittedModel, alpha: float, method: str | None) -> pd.DataFrame:
    specification, fit = fitted.specification, fitted.fit
    names = fitted.names[specification.threshold_positions[specification.searched]]
    ends = fit.threshold_intervals(specification, check_alpha(alpha), fitted.t_df, method)
    return pd.DataFrame(ends if fit.thresholds else np.nan, names, ["lower", "upper"])


def threshold_profile(fitted: FittedModel, number: int | None = None) -> pd.Series:
    """The objective along one threshold, less its best value, with the others at theirs.

    Parameters
    ----------
    number : int, optional
        Which threshold; by default the first estimated one.

    Returns
    -------
    Series
        Indexed by the levels that the search scored. For the closed-form methods it is the
        quasi-log-likelihood over the mean variance at the threshold.
    """
    profiles, searched = fitted.require_profiles(), fitted.specification.searched.tolist()
    if number is not None and check_count("number", number, 0, 99) not in searched:
        raise ValueError(f"number must be one of the estimated thresholds, {searched}.")
    number = searched[0] if number is None else number
    profile = profiles[searched.index(number)]
    name = fitted.names[fitted.specification.threshold_positions[number]]
    levels = pd.Index(profile.levels, name=name, copy=True)
    return pd.Series(0.0 - profile.drop, levels, name="objective")
