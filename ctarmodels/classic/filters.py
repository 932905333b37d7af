"""The likelihoods of Hyndman (1992) and of Tong and Yeung (1991), as engines.

``"piecewise"``, Hyndman's Method A
    A Kalman filter that keeps the regime of the last observation over each gap.
``"tong_yeung"``
    A Kalman filter that changes regime where the line between two observations meets a threshold.
    It multiplies the transitions in the order of time, which their (2.16) and (2.17) reverse. It
    has no cross term in their (2.28), as the noises cover disjoint times. The step depends on the
    observation that it predicts, so the terms are not a density.
``"hyndman"`` and ``"min_mse"``, Hyndman's Methods B, B1 and B2
    The moments of a binary chain, in `ctarmodels.classic.hyndman`.

The first two are modes of the moment filter's recursion.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ctarmodels.classic.hyndman import Chain, SquaredError
from ctarmodels.engines.catalogue import ENGINES, ORDERS, PLAIN, PLAIN_MOMENTS, SHOCKS, Engine
from ctarmodels.engines.moments.likelihood import Filter
from ctarmodels.engines.plain_forecaster import PlainForecaster

PIECEWISE = Engine(
    method="piecewise",
    title="piecewise linear filter",
    label="piecewise linear",
    models=("CTAR",),
    supports=PLAIN_MOMENTS.supports | SHOCKS,
    likelihood=partial(Filter, method="piecewise"),
    forecaster=PlainForecaster,
)
TONG_YEUNG = replace(
    PIECEWISE,
    method="tong_yeung",
    title="crossing filter",
    supports=PLAIN | ORDERS | {"regressors"},
    likelihood=partial(Filter, method="tong_yeung"),
    density=False,
)
HYNDMAN = replace(
    PIECEWISE,
    method="hyndman",
    title="Hyndman's Method B",
    label="Hyndman's chain",
    supports=PLAIN | {"order above 1", "regressors", "boundary conditions 'B' and 'C'"},
    likelihood=Chain,
    substeps=True,
)
MIN_MSE = replace(
    HYNDMAN, method="min_mse", title="least squared error", likelihood=SquaredError, density=False
)

ENGINES.extend([PIECEWISE, TONG_YEUNG, HYNDMAN, MIN_MSE])
