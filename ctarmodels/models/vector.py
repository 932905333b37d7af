"""The public models of several series."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Self

from ctarmodels._checks import check_choice, check_count, check_flag
from ctarmodels.data.trend import read_trend
from ctarmodels.data.vector import VectorSample, as_frame, read_vector_sample
from ctarmodels.engines.vector.catalogue import likelihood_of
from ctarmodels.engines.vector.problem import VectorProblem
from ctarmodels.exceptions import warn
from ctarmodels.inference.vector import fitting
from ctarmodels.models import vector_options as options
from ctarmodels.models.options import regime_fields
from ctarmodels.results.vector.fitted import FittedSystem
from ctarmodels.results.vector.results import VectorResults
from ctarmodels.specification.vector import RELATION, VectorSpecification

#: statsmodels' options of ``fit`` that concern its printing.
_IGNORED = ("disp", "full_output", "iprint")


def _linear_specification(
    sample: VectorSample, rank: Any, beta: Any, lags: Any, trend: Any, noise: Any, dist: Any
) -> VectorSpecification:
    if dist != "normal":
        raise ValueError(
            f"dist={dist!r} is not available for several series, whose shocks are 'normal'. For "
            "standard errors that allow for fat tails, use fit(cov_type='sandwich')."
        )
    (rank, entries), terms = options.read_rank(sample.names, rank, beta), read_trend(trend)
    model = VectorSpecification(
        sample.names,
        rank,
        sample.rows.exog_names,
        terms["intercept"],
        terms["trend"],
        None if lags is None else check_count("lags", lags, 0, sample.rows.nobs),
        options.read_noise(sample.names, noise),
        variable=RELATION if rank == 1 < len(sample.names) else 0,
    )
    return replace(model, held=tuple(zip(model.blocks[1].names, entries.tolist(), strict=False)))


class VectorModel:
    """What `VectorCAR` and `VectorCTAR` share."""

    def _attach(self, sample: VectorSample, specification: VectorSpecification) -> None:
        options.require_supported(sample, specification)
        self._sample, self._specification = sample, specification
        self._problem = VectorProblem(sample, specification)
        options.require_estimable_problem(self._problem)
        if sample.windows.any():
            likelihood_of(self._problem)  # This refuses averages that overlap.
        # statsmodels' Wald tests read the names here.
        self.data = SimpleNamespace(cov_names=self.param_names, param_names=self.param_names)

    @classmethod
    def _of(cls, sample: VectorSample, specification: VectorSpecification) -> Self:
        model = cls.__new__(cls)
        model._attach(sample, specification)
        return model

    def __repr__(self) -> str:
        return f"<{self._specification.title} of {', '.join(self._sample.names)}; see fit()>"

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in order. A given ``beta`` or threshold is among them."""
        return list(self._specification.names)

    def _settings(self, method: Any, cov_type: Any, given: dict[str, Any]) -> fitting.Settings:
        check_choice("method", "mle" if method is None else method, ("mle",))
        cov_type = check_choice(
            "cov_type", "oim" if cov_type is None else cov_type, fitting.COV_TYPES
        )
        if cov_type == "cluster" and len(self._sample.rows.group_starts) < 2:
            raise ValueError("cov_type='cluster' needs a panel of two or more groups.")
        for name in given:
            if name not in ("maxiter", "threshold_uncertainty", *_IGNORED):
                raise TypeError(
                    f"{name} is not an option for several series, which take maxiter and "
                    "threshold_uncertainty."
                )
        return fitting.Settings(
            cov_type,
            check_count("maxiter", given.get("maxiter", 200), 0, 10**6),
            check_flag("threshold_uncertainty", given.get("threshold_uncertainty", True)),
        )

    def _fit(self, problem: VectorProblem, settings: fitting.Settings, start: Any) -> VectorResults:
        if start is not None:
            start = options.read_params(problem.specification, start, "start_params")
        fitted = FittedSystem(self, problem, fitting.fit(problem, settings, start))
        warn(fitted.notes)
        return VectorResults(fitted)

    def fit(
        self,
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Any = None,
        **settings: Any,
    ) -> VectorResults:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        method : {"mle"}, optional
        cov_type : {"oim", "sandwich", "cluster"}, default "oim"
            ``"oim"`` inverts the information that the first derivatives of the innovations give,
            as in statsmodels' state space models. ``"sandwich"`` also holds under fat tails and
            changing volatility. ``"cluster"`` is for a panel.
        start_params : array_like, Series or dict, optional
            A start that is tried besides the fit's own.
        **settings
            ``maxiter`` (200); and ``threshold_uncertainty`` (True), whether the covariance and the
            intervals are averaged over the thresholds, and over a relation that sets the regime.

        Returns
        -------
        VectorResults
        """
        return self._fit(self._problem, self._settings(method, cov_type, settings), start_params)

    def fit_constrained(
        self,
        constraints: Any,
        method: str | None = None,
        cov_type: str | None = None,
        start_params: Any = None,
        **settings: Any,
    ) -> VectorResults:
        """Estimate the parameters while some are held, or tied to each other.

        ``constraints`` is a dict such as ``{"r120.ec1": 0}``, or linear equations as statsmodels
        takes them, such as ``"r12.ec1[0] = r12.ec1[1]"``. The other arguments are those of `fit`.
        """
        problem = VectorProblem(self._sample, options.constrained(self._specification, constraints))
        options.require_estimable_problem(problem)
        return self._fit(problem, self._settings(method, cov_type, settings), start_params)

    def filter(self, params: Any, cov_type: str | None = None) -> VectorResults:
        """Results at the given parameters."""
        params = options.read_params(self._specification, params, "params")
        fit = fitting.evaluate(self._problem, params, self._settings(None, cov_type, {}))
        return VectorResults(FittedSystem(self, self._problem, fit))

    def loglike(self, params: Any) -> float:
        """The log-likelihood at a vector, Series or dict of parameters."""
        standard = self._problem.standardise(
            options.read_params(self._specification, params, "params")
        )
        return float(likelihood_of(self._problem).by_row(standard).sum())


class VectorCAR(VectorModel):
    """Several series that follow ``dY = (const + A Y + B x) dt + L dW``.

    Under a ``rank``, ``A = alpha beta'``: the series adjust to the relations ``beta'Y`` with the
    loadings ``alpha``. The likelihood is exact for any pattern of times, averages and measurement
    errors. :doc:`/vector` is the guide.

    Parameters
    ----------
    endog : DataFrame, dict of Series or array
        Up to 12 series. A missing cell is a series that was not observed then. In a dict each
        series has its own times, and a period stands at its end.
    exog : array_like, optional
        Regressors for every equation, at every row. Each is held until the next row.
    rank : int, optional
        The number of cointegrating relations; by default the number of series.
    beta : array_like, optional
        The relations, if they are known: a row for each series, with the identity first.
    lags : int, optional
        A count gives the discrete VAR or VECM with that many lagged changes, as statsmodels'
        ``k_ar_diff`` does. It needs regular and complete rows of point values.
    trend : {"c", "n", "ct", "t"}, default "c"
        The constant and the trend in each equation's drift. Neither is restricted to the relations.
    average : bool, length or dict of these, default False
        The series that are means over a window that ends at their time. True is the series' own
        median gap.
    measurement_error : bool or dict of bool, default False
        The series that have an independent error, whose ``noise_sd`` is estimated.
    dist : {"normal"}
    groups : array_like or str, optional
        For a panel, the group of each row. A MultiIndex of entity and time needs none.
    times, dt, time_unit
        As for `CAR`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import ctarmodels as ct
    >>> leader = np.random.default_rng(0).standard_normal(1000).cumsum()
    >>> gap = ct.CARProcess(0.3, sigma=1).simulate(1000, rng=1).to_numpy()
    >>> prices = pd.DataFrame({"spot": leader + gap, "future": leader})
    >>> results = ct.VectorCAR(prices, rank=1).fit()
    >>> results.beta.round(1)["ec1"].tolist()
    [1.0, -1.0]
    >>> results.pvalues[["spot.ec1", "future.ec1"]].lt(0.05).tolist()
    [True, False]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        rank: int | None = None,
        beta: Any = None,
        lags: int | None = None,
        trend: str = "c",
        average: Any = False,
        measurement_error: Any = False,
        dist: str = "normal",
        groups: Any = None,
        times: Any = None,
        dt: float | None = None,
        time_unit: Any = None,
    ) -> None:
        sample = read_vector_sample(
            endog, exog, times=times, dt=dt, time_unit=time_unit, groups=groups
        )
        model = _linear_specification(sample, rank, beta, lags, trend, measurement_error, dist)
        self._attach(options.read_averages(sample, average), model)


