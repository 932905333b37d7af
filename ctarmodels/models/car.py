"""The continuous-time autoregression."""

from __future__ import annotations

from typing import Any

from ctarmodels._checks import MAX_ORDER, check_choice, check_count
from ctarmodels.data import read_sample
from ctarmodels.data.groups import without_short_groups
from ctarmodels.data.trend import read_trend
from ctarmodels.models.base import Model
from ctarmodels.models.lags import with_own_lags
from ctarmodels.models.options import read_noise, read_observing, read_shocks
from ctarmodels.specification.linear import LinearSpecification


class CAR(Model):
    """A continuous-time autoregression, observed at any times.

    With ``D`` the time derivative and ``W`` standard Brownian motion::

        y = mean + x'beta + Z + noise
        (D^p + a1 D^(p-1) + ... + ap) Z = sigma (1 + b1 D + ... + bq D^q) DW

    The parameters are ``mean``, the regressors, ``a1``..., ``b1``..., ``sigma`` and ``noise_sd``,
    and then those that ``volatility``, ``leverage``, ``dist`` and ``weekend`` add.

    Parameters
    ----------
    endog : array_like
        The series. Its index gives the times; a missing value is a gap.
    exog : array_like, optional
        Regressors in the mean, without a constant.
    order : int, default 1
        ``p``, up to 8.
    ma_order : int, default 0
        ``q``, less than ``order``.
    trend : {"c", "n", "ct", "t"}, default "c"
        ``"c"`` gives ``mean``, and ``"t"`` a first regressor named ``trend``: the model time since
        the first observation, which forecasts and new data continue. ``"n"`` is neither.
    measurement_error : bool, float or array_like, default False
        True to estimate ``noise_sd``, or the known standard deviation of each observation.
    initialization : {"stationary", "conditional"}, default "stationary"
        ``"stationary"`` draws the start from the stationary law. ``"conditional"`` takes the first
        ``p`` observations as given, which suits a series that starts far from its mean, and allows
        unit and explosive roots. Where ``ap`` is held at zero, ``mean`` has no effect and is held
        at the sample mean.
    dist : {"normal", "t", "skewt"}, default "normal"
        The law of each observation's standardised shock, as in arch. ``"t"`` adds ``nu``, and
        Hansen's (1994) ``"skewt"`` also ``skew``.
    volatility : {"constant", "garch", "score"}, default "constant"
        A factor on ``sigma^2`` that follows past shocks. It responds by ``vol_alpha`` and decays at
        ``vol_rate``. ``"score"`` is little moved by an outlier under t shocks, and has a second
        part with ``slow_alpha`` and ``slow_rate``.
    leverage : bool, default False
        Add ``vol_leverage``, which is negative if falls raise the volatility more than rises do.
    weekend : float or "estimate", default 1
        For data on dates, the speed of time at weekends: 0 stops the clock. The weekend is the
        days on which the data show the market shut, or else Saturday and Sunday.
    average : bool, float or length of time, default False
        Each value is the mean over the window that ends at its time, as a monthly average is. True
        takes the period of the index. Windows may leave gaps but not overlap. Forecasts are then of
        such means, while rates and half-lives are those of the process behind them.
    groups : array_like or str, optional
        For a panel, the series to which each row belongs, or the column that says so. A MultiIndex
        of entity and time needs none. The series are independent, and share the parameters.
    entity_effects : bool, default False
        Give each group a level of its own in the place of ``mean``; see ``results.effects``. That
        would make a short panel seem to return too fast, so `fit` integrates the levels out.
    times : array_like or str, optional
        The times, or the column of ``endog`` that holds them, in place of the index.
    dt : float, optional
        Take the rows to be this far apart whatever the index says, as in trading time.
    time_unit : str or Timedelta, optional
        The unit in which dates count, such as ``"Y"``, ``"M"`` or ``"6min"``; by default a day,
        or one period of a ``PeriodIndex``.
    missing : {"drop", "raise"}, default "drop"

    Notes
    -----
    The methods of `fit`, and their covariances with the default first:

    ``"mle"``, the default
        The exact likelihood. ``"oim"``, ``"sandwich"``, ``"arato"``, or for a panel ``"cluster"``.
    ``"girsanov"``
        Brockwell, Davis and Yang's closed form, for dense data.
    ``"yule_walker"``, ``"yule_walker_derivative"``
        Hyndman's autocovariance and derivative versions.
    ``"arma"``
        Phillips's method: fit the sampled ARMA and map it back. Regular spacing only.

    The last four take ``"arato"``, ``"sandwich"`` or ``"HC0"``, and no moving-average terms,
    measurement error, regressors, constraints, averages or groups. ``initialization="conditional"``
    takes ``"mle"`` and ``"girsanov"``, without ``"arato"``.

    With ``dist`` or ``volatility``, the method is ``"mle"`` and its default covariance
    ``"sandwich"``. The first observation is then taken as given, and any root is allowed.

    Examples
    --------
    >>> import ctarmodels as ct
    >>> results = ct.CAR(ct.datasets.load_furnace(), time_unit="6min").fit()
    >>> results.params[["a1", "sigma"]].round(2).to_dict()
    {'a1': 0.13, 'sigma': 16.23}
    """

    _specification: LinearSpecification

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        order: int = 1,
        ma_order: int = 0,
        trend: str = "c",
        measurement_error: Any = False,
        initialization: str = "stationary",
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
        order, terms = check_count("order", order, 1, MAX_ORDER), read_trend(trend)
        if check_count("ma_order", ma_order, 0, MAX_ORDER - 1) >= order:
            raise ValueError(
                f"ma_order must be less than order={order}, or the variance is infinite."
            )
        check_choice("initialization", initialization, ("stationary", "conditional"))
        noise, errors = read_noise(measurement_error)
        sample = read_sample(
            endog,
            exog,
            times=times,
            dt=dt,
            time_unit=time_unit,
            missing=missing,
            errors=errors,
            allow_ties=noise or errors is not None,
            groups=groups,
        )
        sample = without_short_groups(sample, entity_effects)
        observing = read_observing(sample, average, entity_effects, weekend, terms["trend"])
        if sample.grouped and initialization == "conditional":
            raise ValueError(
                "A panel takes no initialization='conditional'. CTAR with k_regimes=1 takes the "
                "first value of each group as given."
            )
        sample, added = read_shocks(sample, dist, volatility, leverage, weekend, terms["trend"])
        specification = LinearSpecification.of(
            order=order,
            intercept=terms["intercept"] and not entity_effects,
            trend=terms["trend"],
            exog_names=sample.exog_names,
            ma_order=int(ma_order),
            noise=noise,
            initialization=initialization,
            **added,
            **observing,
        )
        specification.require_valid(sample)
        super().__init__(*with_own_lags(sample, specification))

    @property
    def ma_order(self) -> int:
        """The moving-average order."""
        return self._specification.dynamics.ma_order

    @property
    def initialization(self) -> str:
        """How the likelihood treats the start: ``"stationary"`` or ``"conditional"``."""
        return self._specification.dynamics.initialization
