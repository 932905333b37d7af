"""The two threshold models."""

from __future__ import annotations

from typing import Any

from ctarmodels._checks import (
    MAX_GAMMA,
    MAX_ORDER,
    MAX_REGIMES,
    check_count,
    check_flag,
    check_number,
    check_thresholds,
)
from ctarmodels.components.shocks import Shocks
from ctarmodels.data import Sample, read_sample
from ctarmodels.data.trend import read_trend
from ctarmodels.models.arguments import read_shocks
from ctarmodels.models.base import Model
from ctarmodels.processes.threshold import check_boundary
from ctarmodels.specifications.threshold import CTAR_TRIM, ThresholdSpecification


def regime_fields(k_regimes: Any, thresholds: Any, trim: Any, switching: Any, trend: Any) -> dict:
    """The checked arguments that the two models share."""
    levels = None if thresholds is None else tuple(check_thresholds(thresholds).tolist())
    implied = 2 if levels is None else len(levels) + 1
    count = implied if k_regimes is None else check_count("k_regimes", k_regimes, 1, MAX_REGIMES)
    if levels is not None and count != implied:
        raise ValueError(
            f"{len(levels)} thresholds make {implied} regimes, not k_regimes={count}. Leave "
            "k_regimes out."
        )
    trim = check_number("trim", trim, 0.0, 0.5, closed=True)
    if levels is None and trim * count >= 1:
        raise ValueError(f"{count} regimes need a trim below {1 / count:.3g}, not {trim:g}.")
    return {
        "k_regimes": count,
        "thresholds": () if count == 1 else levels,
        "trim": trim,
        "switching_variance": check_flag("switching_variance", switching),
        **read_trend(trend),
    }


class _ThresholdModel(Model):
    _specification: ThresholdSpecification

    def __init__(self, sample: Sample, shocks: tuple[Any, Any, Any, Any], **fields: Any) -> None:
        sample, added = read_shocks(sample, *shocks, fields["trend"])
        specification = ThresholdSpecification(exog_names=sample.exog_names, **fields, **added)
        specification.require_valid(sample)
        if specification.gamma != 0 and (specification.known_thresholds <= 0).any():
            raise ValueError("With gamma > 0 the thresholds must be positive, as the series is.")
        specification.require_occupied(sample, 1)
        super().__init__(sample, specification)

    @property
    def k_regimes(self) -> int:
        """The number of regimes."""
        return self._specification.k_regimes


