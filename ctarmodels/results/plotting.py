"""The plots of results: each gathers arrays and hands them to `ctarmodels.graphics`.

The *net* sample and regimes have entity effects removed and regressors at their means, so that the
data and the fitted process can be drawn against the level alone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ctarmodels import graphics
from ctarmodels._checks import check_alpha, check_count, check_flag, check_number
from ctarmodels._typing import FloatArray
from ctarmodels.classic.regression import Regression
from ctarmodels.data import Sample
from ctarmodels.engines import dynamics
from ctarmodels.engines.discrete import recursion
from ctarmodels.engines.discrete.likelihood import lagged_changes
from ctarmodels.engines.moments.paths import fresh_paths
from ctarmodels.exceptions import NonStationaryWarning, Note, warn
from ctarmodels.inference import empirical
from ctarmodels.inference.hypotheses import linearity
from ctarmodels.inference.hypotheses.linearity import linear_nulls
from ctarmodels.numerics import linear
from ctarmodels.numerics.sample_density import sample_density
from ctarmodels.processes import moments
from ctarmodels.processes.arguments import read_state
from ctarmodels.processes.car import CARProcess
from ctarmodels.results import residuals
from ctarmodels.results.dynamics import process
from ctarmodels.results.fitted import FittedModel
from ctarmodels.specification.coefficients import Extension, Regimes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The paths behind each point of a simulated predictor.
_PATHS = 4000


def _net_name(fitted: FittedModel) -> str:
    name = fitted.problem.sample.name
    return f"{name}, net of effects" if fitted.specification.observation.entity_effects else name


def _net_sample(fitted: FittedModel) -> Sample:
    """The sample with its regressors centred, or for a linear model regressed out.

    That regression is by least squares, so that the plotted data do not depend on the fit.
    """
    sample = replace(fitted.require_data().net, name=_net_name(fitted))
    if not sample.exog_names:
        return sample
    exog = sample.exog - sample.exog.mean(axis=0)
    if not fitted.specification.is_car:
        return replace(sample, exog=exog)
    exog /= np.where(exog.any(axis=0), np.abs(exog).max(axis=0), 1.0)
    effect = exog @ np.linalg.lstsq(exog, sample.values - sample.values.mean(), rcond=None)[0]
    joint = " and" if fitted.specification.observation.entity_effects else ", net of"
    name = f"{sample.name}{joint} regressors"
    return replace(sample, values=sample.values - effect, exog=exog[:, :0], name=name)


def _mean_effect(fitted: FittedModel) -> float:
    """What the regressors of a linear model add to its mean, on average."""
    beta = fitted.fit.params[fitted.specification.at("beta")]
    return float(fitted.require_data().net.exog.mean(axis=0) @ beta)


def _net_regimes(fitted: FittedModel) -> Regimes:
    """The fitted process with the regressors and the volatility at their means."""
    regimes = fitted.regimes
    regimes = replace(regimes, sigma=regimes.sigma * fitted.forecaster.mean_scale)
    if fitted.specification.is_car:
        return replace(regimes, const=regimes.const + regimes.a[:, -1] * _mean_effect(fitted))
    const = regimes.intercepts(fitted.require_data().net.exog.mean(axis=0))
    return replace(regimes, const=const, beta=regimes.power_coefficients)


def _variable_name(fitted: FittedModel) -> str:
    name, switching = fitted.problem.sample.name, fitted.specification.switching
    return _net_name(fitted) if switching.kind == "level" else switching.title(name)


def _long_paths(fitted: FittedModel, gap: float, length: int) -> FloatArray:
    """Repeatable stationary paths of the fitted process, with regressors at their means.

    If it is not stationary, paths start at the first observation, and those that stray are dropped.
    """
    fitted.require_own_dynamics("A long-run law")
    regimes, rng, values = (
        _net_regimes(fitted),
        np.random.default_rng(0),
        _net_sample(fitted).values,
    )
    gaps = np.full(length, gap)
    specification, outside = fitted.specification, fitted.require_data().sample.outside
    stationary = dynamics.is_stationary(regimes, regimes.shares(fitted.require_data().keyed))
    start = read_state(values[0], regimes.order)
    if fitted.forecaster.gap_by_gap or regimes.extension is not None:
        batch = specification.unpack_batch(fitted.fit.params[np.newaxis])
        hidden = batch.hidden and batch.hidden._replace(noise_sd=np.zeros(1))
        extension = batch.extension and replace(batch.extension, noise_sd=np.zeros(1))
        const, beta = regimes.const[np.newaxis], regimes.power_coefficients[np.newaxis]
        batch = replace(batch, const=const, beta=beta, hidden=hidden, extension=extension)
        outside = None if outside is None else np.resize(outside, length + 1)
        first = None if dynamics.is_stationary(regimes) else start
        batch = replace(batch, window=None)
        if specification.discrete:
            paths = recursion.long_paths(batch, values.mean(), length, 100, rng, outside)
        else:
            paths = fresh_paths(batch, first, gaps, 100, rng, outside)[:, 1:]
    else:
        states = dynamics.draw_starts(regimes, 100, rng) if stationary else np.tile(start, (100, 1))
        paths = dynamics.simulate(regimes, states, gaps, rng)
    # A volatility that moves can make paths overflow, though the drift pulls back.
    if stationary and np.isfinite(paths).all():
        return paths
    near = (np.abs(paths - values.mean()) < 3 * np.ptp(values)).all(axis=1)
    if near.sum() < 10:
        raise ValueError("The fitted process is not stationary, so it has no long-run law.")
    message = (
        "The fitted process is not stationary. The curve is that of the simulated paths which "
        f"stay near the data over their span, {near.mean():.0%} of all."
    )
    warn([Note.warning(NonStationaryWarning, message)])
    return paths[near]


def plot_diagnostics(fitted: FittedModel, lags: int = 10, *, fig: Figure | None = None) -> Figure:
    """Draw `standardized_resid` over time, their histogram, Q-Q plot and correlogram."""
    return graphics.plot_diagnostics(residuals.standardized_resid(fitted), lags=lags, fig=fig)


def plot_volatility(fitted: FittedModel, *, ax: Axes | None = None) -> Figure:
    """Draw `conditional_volatility` over the size of each of `resid`."""
    problem, (mean, variance) = fitted.require_data(), fitted.one_step
    columns = {"size": np.abs(problem.standard_sample.values - mean), "sd": np.sqrt(variance)}
    frame = pd.DataFrame(columns, problem.sample.index) * problem.scaling.scale
    later = frame.iloc[problem.specification.order :]
    return graphics.plot_volatility(later, name=problem.sample.name, ax=ax)


def plot_regimes(fitted: FittedModel, *, ax: Axes | None = None) -> Figure:
    """Draw the series, shaded by regime."""
    sample, thresholds = fitted.require_data().keyed, fitted.regimes.thresholds
    if sample.keys is None or not len(thresholds):
        return graphics.plot_regimes(fitted.observed, thresholds, ax=ax)
    regimes = residuals.regimes(fitted).to_numpy(float, na_value=np.nan).copy()
    return graphics.plot_spells(fitted.observed, regimes, thresholds, _variable_name(fitted), ax=ax)


def plot_drift(
    fitted: FittedModel, n_bins: int = 20, *, fig: Figure | None = None, ax: Any = None
) -> Figure:
    """Draw the fitted drift and volatility against the increments, in bins of the level.

    The points come from the data alone, so all fits of one order show the same ones, and a
    bin may span a threshold. Regressors are at their means. Increments understate both drift
    and volatility on coarse data, where a good exact fit lies outside them, and so do those
    of averages. With ``lags`` they are net of the past changes' terms. If the level does
    not set the regime, each regime has a curve and points of its own.

    Parameters
    ----------
    n_bins : int, default 20
        About how many bins, with equal numbers of steps and at least ten in each.
    fig : Figure, optional
    ax : Axes or pair of Axes, optional
        One for the drift alone, or one for each panel.

    Returns
    -------
    Figure
    """
    sample, regimes = _net_sample(fitted), _net_regimes(fitted)
    if sample.gaps.min() == 0 or sample.nobs < 2 * regimes.order + 5:
        raise ValueError("The increments need a few more observations, each at a time of its own.")
    count = check_count("n_bins", n_bins, 1, 1000)
    regression = Regression.of(keyed := fitted.specification.keyed(sample), regimes.order)
    if regimes.extension is not None and (lags := regimes.extension.lags) is not None:
        past = lagged_changes(keyed.values, keyed.steps.rows, lags.shape[1])
        explained = regimes.gap * regimes.mix(past @ lags.T, regression.key)
        regression = replace(regression, response=regression.response - explained)
    by_level, curves, points = regimes.switching.kind == "level", [], []
    shown = [regimes] if by_level else map(regimes.alone, range(regimes.count))
    for j, own in enumerate(shown):
        part = regression if by_level else regression.select(regimes.regime_of(regression.key) == j)
        levels = own.grid(sample.values.min(), sample.values.max(), 400)
        curve = {"level": levels, "regime": own.regime_of(levels) + j}
        curve |= {"drift": own.drift(levels), "volatility": own.volatility(levels)}
        curves.append(pd.DataFrame(curve))
        if by_level or (len(part.level) >= 10 and np.ptp(part.level)):
            share = max(round(count * len(part.level) / len(regression.level)), 1)
            found = pd.DataFrame(empirical.model_free_bins(part, share)._asdict())
            points.append(found if by_level else found.assign(regime=j))
    return graphics.plot_drift(
        pd.concat(curves, ignore_index=True),
        pd.concat(points or [pd.DataFrame()], ignore_index=True),
        regimes.thresholds if by_level else (),
        name=sample.name,
        unit=sample.clock.label,
        order=regimes.order,
        fig=fig,
        ax=ax,
    )


def plot_predictor(
    fitted: FittedModel, horizon: float | None = None, *, fig: Figure | None = None, ax: Any = None
) -> Figure:
    """Draw the forecast and its standard error against the present level, as Hyndman does.

    Derivatives and past changes start at zero, and regressors and the volatility are at their
    means. A delayed or outside variable keeps its regime, and each has a curve. With
    ``average=True`` the curves are those of the level, not of its averages.

    Parameters
    ----------
    horizon : float, optional
        How far ahead, in the time unit; by default the typical gap.
    fig : Figure, optional
    ax : Axes or pair of Axes, optional
        One for the forecast alone, or one for each panel.

    Returns
    -------
    Figure
    """
    sample, regimes = _net_sample(fitted), _net_regimes(fitted)
    ahead = sample.typical_gap if horizon is None else check_number("horizon", horizon, 0.0, np.inf)
    fitted.require_steps(np.array([ahead]))
    if ahead > 1.5 * sample.typical_gap:
        fitted.require_own_dynamics("A forecast beyond one step")
    b, extension = fitted.fit.params[fitted.specification.at("b")], regimes.extension
    if len(b) and extension is None:
        extension = Extension(np.zeros(1), np.empty(0), b, np.zeros(()), hidden=True)
    extension = extension and replace(extension, noise_sd=np.zeros(()))
    regimes = replace(regimes, beta=regimes.power_coefficients, extension=extension)
    regimes = replace(regimes, extension=None) if regimes.noise_alone else regimes
    held, curves = regimes.switching.held, []
    for j, own in enumerate(map(regimes.alone, range(regimes.count)) if held else [regimes]):
        levels = np.linspace(
            sample.values.min(), sample.values.max(), 201 if moments.is_exact(own) else 31
        )
        states = np.outer(levels, np.eye(own.order)[0])
        mean, variance = moments.conditional_moments(
            own, states, np.full(len(levels), ahead), _PATHS
        )
        curves.append(
            pd.DataFrame({"regime": j, "level": levels, "mean": mean, "sd": np.sqrt(variance)})
        )
    thresholds = regimes.thresholds if regimes.switching.kind == "level" else ()
    labels = {"name": sample.name, "unit": sample.clock.label}
    return graphics.plot_predictor(pd.concat(curves), thresholds, ahead, **labels, fig=fig, ax=ax)


def plot_profile(fitted: FittedModel, alpha: float = 0.05, *, ax: Axes | None = None) -> Figure:
    """Draw each threshold's profile, with the interval of the summary.

    Where a closed form has the likelihood's interval, the profile is the likelihood's too.
    """
    fitted.require_profiles()
    specification, fit, located = fitted.specification, fitted.fit, fitted.fit.located()
    intervals = fit.threshold_intervals(specification, check_alpha(alpha), fitted.t_df, None)
    profiles = [threshold.profile for threshold in located]
    curves = [
        pd.DataFrame({"threshold": k, "level": profile.levels, "objective": profile.drop})
        for k, profile in enumerate(profiles)
    ]
    searched = specification.threshold_positions[specification.searched]
    kind = "quasi-log-likelihood" if located[0].closed_form else "log-likelihood"
    return graphics.plot_profile(
        pd.concat(curves, ignore_index=True),
        np.full(len(located), np.nan),
        fitted.fit.params[searched],
        intervals,
        name=_variable_name(fitted),
        curves=list(fitted.names[searched]) if specification.band else None,
        label=f"Fall in {kind}",
        alpha=alpha,
        ax=ax,
    )


def plot_stationary(fitted: FittedModel, *, ax: Axes | None = None) -> Figure:
    """Draw the stationary density over the histogram; without a closed form it is simulated."""
    sample, regimes = _net_sample(fitted), fitted.regimes
    own: Any = None if fitted.specification.discrete else process(fitted)
    margin = 0.1 * np.ptp(sample.values)
    low = sample.values.min() - margin
    grid = regimes.grid(max(low, regimes.floor + 1e-3 * margin), sample.values.max() + margin, 600)
    exact = dynamics.has_known_law(regimes) and not sample.exog_names and own.isstationary
    brownian = fitted.specification.shocks.brownian
    if brownian and isinstance(own, CARProcess):
        density = own.stationary.pdf(grid - _mean_effect(fitted))
    elif brownian and exact:
        density = own.stationary.pdf(grid)
    else:
        # Other shocks and delayed regimes move once a gap, so they need the data's own spacing.
        any_gap = brownian and not (regimes.switching.held or regimes.gap)
        gap = sample.span / min(sample.nobs, 1000) if any_gap else sample.typical_gap
        draws = _long_paths(fitted, gap, 1000).ravel()
        density = np.interp(grid, *sample_density(draws), left=0, right=0)
    return graphics.plot_stationary(
        sample.values,
        grid,
        density,
        regimes.thresholds if regimes.switching.on_levels else (),
        name=sample.name,
        ax=ax,
    )


def plot_cusum(
    fitted: FittedModel,
    alpha: float = 0.05,
    *,
    arrange: bool = False,
    fig: Figure | None = None,
    ax: Any = None,
) -> Figure:
    """Draw the CUSUM and CUSUMSQ of the residuals, with Brown, Durbin and Evans's bands.

    Parameters
    ----------
    alpha : float, default 0.05
        The chance that a path leaves its band under the model.
    arrange : bool, default False
        In place of `standardized_resid` in time order, use the recursive residuals of the
        one-regime model in the order of the level. A bend then points to a threshold.
    fig : Figure, optional
    ax : Axes or pair of Axes, optional

    Returns
    -------
    Figure
    """
    name = fitted.problem.sample.name
    if check_flag("arrange", arrange):
        levels, values, _ = linearity.arranged_residuals(
            linear_nulls(fitted.require_data(), fitted.fit)[0]
        )
        series = pd.Series(values, pd.Index(levels, name=f"Previous {_variable_name(fitted)}"))
    else:
        series = residuals.standardized_resid(fitted).dropna()
    paths = linearity.cusum_paths(series, check_alpha(alpha))
    return graphics.plot_cusum(paths, alpha=alpha, name=name, fig=fig, ax=ax)


def plot_spectrum(fitted: FittedModel, *, ax: Axes | None = None) -> Figure:
    """Draw the spectral density over the periodogram; that of a threshold model is simulated.

    Both are two-sided, in cycles per time unit. Irregular data have the Lomb-Scargle one,
    in which gaps such as weekends lift the high frequencies of a persistent series above a
    spectrum that is right.
    """
    sample = _net_sample(fitted)
    frequencies, periodogram = empirical.periodogram(sample)
    fitted.require_own_dynamics("plot_spectrum")
    if fitted.specification.is_car:
        model = fitted.problem.standard_specification.unpack(fitted.fit.params)
        model = model._replace(sigma=_net_regimes(fitted).sigma[0])
        if not linear.is_stationary(model.a):
            raise ValueError("The fitted process is not stationary, so it has no spectrum.")
        spectrum, label = linear.spectrum(model, frequencies), "Fitted"
    else:
        gap = sample.typical_gap
        paths = _long_paths(fitted, gap, int(np.clip(sample.span / gap, 256, 16384)))
        spectrum, label = empirical.mean_periodogram(paths, gap, frequencies), "Fitted (simulated)"
    labels = {"name": sample.name, "unit": sample.clock.label, "label": label}
    return graphics.plot_spectrum(frequencies, spectrum, periodogram, **labels, ax=ax)
