"""The laws of a standardised shock, which has mean 0 and variance 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import ConvergenceWarning, Note
from ctarmodels.numerics.logarithm import log_overwriting
from ctarmodels.specification.parameters import Block


class ShockLaw:
    """A standardised law. A subclass needs a ``title``, `log_density`, `cdf` and `ppf`.

    ``shape`` has a value for each of ``blocks``, which broadcasts against the first argument.
    """

    title: str
    blocks: tuple[Block, ...] = ()

    def log_density(self, e: FloatArray, *shape: Any) -> FloatArray:
        raise NotImplementedError

    def cdf(self, e: FloatArray, *shape: Any) -> FloatArray:
        raise NotImplementedError

    def ppf(self, q: FloatArray, *shape: Any) -> FloatArray:
        raise NotImplementedError

    def sf(self, e: FloatArray, *shape: Any) -> FloatArray:
        return 1 - self.cdf(e, *shape)

    def log_chance(self, low: FloatArray, high: FloatArray, *shape: Any) -> FloatArray:
        """The log probability between two values, from the tail in which it keeps its digits."""
        chance = np.empty(low.shape)
        for side, tail in ((low < 0, self.cdf), (~(low < 0), self.sf)):
            own = [x[side] for x in shape]
            chance[side] = np.abs(tail(high[side], *own) - tail(low[side], *own))
        return np.log(chance)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shape: Any) -> FloatArray:
        return self.ppf(rng.uniform(2.0**-54, 1, size), *shape)

    def score_shape(self, *shape: Any) -> tuple[Any, Any, Any, Any]:
        """``1 / nu``, ``a``, ``b`` and ``skew`` of the skewed t whose score drives ``"score"``.

        The default is the normal law's ``e^2 - 1``, which has mean zero under any law.
        """
        return 0.0, 0.0, 1.0, 0.0

    def log_density_and_slopes(self, e: FloatArray, *shape: Any) -> tuple[FloatArray, ...]:
        """For exact scores: `log_density`, and its derivatives in ``e`` and each of ``shape``."""
        raise NotImplementedError

    def score_shape_slopes(self, *shape: Any) -> FloatArray:
        """The derivatives of `score_shape`, with a row for each of ``shape``."""
        return np.zeros((len(shape), 4))


class Normal(ShockLaw):
    title = "normal"

    def log_density(self, e: FloatArray, *shape: Any) -> FloatArray:
        return -0.5 * (e * e + math.log(2 * math.pi))

    def log_density_and_slopes(self, e: FloatArray, *shape: Any) -> tuple[FloatArray, ...]:
        return self.log_density(e), -e

    def cdf(self, e: FloatArray, *shape: Any) -> FloatArray:
        return special.ndtr(e)

    def sf(self, e: FloatArray, *shape: Any) -> FloatArray:
        return special.ndtr(-e)

    def log_chance(self, low: FloatArray, high: FloatArray, *shape: Any) -> FloatArray:
        near = special.log_ndtr(np.minimum(-low, high))
        far = special.log_ndtr(np.minimum(low, -high))
        return near + np.log(-np.expm1(far - near))

    def ppf(self, q: FloatArray, *shape: Any) -> FloatArray:
        return special.ndtri(q)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shape: Any) -> FloatArray:
        return rng.standard_normal(size)


_NU = Block(
    "nu",
    ("nu",),
    2.0,
    strict=True,
    coordinate="inverse",
    bounds=(2.05, 500.0),
    starts=(4.5, 10.0),
    normal_power=-1.0,
    idle=500.0,
    on_bounds=(
        Note.warning(
            ConvergenceWarning,
            "nu stopped at its bound of 2.05, where the shocks barely have a variance, so sigma "
            "and standard deviations mean little. The tails may be heavier than this law allows, "
            "and forecast intervals then too short. Check the series for repeated values and "
            "outliers.",
        ),
        Note("nu is at its bound of 500: the tails are no heavier than those of normal shocks."),
    ),
)


def _log_peak(nu: Any) -> Any:
    """The log density of the standardised t at zero."""
    return np.log(special.poch(nu / 2, 0.5)) - 0.5 * np.log(math.pi * (nu - 2))


def _log_peak_slope(nu: Any) -> Any:
    return 0.5 * (special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - 1 / (nu - 2))


class StudentT(ShockLaw):
    """Student's t with ``nu`` degrees of freedom, times ``sqrt((nu - 2) / nu)``."""

    title = "t"
    blocks = (_NU,)

    def log_density(self, e: FloatArray, *shape: Any) -> FloatArray:
        (nu,) = shape
        squares = e * e * (1 / (nu - 2))
        # log1p takes twice as long, and its further digits count only at a vast nu.
        logs = np.log1p(squares) if np.max(nu) > 1000 else log_overwriting(1 + squares)
        return _log_peak(nu) - (nu + 1) / 2 * logs

    def log_density_and_slopes(self, e: FloatArray, *shape: Any) -> tuple[FloatArray, ...]:
        (nu,) = shape
        logs, by_e = self.log_density(e, nu), -(nu + 1) * e / (nu - 2 + e * e)
        by_nu = logs * (1 / (nu + 1)) - by_e * e * (0.5 / (nu - 2))
        by_nu += _log_peak_slope(nu) - _log_peak(nu) / (nu + 1)
        return logs, by_e, by_nu

    def cdf(self, e: FloatArray, *shape: Any) -> FloatArray:
        (nu,) = shape
        return special.stdtr(nu, e * np.sqrt(nu / (nu - 2)))

    def sf(self, e: FloatArray, *shape: Any) -> FloatArray:
        return self.cdf(-e, *shape)

    def ppf(self, q: FloatArray, *shape: Any) -> FloatArray:
        (nu,) = shape
        return special.stdtrit(nu, q) * np.sqrt((nu - 2) / nu)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shape: Any) -> FloatArray:
        (nu,) = shape
        return rng.standard_t(nu, size) * np.sqrt((nu - 2) / nu)

    def score_shape(self, *shape: Any) -> tuple[Any, Any, Any, Any]:
        return 1 / shape[0], 0.0, 1.0, 0.0

    def score_shape_slopes(self, *shape: Any) -> FloatArray:
        return np.array([[-1 / shape[0] ** 2, 0.0, 0.0, 0.0]])