class CTAR(_ThresholdModel):
    """A continuous-time threshold autoregression, observed at any times.

    In regime ``j``, which holds where ``threshold[j-1] < Y <= threshold[j]``::

        (D^p + a1[j] D^(p-1) + ... + ap[j]) Y = const[j] + x'beta[j] + sigma[j] DW

    The parameters are ``const[j]``, ``a1[j]``... and the regressors for each regime in turn, then
    each ``sigma[j]``, then those of the shocks and of weekends, then each estimated
    ``threshold[k]``.

    Parameters
    ----------
    endog : array_like
        The series. Its index gives the times; a missing value is a gap.
    exog : array_like, optional
        Regressors in the drift, without a constant. Each holds until the next observation.
    order : int, default 1
        ``p``, up to 8.
    k_regimes : int, optional
        From 1 to 6; by default 2, or as many as ``thresholds`` make.
    thresholds : float or list of float, optional
        Fix the thresholds, and with them ``k_regimes``.
    trim : float, default 0.02
        The least share of the observations that the search leaves in each regime. Each also keeps
        five observations for each of its parameters.
    switching_variance : bool, default True
        False gives all regimes one ``sigma``.
    trend : {"c", "n", "ct", "t"}, default "c"
        ``"c"`` gives ``const``, and ``"t"`` a first regressor named ``trend``, as in `CAR`. It is
        in the drift, and holds until the next observation. ``"n"`` is neither.
    boundary : {"A", "B", "C"}, default "A"
        Hyndman's condition where ``sigma`` jumps, at order 1; see `CTARProcess`.
    dist, volatility, leverage, weekend, times, dt, time_unit, missing
        As in `CAR`.

    Notes
    -----
    The methods of `fit`:

    ``"mle"``, the default at order 1 without regressors
        The exact likelihood. Its covariance is ``"oim"``, or ``"sandwich"`` on request.
    ``"gaussian"``, the default otherwise
        The likelihood of a moment-matching filter.
    ``"girsanov"``
        Brockwell, Davis and Yang's closed form, for dense data. It also takes ``"HC0"``.
    ``"piecewise"``, ``"tong_yeung"``
        Hyndman's Method A, and Tong and Yeung's crossing filter.
    ``"hyndman"``, ``"min_mse"``
        Hyndman's Methods B and B1, and B2, at orders 1 and 2.

    All but ``"mle"`` have the ``"sandwich"`` covariance by default. With ``dist`` or
    ``volatility``, the methods are ``"gaussian"`` and ``"piecewise"``.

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
        k_regimes: int | None = None,
        thresholds: Any = None,
        trim: float = CTAR_TRIM,
        switching_variance: bool = True,
        trend: str = "c",
        boundary: str = "A",
        dist: str = "normal",
        volatility: str = "constant",
        leverage: bool = False,
        weekend: float | str = 1.0,
        times: Any = None,
        dt: float | None = None,
        time_unit: Any = None,
        missing: str = "drop",
    ) -> None:
        order = check_count("order", order, 1, MAX_ORDER)
        fields = regime_fields(k_regimes, thresholds, trim, switching_variance, trend)
        boundary = check_boundary(boundary, order, Shocks.read(dist, volatility, leverage))
        sample = read_sample(endog, exog, times=times, dt=dt, time_unit=time_unit, missing=missing)
        shocks = dist, volatility, leverage, weekend
        super().__init__(sample, shocks, order=order, boundary=boundary, **fields)


class ThresholdDiffusion(_ThresholdModel):
    """A threshold diffusion, observed at any times.

    In regime ``j``, which holds where ``threshold[j-1] < Y <= threshold[j]``::

        dY = (const[j] + slope[j] Y + x'beta[j]) dt + sigma[j] Y^gamma dW

    The parameters are ``const[j]``, ``slope[j]`` and the regressors for each regime in turn, then
    each ``sigma[j]``, then ``gamma``, those of the shocks and of weekends, and each
    ``threshold[k]``, as far as they are estimated. With one regime the model is Vasicek's, that of
    Cox, Ingersoll and Ross, or CKLS.

    Parameters
    ----------
    endog, exog, k_regimes, thresholds
        As in `CTAR`.
    trim : float, default 0.2
        The least share of the observations that the search leaves in each regime.
    gamma : float or "estimate", default 0
        The power of the level in the volatility, from 0 to 2. Unless it is 0, the series must not
        be negative.
    switching_variance, trend
        As in `CTAR`.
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
        The likelihood of `CTAR`'s moment filter, at ``gamma=0``, and that of one Euler step a gap.
        Both take regressors. ``"sandwich"`` or ``"oim"``.

    With ``dist`` or ``volatility`` the method is ``"gaussian"``, at any ``gamma``. With only
    ``weekend="estimate"`` the default is ``"mle"``.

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
        k_regimes: int | None = None,
        thresholds: Any = None,
        trim: float = 0.2,
        gamma: float | str = 0.0,
        switching_variance: bool = True,
        trend: str = "c",
        dist: str = "normal",
        volatility: str = "constant",
        leverage: bool = False,
        weekend: float | str = 1.0,
        times: Any = None,
        dt: float | None = None,
        time_unit: Any = None,
        missing: str = "drop",
    ) -> None:
        fields = regime_fields(k_regimes, thresholds, trim, switching_variance, trend)
        if isinstance(gamma, str) and gamma != "estimate":
            raise ValueError(f"gamma must be a number or 'estimate', not {gamma!r}.")
        power = (
            None
            if isinstance(gamma, str)
            else check_number("gamma", gamma, 0.0, MAX_GAMMA, closed=True)
        )
        sample = read_sample(endog, exog, times=times, dt=dt, time_unit=time_unit, missing=missing)
        shocks = dist, volatility, leverage, weekend
        super().__init__(sample, shocks, order=1, gamma=power, diffusion=True, **fields)
