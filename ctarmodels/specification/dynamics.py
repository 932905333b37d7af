"""The equation that holds within a regime."""

from __future__ import annotations

from dataclasses import dataclass

from ctarmodels.specification.features import features_of, option


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """``a(D) X = const + x'beta + (powers of X) + sigma (X + shift)^gamma DW``, seen as ``b(D) X``.

    Attributes
    ----------
    order, ma_order
        The degrees of ``a`` and ``b``.
    intercept, trend, exog_names
        Whether there is a constant, whether the first regressor is time, and all the regressors.
    powers
        The further powers of the level in the drift.
    gamma, switching_gamma, gammas
        The exponent, or None if it is estimated; whether each regime has its own; and those, if
        they are given. ``gamma`` is then the largest.
    shift
        What is added to the level in the volatility, or None if it is estimated.
    switching_variance
        Whether each regime has its own ``sigma``.
    boundary
        Hyndman's condition where ``sigma`` jumps.
    initialization
        Whether a linear model starts in its ``"stationary"`` law, or is ``"conditional"`` on its
        first values.
    diffusion
        Whether the drift at order 1 is written with ``slope = -a1``.
    lags, gap
        For a discrete model, the number of past changes in the drift, and the time in a step.
    own_lags
        The regressors that are past values of the series, and which the dynamics take as given.
    """

    order: int = option(1, "order above 1")
    ma_order: int = 0
    intercept: bool = option(True, "no constant")
    trend: bool = option(False, "regressors")
    exog_names: tuple[str, ...] = option((), "regressors")
    powers: tuple[float, ...] = ()
    gamma: float | None = 0.0
    switching_gamma: bool = False
    gammas: tuple[float, ...] = option((), "switching_gamma")
    shift: float | None = 0.0
    switching_variance: bool = option(True, "switching_variance=False")
    boundary: str = option("A", "boundary conditions 'B' and 'C'")
    initialization: str = option("stationary", "initialization='conditional'")
    diffusion: bool = option(False, None)
    lags: int | None = None
    gap: float = option(0.0, None)
    own_lags: tuple[str, ...] = option((), None)

    @property
    def features(self) -> set[str]:
        return features_of(self) | ({"order above 2"} if self.order > 2 else set())
