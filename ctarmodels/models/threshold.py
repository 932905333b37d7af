"""The two threshold models."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ctarmodels._checks import MAX_ORDER, check_choice, check_count, check_flag, quoted
from ctarmodels.data import Sample, backfill_lead, read_sample
from ctarmodels.data.groups import without_short_groups
from ctarmodels.engines.problem import Problem
from ctarmodels.models.base import Model, require_distinct_names
from ctarmodels.models.lags import read_lags, require_discrete, with_own_lags
from ctarmodels.models.options import (
    outside_of,
    read_noise,
    read_observing,
    read_shocks,
    read_switching,
    regime_fields,
    require_consistent,
    shape_fields,
)
from ctarmodels.processes.arguments import read_shift
from ctarmodels.processes.threshold import check_boundary, read_gammas
from ctarmodels.specification.band import BandSpecification
from ctarmodels.specification.shocks import Shocks
from ctarmodels.specification.steps import missing_notes
from ctarmodels.specification.switching import EXPONENTIAL
from ctarmodels.specification.threshold import CTAR_TRIM, DIFFUSION_TRIM, ThresholdSpecification

#: The arguments of `CTAR` that `CTAR.band` refuses.
_NOT_FOR_A_BAND = (
    *("exog", "order", "ma_order", "k_regimes", "thresholds", "trend", "threshold_variable"),
    *("width", "continuous", "powers"),
)


class _ThresholdModel(Model):
    _specification: ThresholdSpecification

    def __init__(
        self,
        sample: Sample,
        shocks: tuple[Any, Any, Any, Any],
        switching: tuple[Any, Any],
        observing: tuple[Any, Any],
        lags: Any,
        **fields: Any,
    ) -> None:
        (average, effects), weekend = observing, shocks[-1]
        sample = without_short_groups(sample, effects)
        sample, discrete = read_lags(sample, lags, weekend)
        fields |= discrete | read_observing(sample, average, effects, weekend, fields["trend"])
        sample, added = read_shocks(sample, *shocks, fields["trend"])
        sample, rule = read_switching(sample, *switching)
        specification = ThresholdSpecification.of(
            exog_names=sample.exog_names, switching=rule, **fields, **added
        )
        if discrete:
            require_discrete(specification, sample)
            sample = replace(sample, notes=sample.notes + missing_notes(sample, specification))
        sample = without_short_groups(sample, effects, specification.unreached(sample))
        require_consistent(specification)
        specification.require_reach(sample)
        sample = backfill_lead(sample, specification.unreached(sample))
        specification.require_valid(sample)
        specification.require_occupied(sample, 1)
        require_distinct_names(specification)
        super().__init__(*with_own_lags(sample, specification.constrained()))

    @property
    def k_regimes(self) -> int:
        """The number of regimes."""
        return self._specification.k_regimes


class CTAR(_ThresholdModel):
    """A continuous-time threshold autoregression, observed at any times.

    In regime ``j``, which holds where ``threshold[j-1] < Y <= threshold[j]``::

        (D^p + a1[j] D^(p-1) + ... + ap[j]) Y = const[j] + x'beta[j] + sigma[j] DW

    The parameters are ``const[j]``, ``a1[j]``... and the regressors for each regime in turn, then
    each ``sigma[j]``, then ``b1``... and ``noise_sd``, those of the shocks and of weekends, and
    each estimated ``width[k]`` and ``threshold[k]``.

    Parameters
    ----------
    endog : array_like
        The series. Its index gives the times; a missing value is a gap.
    exog : array_like, optional
        Regressors in the drift, without a constant. Each holds until the next observation.
    order : int, default 1
        ``p``, up to 8.
    lags : int, optional
        Fit the discrete-time model, with this many past changes; see Notes. It needs evenly spaced
        times, of which any may be missing. On dates the time unit is then one step by default.
    k_regimes : int, optional
        From 1 to 6; by default 2, or as many as ``thresholds`` make.
    thresholds : float or list of float, optional
        Fix the thresholds, and with them ``k_regimes``.
    trim : float, optional
        The least share of the steps that the search leaves in each regime. By default it is 0.02,
        and each regime also keeps five steps for each of its parameters. Under a ``trim`` or
        ``thresholds`` of your own, a regime needs only one step more than its drift has terms.
    switching_variance : bool, default True
        False gives all regimes one ``sigma``.
    trend : {"c", "n", "ct", "t"}, default "c"
        ``"c"`` gives ``const``, and ``"t"`` a first regressor named ``trend``, as in `CAR`. It is
        in the drift, and holds until the next observation. ``"n"`` is neither.
    boundary : {"A", "B", "C"}, default "A"
        Hyndman's condition where ``sigma`` jumps, at order 1; see `CTARProcess`.
    threshold_variable : None, "change", "derivative", array_like or str, default None
        What sets the regime in the place of ``Y``: ``y(t) - y(t - delay)``; the slope ``DY``, above
        order 1; or another series, which may be named as a column of ``exog`` or ``endog``.
    delay : float, length of time or list of them, default 0
        The variable is read at the last observation at or before ``t - delay``. A number counts in
        the time unit; dates also take ``"12M"`` or a Timedelta. A list is searched on the steps
        that its longest allows. A delayed or outside variable holds the regime from ``t`` to the
        next observation, so a discrete model's lag ``d`` is a delay of ``d - 1`` gaps.
    transition : {"step", "linear", "logistic"}, default "step"
        How each coefficient and ``sigma`` pass from one regime to the next: at once, along a line
        from ``threshold - width`` to ``threshold + width``, or with the weight
        ``1 / (1 + exp((threshold - Y) / width))``.
    width : float, list of float or "estimate", default "estimate"
    continuous : bool, default False
        Give the drift a kink at each threshold and no jump. The constants then follow the first,
        and the regimes share the coefficients of derivatives and regressors.
    powers : list of float, optional
        Add ``power2[j] Y^2`` and the like to the right side. Negative and fractional ones need a
        positive series, and order 1.
    ma_order, measurement_error
        As in `CAR`. The regime is that of the signal, unless it is delayed or outside.
    average, groups, entity_effects
        As in `CAR`. The regime is that of the process behind any averages. An entity's effect is
        its long-run mean, and the thresholds and constants are relative to that.
    dist, volatility, leverage, weekend, times, dt, time_unit, missing
        As in `CAR`.

    Notes
    -----
    With ``lags``, a gap ``h`` and ``d[t] = y[t] - y[t-1]``, the model is::

        d[t+1] = h (const[j] - a1[j] y[t] + lag1[j] d[t] + ... + x[t]'beta[j]) + sigma[j] sqrt(h) e

    in the regime at ``t``. That is any threshold autoregression of order ``lags + 1``, as
    ``discrete()`` shows it. Its one method is ``"mle"``: least squares, under normal shocks.
    See :doc:`/lags`.

    The methods of `fit` in continuous time:

    ``"mle"``, the default wherever it applies
        The exact likelihood: at order 1 without regressors or averages, and at any order for linear
        regimes that a delayed or outside variable sets. Its covariance is ``"oim"``, or
        ``"sandwich"`` on request.
    ``"gaussian"``, the default otherwise
        The likelihood of a moment-matching filter. With one linear regime, or held ones, it is
        exact, and the default under ``dist`` or ``volatility``.
    ``"girsanov"``
        Brockwell, Davis and Yang's closed form, for dense data. It also takes ``"HC0"``.
    ``"piecewise"``, ``"tong_yeung"``
        Hyndman's Method A, and Tong and Yeung's crossing filter.
    ``"hyndman"``, ``"min_mse"``
        Hyndman's Methods B and B1, and B2, at orders 1 and 2.

    All but ``"mle"`` have the ``"sandwich"`` covariance by default. A method that cannot follow
    an option says so, and names those that can.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> results = ct.CTAR(ct.datasets.load_furnace(), time_unit="6min").fit()
    >>> bool(170 < results.params["threshold[0]"] < 200)
    True
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        order: int = 1,
        lags: int | None = None,
        k_regimes: int | None = None,
        thresholds: Any = None,
        trim: float | None = None,
        switching_variance: bool = True,
        trend: str = "c",
        boundary: str = "A",
        threshold_variable: Any = None,
        delay: Any = 0,
        transition: str = "step",
        width: Any = "estimate",
        continuous: bool = False,
        powers: Any = (),
        ma_order: int = 0,
        measurement_error: Any = False,
        dist: str = "normal",
        volatility: str = "constant",
        leverage: bool = False,
        weekend: float | str = 1.0,
        average: Any = False,
        groups: Any = None,
        entity_effects: bool = False,
        times: Any = None,
        dt: float | None = None,
        time_unit: Any = None,
        missing: str = "drop",
    ) -> None:
        order = check_count("order", order, 1, MAX_ORDER)
        fields = regime_fields(k_regimes, thresholds, trim, switching_variance, trend, CTAR_TRIM)
        fields |= shape_fields(fields["k_regimes"], transition, width, continuous, powers)
        fields["boundary"] = check_boundary(
            boundary, order, Shocks.read(dist, volatility, leverage)
        )
        fields["ma_order"] = check_count("ma_order", ma_order, 0, MAX_ORDER - 1)
        fields["noise"], errors = read_noise(measurement_error)
        fields["known_errors"] = errors is not None
        sample = read_sample(
            endog,
            exog,
            times=times,
            dt=dt,
            time_unit=time_unit,
            missing=missing,
            errors=errors,
            allow_ties=fields["noise"] or errors is not None,
            outside=outside_of(threshold_variable, endog, exog),
            groups=groups,
            complete=False,
        )
        shocks, switching = (dist, volatility, leverage, weekend), (threshold_variable, delay)
        observing = average, entity_effects
        super().__init__(sample, shocks, switching, observing, lags, order=order, **fields)

    @classmethod
    def band(
        cls,
        endog: Any,
        *,
        symmetric: bool = True,
        target: str | None = None,
        transition: str = "step",
        **options: Any,
    ) -> CTAR:
        """A band of inaction: a random walk between two thresholds, and a return outside them.

        The parameters are ``rate``, or ``rate[0]`` below and ``rate[2]`` above; the sigmas and any
        others of a `CTAR`; and ``centre`` and ``half_width``.

        Parameters
        ----------
        endog : array_like
        symmetric : bool, default True
            One rate on both sides of the band.
        target : {"edge", "centre"}, optional
            The drift is ``rate`` times the distance to the nearer edge, which is the default, or to
            the centre.
        transition : {"step", "exponential"}, default "step"
            ``"exponential"`` gives ESTAR, in which the return to the centre sets in smoothly. With
            ``z = Y - centre`` its drift is ``-rate z (1 - exp(-(z / half_width)^2))``. It has one
            ``sigma``, and by default no ``trim``; it takes no ``average``.
        **options
            ``trim``, ``switching_variance``, ``delay``, ``measurement_error``, and the arguments
            for the shocks, averages, groups and the clock. Under ``lags`` the three regimes share
            the coefficients of the past changes.

        Returns
        -------
        CTAR
        """
        smooth = check_choice("transition", transition, ("step", EXPONENTIAL)) == EXPONENTIAL
        target = ("centre" if smooth else "edge") if target is None else target
        own: dict[str, Any] = {
            "symmetric": check_flag("symmetric", symmetric),
            "target": check_choice("target", target, ("edge", "centre")),
            "transition": transition,
        }
        if smooth:
            options = {"switching_variance": False, "trim": 0.0} | options
            if target == "edge" or options["switching_variance"]:
                raise ValueError(
                    "transition='exponential' returns to the centre, with one sigma. Leave out "
                    "target and switching_variance."
                )
        if refused := [name for name in options if name in _NOT_FOR_A_BAND]:
            raise ValueError(
                f"A band has three regimes of order 1 and a drift of its own, so it takes no "
                f"{quoted(refused)}. Hold centre or half_width with fit_constrained, or put "
                "constraints on a CTAR with k_regimes=3."
            )
        model = cls(endog, k_regimes=3, **options)
        specification = BandSpecification.of(**model._specification.options | own)
        return cls._from_problem(Problem(model._sample, specification))

    @property
    def ma_order(self) -> int:
        """The moving-average order."""
        return self._specification.dynamics.ma_order