class VectorCTAR(VectorModel):
    """A `VectorCAR` whose drift switches at thresholds; at ``rank=1``, threshold error correction.

    In regime ``j``, ``dY = (const[j] + A[j] Y + B[j] x) dt + L[j] dW``. Under a ``rank``,
    ``A[j] = alpha[j] beta'``, and all regimes share ``beta``. If the relation sets the regime, it
    is searched jointly with the thresholds. That search takes up to three parameters, or with
    ``lags`` and no constraints four. :doc:`/vector` is the guide.

    Parameters
    ----------
    endog, exog, rank, beta, lags, trend, average, measurement_error, dist, groups
        As for `VectorCAR`. With ``lags`` this is the discrete TVAR or TVECM.
    times, dt, time_unit
        As for `CAR`.
    k_regimes : int, optional
        By default 2, or one more than the number of ``thresholds``.
    thresholds : float or list of float, optional
        The thresholds, if they are known.
    threshold_variable : str or array_like, optional
        By default the relation under ``rank=1``, and otherwise the first series. It may be the name
        of a series; ``"change"``, for the default's change over ``delay``; or an outside series, or
        the name of a regressor.
    delay : float or length, default 0
        How long before the start of a step the variable is read.
    crossing : bool, optional
        Whether the regime may change between observations. That needs ``rank=1``, the relation as
        the variable, complete rows of point values, one covariance, and no lags, delay or
        regressors, and is the default there. Otherwise the variable is read from the latest
        observations at each row, and the regime is held until the next.
    trim : float, default 0.05
        The share of the steps that each regime must exceed.
    switching_variance : bool, default False
        Whether each regime has its own covariance of the shocks.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import ctarmodels as ct
    >>> leader = np.random.default_rng(0).standard_normal(600).cumsum()
    >>> process = ct.CTARProcess([[0.2], [1.0]], [0.0, -0.8], 1.0, 0.5)
    >>> prices = pd.DataFrame({"spot": leader + process.simulate(600, rng=1), "future": leader})
    >>> results = ct.VectorCTAR(prices, beta=[1, -1]).fit()
    >>> list(results.coefficients(1).columns)
    ['const', 'ec1']
    >>> lower, upper = results.threshold_conf_int().iloc[0]
    >>> bool(lower < 0.5 < upper)
    True
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        rank: int | None = None,
        beta: Any = None,
        lags: int | None = None,
        trend: str = "c",
        average: Any = False,
        measurement_error: Any = False,
        dist: str = "normal",
        groups: Any = None,
        times: Any = None,
        dt: float | None = None,
        time_unit: Any = None,
        k_regimes: int | None = None,
        thresholds: Any = None,
        threshold_variable: Any = None,
        delay: Any = 0,
        crossing: bool | None = None,
        trim: float = 0.05,
        switching_variance: bool = False,
    ) -> None:
        outside = threshold_variable
        if isinstance(threshold_variable, str):
            outside = options.outside_of(threshold_variable, as_frame(endog), exog)
        clock = {"times": times, "dt": dt, "time_unit": time_unit}
        sample = read_vector_sample(endog, exog, **clock, groups=groups, outside=outside)
        model = _linear_specification(sample, rank, beta, lags, trend, measurement_error, dist)
        sample = options.read_averages(sample, average)
        sample, variable, rule = options.read_variable(
            sample, model.rank, threshold_variable, delay
        )
        fields = regime_fields(k_regimes, thresholds, trim, switching_variance, trend, 0.05)
        del fields["trim_given"]
        levels = [(f"threshold[{j}]", level) for j, level in enumerate(fields.pop("levels") or ())]
        model = replace(
            model, **fields, variable=variable, switching=rule, held=(*model.held, *levels)
        )
        self._attach(
            sample, replace(model, crossing=options.read_crossing(sample, model, crossing))
        )

    @property
    def k_regimes(self) -> int:
        """The number of regimes."""
        return self._specification.k_regimes

    @property
    def crossing(self) -> bool:
        """Whether the regime may change between observations."""
        return self._specification.crossing