class SkewT(ShockLaw):
    """Hansen (1994): ``z = a + b e`` is a t, stretched by ``1 - skew`` below 0 and ``1 + skew``
    above. ``a`` and ``b`` standardise ``e``.
    """

    title = "skewed t"
    blocks = (_NU, Block("skew", ("skew",), -1.0, 1.0, True, bounds=(-0.99, 0.99), starts=(0.0,)))
    _t = StudentT()

    def score_shape(self, *shape: Any) -> tuple[Any, Any, Any, Any]:
        nu, skew = shape
        a = 4 * skew * np.exp(_log_peak(nu)) * (nu - 2) / (nu - 1)
        return 1 / nu, a, np.sqrt(1 + 3 * skew**2 - a**2), skew

    def score_shape_slopes(self, *shape: Any) -> FloatArray:
        (nu, skew), (_, a, b, _) = shape, self.score_shape(*shape)
        by_nu = a * (_log_peak_slope(nu) + 1 / (nu - 2) - 1 / (nu - 1))
        by_skew = 4 * np.exp(_log_peak(nu)) * (nu - 2) / (nu - 1)
        return np.array(
            [
                [-1 / nu**2, by_nu, -a * by_nu / b, 0.0],
                [0.0, by_skew, (3 * skew - a * by_skew) / b, 1.0],
            ]
        )

    def log_density(self, e: FloatArray, *shape: Any) -> FloatArray:
        _, a, b, skew = self.score_shape(*shape)
        z = a + b * e
        return np.log(b) + self._t.log_density(z / (1 + np.sign(z) * skew), shape[0])

    def log_density_and_slopes(self, e: FloatArray, *shape: Any) -> tuple[FloatArray, ...]:
        _, a, b, skew = self.score_shape(*shape)
        z = a + b * e
        side = 1 + np.sign(z) * skew
        logs, by_z, own = self._t.log_density_and_slopes(z / side, shape[0])
        by_z /= side
        by_nu, by_skew = (
            by_z * (of_a + of_b * e) + of_b / b
            for _, of_a, of_b, _ in self.score_shape_slopes(*shape)
        )
        return np.log(b) + logs, b * by_z, by_nu + own, by_skew - by_z * np.abs(z) / side

    def cdf(self, e: FloatArray, *shape: Any) -> FloatArray:
        _, a, b, skew = self.score_shape(*shape)
        z = a + b * e
        side = 1 + np.where(z < 0, -skew, skew)
        tail = side * self._t.cdf(-np.abs(z) / side, shape[0])
        return np.where(z < 0, tail, 1 - tail)

    def sf(self, e: FloatArray, *shape: Any) -> FloatArray:
        return self.cdf(-e, shape[0], -shape[1])

    def ppf(self, q: FloatArray, *shape: Any) -> FloatArray:
        _, a, b, skew = self.score_shape(*shape)
        sign = np.where(q < (1 - skew) / 2, -1.0, 1.0)
        side = 1 + sign * skew
        return (-sign * side * self._t.ppf(np.where(sign < 0, q, 1 - q) / side, shape[0]) - a) / b

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *shape: Any) -> FloatArray:
        _, a, b, skew = self.score_shape(*shape)
        sides = np.where(rng.random(size) < (1 - skew) / 2, skew - 1, skew + 1)
        return (sides * np.abs(self._t.draw(rng, size, shape[0])) - a) / b


SHOCK_LAWS: dict[str, ShockLaw] = {"normal": Normal(), "t": StudentT(), "skewt": SkewT()}
