"""Threshold models of every form, with paths from an Euler scheme that shares no code.

A design's functions take the state ``x``, which has a row for each derivative and a column for each
path, and the variable ``v`` that sets the regime.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import ctarmodels as ct


class Design(NamedTuple):
    """``held(t, values, outside)`` gives the variable over a gap, from the rows up to its start."""

    fit: Callable
    truth: dict
    drift: Callable
    volatility: Callable
    order: int = 1
    variable: Callable = lambda x: x[0]
    held: Callable | None = None
    signal: Callable = lambda x: x[0]
    noise: float = 0.0
    start: float = 0.0


def paths(design, times, count, rng, step=0.002):
    """The series and an outside variable, with a column for each path, after a burn-in."""
    times = np.append(times[0] - np.arange(40, 0, -1) * 0.5, times)
    state = np.zeros((design.order, count))
    values, outside = np.empty((2, len(times), count))
    state[0] = values[0] = design.start
    outside[0] = rng.standard_normal(count)
    for row, gap in enumerate(np.diff(times), start=1):
        pieces = int(np.ceil(gap / step))
        held = design.held and design.held(times[:row], values[:row], outside[:row])
        for shock in rng.standard_normal((pieces, count)) * np.sqrt(gap / pieces):
            variable = design.variable(state) if design.held is None else held
            push = design.drift(state, variable) * gap / pieces
            push += design.volatility(state, variable) * shock
            state[:-1] += state[1:] * gap / pieces
            state[-1] += push
            if design.start:
                np.abs(state, out=state)
        values[row] = design.signal(state) + design.noise * rng.standard_normal(count)
        outside[row] = 0.7 * outside[row - 1] + np.sqrt(0.51) * rng.standard_normal(count)
    return tuple(pd.DataFrame(x[40:], times[40:]) for x in (values, outside))


def back(times, delay):
    """The last row at or before a delay back from the last of ``times``."""
    return max(np.searchsorted(times, times[-1] - delay + 1e-9) - 1, 0)


def named(rows, **others):
    """Parameters by name, from each one's value in each regime."""
    return {f"{name}[{j}]": x for name, row in rows.items() for j, x in enumerate(row)} | others


def mixed(weight, low, high):
    return low + weight * (high - low)


def two_regimes(weight, **fields):
    """A design of order 1 whose upper regime has this ``weight(v)``."""
    return Design(
        drift=lambda x, v: mixed(weight(v), -0.5 - 0.4 * x[0], 0.6 - 1.0 * x[0]),
        volatility=lambda x, v: mixed(weight(v), 0.7, 1.1),
        **fields,
    )


def step(v):
    return v > 0.2


def order_two(**fields):
    return Design(
        drift=lambda x, v: mixed(step(v), 0.3 - 0.5 * x[0] - 1.2 * x[1], -0.4 - x[0] - 0.6 * x[1]),
        volatility=lambda x, v: 1.0,
        order=2,
        **fields,
    )


def band(fit, target, truth):
    return Design(
        fit,
        truth,
        lambda x, v: -1.0 * (np.abs(v) > 1) * (v - target * np.sign(v)),
        lambda x, v: 1.0,
    )


def kink(switching):
    sigmas = {"sigma[0]": 1.0, "sigma[1]": 1.0} if switching else {"sigma": 1.0}
    return Design(
        lambda y, _: ct.CTAR(y, continuous=True, switching_variance=switching, trim=0.1).fit(),
        named({"const": (0.3, 1.15), "a1": (0.3, 2.0), "threshold": (0.5,)}) | sigmas,
        lambda x, v: 0.3 - 0.3 * v - 1.7 * np.maximum(v - 0.5, 0),
        lambda x, v: 1.0,
    )


def smooth(transition, width, weight):
    return Design(
        lambda y, _: ct.CTAR(y, transition=transition, trim=0.1).fit(),
        named(
            {
                "const": (-1, 1),
                "a1": (1, 1),
                "sigma": (0.6, 1.4),
                "width": (width,),
                "threshold": (-0.3,),
            }
        ),
        lambda x, v: mixed(weight((v + 0.3) / width), -1, 1) - v,
        lambda x, v: mixed(weight((v + 0.3) / width), 0.6, 1.4),
    )


TWO = named({"const": (-0.5, 0.6), "a1": (0.4, 1.0), "sigma": (0.7, 1.1), "threshold": (0.2,)})
ORDER_TWO = named(
    {"const": (0.3, -0.4), "a1": (1.2, 0.6), "a2": (0.5, 1.0), "threshold": (0.2,)}, sigma=1.0
)
BAND = {"rate": 1.0, "centre": 0.0, "half_width": 1.0}
SIGMAS = named({"sigma": (1, 1, 1)})
ONE_SIGMA = {"switching_variance": False, "trim": 0.1}
TIES = "a1[0] = a1[2], const[0] = -const[2], const[1] = 0, threshold[0] = -threshold[1]"