class ThresholdDiffusion(_ThresholdModel):
    """A threshold diffusion, observed at any times.

    In regime ``j``, which holds where ``threshold[j-1] < Y <= threshold[j]``::

        dY = (const[j] + slope[j] Y + x'beta[j]) dt + sigma[j] (Y + shift)^gamma dW

    The parameters are ``const[j]``, ``slope[j]`` and the regressors for each regime in turn, then
    each ``sigma[j]``, then ``gamma`` and ``shift``, those of the shocks and of weekends, and
    each ``threshold[k]``, as far as they are estimated. With one regime the model is Vasicek's,
    that of Cox, Ingersoll and Ross, or CKLS.

    Parameters
    ----------
    endog, exog, lags, k_regimes, thresholds
        As in `CTAR`. With ``lags`` the method is ``"mle"``, and ``gamma`` must be 0.
    trim : float, optional
        As in `CTAR`, but 0.2 by default.
    gamma : float, list of float or "estimate", default 0
        The power of the level in the volatility, from 0 to 2; a list has one for each regime.
        Unless it is 0, the series must not be negative, or must lie above ``-shift``.
    shift : float or "estimate", default 0
        Lets a series with ``gamma > 0`` reach zero and negative values. All output stays in the
        units of ``Y``. It needs ``"mle"``, so it takes no regressors or ``average``; nor
        ``powers``.
    switching_gamma : bool, default False
        Estimate a ``gamma[j]`` for each regime.
    switching_variance, trend, threshold_variable, delay, transition, width, continuous, powers
        As in `CTAR`.
    average, groups, entity_effects
        As in `CAR`. The regime is that of the process behind any averages. An entity's effect is
        its long-run mean, and the thresholds and constants are relative to that.
    dist, volatility, leverage, weekend, times, dt, time_unit, missing
        As in `CAR`.

    Notes
    -----
    The methods of `fit`, and their covariances with the default first:

    ``"qmle"``, the default
        Su and Chan's quasi-likelihood for dense data, with an exhaustive threshold search and
        ``sigma`` from the quadratic variation. ``"sandwich"`` or ``"HC0"``.
    ``"weighted"``
        The same, reweighted by the fitted volatility until it settles.
    ``"mle"``
        The exact likelihood, at any spacing. ``"oim"`` or ``"sandwich"``.
    ``"gaussian"``, ``"euler"``
        The likelihood of `CTAR`'s moment filter, and that of one Euler step a gap.
        Both take regressors. ``"sandwich"`` or ``"oim"``.

    The closed forms follow ``threshold_variable``, ``delay`` and ``powers``. Under the other
    options the default is the most accurate likelihood, as in `CTAR`.

    Examples
    --------
    >>> import numpy as np
    >>> import ctarmodels as ct
    >>> process = ct.ThresholdDiffusionProcess([-2, 3], [-4, -3], sigma=4, thresholds=0)
    >>> y = process.simulate(np.arange(100_000) * 0.01, rng=0)
    >>> results = ct.ThresholdDiffusion(y).fit()
    >>> bool(abs(results.params["threshold[0]"]) < 0.1)
    True
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        lags: int | None = None,
        k_regimes: int | None = None,
        thresholds: Any = None,
        trim: float | None = None,
        gamma: Any = 0.0,
        switching_gamma: bool = False,
        shift: float | str = 0.0,
        switching_variance: bool = True,
        trend: str = "c",
        threshold_variable: Any = None,
        delay: Any = 0,
        transition: str = "step",
        width: Any = "estimate",
        continuous: bool = False,
        powers: Any = (),
        dist: str = "normal",
        volatility: str = "constant",
        leverage: bool = False,
        weekend: float | str = 1.0,
        average: Any = False,
        groups: Any = None,
        entity_effects: bool = False,
        times: Any = None,
        dt: float | None = None,
        time_unit: Any = None,
        missing: str = "drop",
    ) -> None:
        fields = regime_fields(
            k_regimes, thresholds, trim, switching_variance, trend, DIFFUSION_TRIM
        )
        fields |= shape_fields(fields["k_regimes"], transition, width, continuous, powers)
        fields |= _gamma_fields(gamma, switching_gamma, fields["k_regimes"])
        fields["shift"] = read_shift(shift, fields["gamma"], fields["powers"])
        clock: Any = {"times": times, "dt": dt, "time_unit": time_unit, "missing": missing}
        outside = outside_of(threshold_variable, endog, exog)
        sample = read_sample(endog, exog, **clock, outside=outside, groups=groups, complete=False)
        shocks, switching = (dist, volatility, leverage, weekend), (threshold_variable, delay)
        observing = average, entity_effects
        super().__init__(
            sample, shocks, switching, observing, lags, order=1, diffusion=True, **fields
        )


def _gamma_fields(gamma: Any, switching: Any, count: int) -> dict[str, Any]:
    switching = check_flag("switching_gamma", switching)
    if isinstance(gamma, str):
        if gamma != "estimate":
            raise ValueError(f"gamma must be a number or 'estimate', not {gamma!r}.")
        return {"gamma": None, "switching_gamma": switching and count > 1}
    gammas = read_gammas(gamma, count)
    if len(set(gammas)) > 1:
        return {"gamma": max(gammas), "gammas": gammas, "switching_gamma": True}
    if switching and gammas[0]:
        raise ValueError(
            f"switching_gamma=True estimates an exponent for each regime, but gamma={gamma!r} "
            "fixes one for all. Leave out one of the two."
        )
    return _gamma_fields("estimate", True, count) if switching else {"gamma": gammas[0]}
