"""The notes and warnings on a fit to several series."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from ctarmodels._checks import quoted
from ctarmodels._typing import BoolArray, FloatArray
from ctarmodels.data.messages import show
from ctarmodels.engines.vector.kalman import transitions
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.engines.vector.roots import log_roots
from ctarmodels.estimation.vector.climb import Climber
from ctarmodels.estimation.vector.regression import embedded, least_squares, shock_covariance
from ctarmodels.exceptions import (
    AliasWarning,
    ConvergenceWarning,
    DataWarning,
    EmbeddingWarning,
    NonStationaryWarning,
    Note,
    RelationWarning,
    ShockWarning,
    SingularInformationWarning,
    ThresholdWarning,
    WhiteNoiseWarning,
)
from ctarmodels.inference.cautions.process import cluster_notes
from ctarmodels.inference.cautions.shocks import judge
from ctarmodels.inference.threshold_intervals import integrated_interval
from ctarmodels.specification.shocks import BROWNIAN
from ctarmodels.specification.vector import OUTSIDE, System

if TYPE_CHECKING:
    from ctarmodels.inference.vector.fitting import VectorFit

#: After this many time constants in a typical gap, under 2% of a deviation is left to measure.
_WHITE = 4.0
#: The share of the steps that may lie outside the span of a series that sets the regime.
_UNSEEN = 0.1
#: A growth below this is the rounding error of a unit root.
_ZERO = 1e-10


def notes_on(climber: Climber, fit: VectorFit) -> tuple[Note, ...]:
    problem = climber.problem
    standard = problem.standardise(fit.params)
    system = problem.specification.unpack(standard)
    with np.errstate(all="ignore"):
        return (
            *_on_search(climber, fit, standard),
            *_on_embedding(problem, standard),
            *_on_aliases(problem, system),
            *_on_variable(problem, system),
            *_on_roots(problem, standard, system),
            *_on_relation(problem, fit, standard),
            *_on_limits(problem, fit),
            *_on_shocks(climber, fit, standard),
            *(cluster_notes(problem.sample.rows) if fit.cluster_df else ()),
        )


def _of_regime(problem: VectorProblem, j: int) -> str:
    return f" of regime {j}" if problem.specification.k_regimes > 1 else ""


def _on_search(climber: Climber, fit: VectorFit, standard: FloatArray) -> Iterator[Note]:
    if not fit.converged:
        yield Note.warning(
            ConvergenceWarning,
            f"The search stopped after {fit.iterations} steps, short of a maximum. The data may "
            "not determine every parameter.",
        )
    names, bounded = np.array(climber.model.names), climber.on_bounds(climber.encode(standard))
    if (quiet := bounded & climber.squared).any():
        yield Note(
            f"{quoted(names[climber.moving[quiet]].tolist())} stopped at zero, and has no standard "
            "error: the data show no measurement error there."
        )
    if (bounded & ~quiet).any():
        yield Note.warning(
            ConvergenceWarning,
            "The covariance of the shocks stopped on its bound, where one shock is a combination "
            "of the others. The standard errors take that as known.",
        )
    lost = np.isnan(np.diag(fit.mixture.covariances[0]))[climber.moving] & ~bounded
    if lost.any():
        yield Note.warning(
            SingularInformationWarning,
            f"No standard errors for {quoted(names[climber.moving[lost]].tolist())}: the "
            "information matrix is singular there, so these values are not a well-defined optimum.",
        )


def _on_embedding(problem: VectorProblem, standard: FloatArray) -> Iterator[Note]:
    """Warn if least squares finds what no continuous process gives under a held regime."""
    model = problem.specification
    if model.lags is not None or model.crossing or not problem.is_regression:
        return
    if model.binds(model.at("drift")):
        return
    system = least_squares(problem, model.beta(standard), problem.regimes(standard)[problem.starts])
    for j in range(model.k_regimes):
        if isinstance(reason := embedded(system, j), str):
            yield Note.warning(
                EmbeddingWarning,
                f"The discrete fit{_of_regime(problem, j)} has {reason}, so it has no continuous "
                "counterpart, and these estimates may run to an edge. Use lags=0 for the discrete "
                "model. If the series are noisy or are averages, use measurement_error or average.",
            )


def _on_aliases(problem: VectorProblem, system: System) -> Iterator[Note]:
    """On regular times, adding ``2 pi i`` a gap to a complex root leaves the step's mean alone.

    That alias is a process only if the covariance that its shocks would need is positive definite
    (Hansen and Sargent 1983). That need grows with the shift, so the nearest two aliases decide.
    """
    model, sample = problem.specification, problem.sample
    if model.lags is not None or not sample.is_regular or sample.windows.any():
        return
    for j, (matrix, covariance) in enumerate(zip(system.matrix, system.covariance, strict=True)):
        roots, left, right = linalg.eig(matrix, left=True)
        step = transitions(matrix, covariance, np.ones(1))[0, 2]
        cycles, aliased = np.flatnonzero(roots.imag > 1e-4 * np.abs(roots).max()), False
        for at in cycles:
            one, other = right[:, at], left[:, at].conj()
            shift = 4 * np.pi * (np.outer(one, other) / (other @ one)).imag
            needed = (shock_covariance(matrix + sign * shift, step) for sign in (-1, 1))
            aliased |= any(np.linalg.eigvalsh(each).min() > 0 for each in needed)
        opening = f"The drift{_of_regime(problem, j)} has complex roots, and the times are regular."
        if aliased:
            yield Note.warning(
                AliasWarning,
                f"{opening} A process with a faster cycle fits as well, with other coefficients. "
                "Only discrete() is the same for both.",
            )
        elif len(cycles):
            yield Note(
                f"{opening} Faster cycles have the same means, but no covariance of the shocks "
                "goes with them."
            )


def _on_variable(problem: VectorProblem, system: System) -> Iterator[Note]:
    """Warn if the threshold variable reads a series well outside the time that it spans."""
    model, sample, starts = problem.specification, problem.sample, problem.starts
    if model.k_regimes == 1 or model.variable == OUTSIDE:
        return
    rows, firsts = np.arange(len(sample.values)), sample.rows.group_starts
    for at in np.flatnonzero(problem.weights(system.beta)):
        seen, sizes = sample.observed[:, at], sample.rows.group_sizes
        begins = np.minimum.reduceat(np.where(seen, rows, len(rows)), firsts).repeat(sizes)
        ends = np.maximum.reduceat(np.where(seen, rows, -1), firsts).repeat(sizes)
        if (share := ((rows < begins) | (rows > ends))[starts].mean()) > _UNSEEN:
            yield Note.warning(
                DataWarning,
                f"The regime depends on {show(model.series[at])}, but {share:.0%} of the steps "
                "come before its first observation or after its last, and read that one. Keep only "
                "the rows that it spans.",
            )


def _runaway_regimes(problem: VectorProblem, standard: FloatArray, roots: np.ndarray) -> BoolArray:
    """The explosive regimes from which the process as a whole does not return.

    Along a real root's direction a path runs off without turning, and so stays in an outer regime
    of its own level or change. An inner regime, or a root that oscillates, hands the path on. Under
    an outside variable the regimes' shares of the steps weigh their growth, as for one series.
    """
    growth = roots.real.max(axis=1, initial=-np.inf)
    if problem.specification.variable == OUTSIDE and problem.specification.rank:
        return (growth > _ZERO) & (problem.counts(standard) @ growth > 0)
    straight = ((roots.real > _ZERO) & (roots.imag == 0)).any(axis=1)
    straight[1:-1] = False
    return straight if straight.any() else np.full(len(growth), (growth > _ZERO).all())


def _on_roots(problem: VectorProblem, standard: FloatArray, system: System) -> Iterator[Note]:
    model, every = problem.specification, log_roots(problem.specification, system)
    runaway = _runaway_regimes(problem, standard, every)
    for j, roots in enumerate(every.real):
        if (growth := roots.max(initial=-np.inf)) > _ZERO:
            message = (
                f"The drift{_of_regime(problem, j)} has an explosive root, which doubles a "
                f"deviation in {np.log(2) / growth * problem.units.time:.4g} time units."
            )
            if runaway[j]:
                yield Note.warning(
                    NonStationaryWarning,
                    f"{message} At the estimates, a path that strays far enough does not return. "
                    "Distrust long forecasts and responses.",
                )
            else:
                yield Note(f"{message} A path can leave that regime, so this need not last.")
        if model.lags is None and roots.min(initial=0.0) < -_WHITE:
            yield Note.warning(
                WhiteNoiseWarning,
                f"The drift{_of_regime(problem, j)} has a rate of {-roots.min():.3g} a typical "
                "gap, too fast for the data to determine it or the coefficients that go with it. "
                "Use finer data, or lags=0 for the discrete model.",
            )


def _on_relation(problem: VectorProblem, fit: VectorFit, standard: FloatArray) -> Iterator[Note]:
    """Warn if the adjustment is too weak to show ``beta``, or its first rows may be zero.

    The strength is the least eigenvalue of Wald's matrix for the loadings, which for one regime is
    close to Johansen's maximum-eigenvalue statistic for one relation fewer. It is compared with
    that test's 5% point.
    """
    from statsmodels.tsa.coint_tables import c_sja

    model, starts = problem.specification, problem.starts
    if not len(free := model.free("beta")):
        return
    system, regimes = model.unpack(standard), problem.regimes(standard)[starts]
    units, gaps = problem.units, problem.gaps[starts]
    levels = (problem.sample.latest[starts] - units.centre) / units.scale @ system.beta
    levels -= model.intercept * np.average(levels, 0, gaps)
    drifts = system.const[regimes] + np.einsum("tir,tr->ti", system.loadings[regimes], levels)
    drifts -= model.intercept * np.average(drifts, 0, gaps)
    precision = np.linalg.pinv(np.average(system.covariance, 0, problem.counts(standard)))
    strength = np.sort(np.linalg.eigvals((drifts.T * gaps) @ drifts @ precision).real)[-model.rank]
    if strength < c_sja(model.size - model.rank + 1, model.intercept + model.trend - 1)[1]:
        yield Note.warning(
            RelationWarning,
            "The data barely determine the relation: the series adjust to it so weakly that they "
            "may not be cointegrated at this rank. The intervals of beta and of the loadings are "
            "then too short. See test_rank, or give beta.",
        )
        return
    variances = np.diag(fit.covariance)[free] / problem.factors[free] ** 2
    if np.nansum(variances) > (system.beta**2).sum() / 4:
        first = ", ".join(map(show, model.series[: model.rank]))
        yield Note.warning(
            RelationWarning,
            f"The data barely determine beta as it is normalised, on {first}, which may not belong "
            "in the relation. Put other series first.",
        )


def _on_limits(problem: VectorProblem, fit: VectorFit) -> Iterator[Note]:
    model = problem.specification
    for at, profile in zip(model.searched, fit.profiles, strict=False):
        if np.isfinite(integrated_interval(profile, 0.05)).all():
            continue
        if at in model.at("beta"):
            yield Note.warning(
                RelationWarning,
                f"The data barely determine {model.names[at]}: the limit of its search fits nearly "
                "as well as the estimate, so its 95% interval is open. Give beta.",
            )
        else:
            yield Note.warning(
                ThresholdWarning,
                f"The data barely locate {model.names[at]}: the limit of its search fits nearly as "
                "well as the estimate, so its 95% interval is open there. See test_linearity.",
            )


def _on_shocks(climber: Climber, fit: VectorFit, standard: FloatArray) -> Iterator[Note]:
    """Say what the innovations of the first series that rejects normal shocks have."""
    likelihood, model = climber.likelihood, climber.model
    likelihood.settle(standard)
    errors, variances = likelihood.innovations(standard[np.newaxis])
    scores, columns = (errors / np.sqrt(variances))[0], likelihood.columns[: errors.shape[1]]
    verdicts = (judge(scores[columns == at], BROWNIAN) for at in range(model.size))
    if (found := next(filter(any, verdicts), None)) is None:
        return
    message = f"The residuals have {found.evidence}, which the model leaves out."
    if fit.settings.cov_type == "oim":
        message += " For standard errors that allow for it, use cov_type='sandwich'."
    if not len(model.free("thresholds")):
        yield Note(message)
        return
    yield Note.warning(
        ShockWarning,
        f"{message} It may pass for a threshold, and make the threshold's interval too short. "
        "test_linearity allows for it.",
    )