DESIGNS = {
    "Outside variable": two_regimes(
        step,
        fit=lambda y, x: ct.CTAR(y, threshold_variable=x).fit(),
        truth=TWO,
        held=lambda t, y, x: x[-1],
    ),
    "Past level, delay searched": Design(
        lambda y, _: ct.CTAR(y, delay=[0.5, 1, 1.5, 2]).fit(),
        TWO | {"const[0]": 0.4, "const[1]": -0.3, "delay": 1.0},
        lambda x, v: mixed(step(v), 0.4 - 0.4 * x[0], -0.3 - 1.0 * x[0]),
        lambda x, v: mixed(step(v), 0.7, 1.1),
        held=lambda t, y, x: y[back(t, 1.0)],
    ),
    "Past change, order 2, delay searched": order_two(
        fit=lambda y, _: ct.CTAR(
            y, order=2, threshold_variable="change", delay=[1, 2, 3], **ONE_SIGMA
        ).fit(),
        truth=ORDER_TWO | {"delay": 2.0},
        held=lambda t, y, x: y[-1] - y[back(t, 2.0)],
    ),
    "Derivative": order_two(
        fit=lambda y, _: ct.CTAR(y, order=2, threshold_variable="derivative", **ONE_SIGMA).fit(),
        truth=ORDER_TWO,
        variable=lambda x: x[1],
    ),
    "Tied rates and thresholds": Design(
        lambda y, _: ct.CTAR(y, k_regimes=3, **ONE_SIGMA).fit_constrained(TIES),
        named({"a1": (1, 2, 1), "threshold": (-0.6, 0.6)}, sigma=1) | {"const[0]": -1.2},
        lambda x, v: np.where(np.abs(v) > 0.6, 1.2 * np.sign(v) - v, -2 * v),
        lambda x, v: 1.0,
    ),
    "Kink, one sigma": kink(False),
    "Kink, two sigmas": kink(True),
    "Band to its edge, one sigma": band(
        lambda y, _: ct.CTAR.band(y, switching_variance=False).fit(), 1, BAND | {"sigma": 1}
    ),
    "Band to its edge": band(lambda y, _: ct.CTAR.band(y).fit(), 1, BAND | SIGMAS),
    "Band to its centre": band(
        lambda y, _: ct.CTAR.band(y, target="centre").fit(), 0, BAND | SIGMAS
    ),
    "Linear transition": smooth("linear", 0.6, lambda z: np.clip((1 + z) / 2, 0, 1)),
    "Logistic transition": smooth("logistic", 0.2, expit),
    "An exponent per regime": Design(
        lambda y, _: ct.ThresholdDiffusion(y, switching_gamma=True).fit(),
        named(
            {
                "const": (0.5, 1.2),
                "slope": (-0.4, -0.5),
                "sigma": (0.6, 0.3),
                "gamma": (0.5, 1.0),
                "threshold": (2.0,),
            }
        ),
        lambda x, v: np.where(v > 2, 1.2 - 0.5 * v, 0.5 - 0.4 * v),
        lambda x, v: np.where(v > 2, 0.3 * v, 0.6 * np.sqrt(v)),
        start=2.0,
    ),
    "Powers, one regime": Design(
        lambda y, _: ct.ThresholdDiffusion(y, k_regimes=1, gamma=0.5, powers=[-1, 2]).fit(
            "gaussian"
        ),
        named(
            {"const": (-1,), "slope": (1,), "power-1": (0.8,), "power2": (-0.3,), "sigma": (0.5,)}
        ),
        lambda x, v: -1 + v + 0.8 / np.maximum(v, 0.05) - 0.3 * v * v,
        lambda x, v: 0.5 * np.sqrt(v),
        start=2.0,
    ),
    "Powers, outside variable": Design(
        lambda y, x: ct.CTAR(y, threshold_variable=x, powers=[3]).fit(),
        named(
            {
                "const": (-0.3, 0.4),
                "a1": (-0.5, 0.5),
                "power3": (-0.5, -0.3),
                "sigma": (0.8, 1.1),
                "threshold": (0.2,),
            }
        ),
        lambda x, v: mixed(
            step(v), -0.3 + 0.5 * x[0] - 0.5 * x[0] ** 3, 0.4 - 0.5 * x[0] - 0.3 * x[0] ** 3
        ),
        lambda x, v: mixed(step(v), 0.8, 1.1),
        held=lambda t, y, x: x[-1],
    ),
    "Measurement error": Design(
        lambda y, _: ct.CTAR(y, measurement_error=True, **ONE_SIGMA).fit(),
        named(
            {"const": (-0.6, 0.8), "a1": (0.5, 0.7), "threshold": (0.2,)}, sigma=0.8, noise_sd=0.3
        ),
        lambda x, v: mixed(step(v), -0.6 - 0.5 * v, 0.8 - 0.7 * v),
        lambda x, v: 0.8,
        noise=0.3,
    ),
    "Moving average": order_two(
        fit=lambda y, _: ct.CTAR(y, order=2, ma_order=1, **ONE_SIGMA).fit(),
        truth=ORDER_TWO | {"b1": 0.4},
        variable=lambda x: x[0] + 0.4 * x[1],
        signal=lambda x: x[0] + 0.4 * x[1],
    ),
}


def averaged(process, count, rng, times=None, window=1.0, points=50):
    """Means of a process over windows, from its values at many points in each."""
    times = np.arange(count) if times is None else times
    fine = times[:, np.newaxis] - window * (np.arange(points)[::-1] + 0.5) / points
    values = process.simulate(fine.ravel(), rng).to_numpy()
    return pd.Series(values.reshape(-1, points).mean(axis=1), times)


def panel(process, sizes, rng, spread=0.0, regular=True):
    """Series of these sizes, whose levels have this spread, indexed by group and time."""
    rng, series = np.random.default_rng(rng), {}
    for k, size in enumerate(sizes):
        gaps = np.ones(size) if regular else rng.uniform(0.3, 1.7, size)
        series[f"g{k:03}"] = process.simulate(k % 3 + gaps.cumsum(), rng) + spread * rng.normal()
    return pd.concat(series, names=["firm", "time"]).rename("y")
