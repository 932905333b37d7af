"""The term structure that follows when a process is the short rate of interest."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctarmodels._checks import (
    MAX_REPETITIONS,
    check_array,
    check_count,
    check_flag,
    check_length,
    check_number,
    check_simulation_size,
)
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.data.time.clock import Clock
from ctarmodels.engines.diffusion.chain import log_prices
from ctarmodels.exceptions import ApproximationWarning, DataWarning, Note, warn
from ctarmodels.processes.arguments import read_rng, require_finite
from ctarmodels.processes.origin import Origin
from ctarmodels.processes.simulated_passage import CHUNK, longest_step

#: The default number of paths, where prices are simulated.
PATHS = 2000
_MOST_MATURITIES, _LONGEST = 1000, 1000.0
#: An exact yield is refined to the first error, as a fraction, and warns if it passes the second.
_SOUGHT, _USABLE = 3e-7, 1e-5
#: A simulated price warns if it rests in effect on fewer than this share of the paths.
_EFFECTIVE = 0.05


def years_per_unit(clock: Clock) -> float:
    """Calendar years in a unit of model time, which without dates is taken as a year."""
    return 1.0 if clock.nanoseconds is None else clock.calendar_ratio / clock.duration("Y")


def yield_curve(
    origin: Origin,
    years: float,
    maturities: Any,
    percent: Any,
    risk_price: Any,
    repetitions: Any,
    rng: Seed,
) -> pd.DataFrame:
    """The curve from ``origin``, for a user's arguments. A unit of time has this many ``years``."""
    given = _read_maturities(maturities)
    whole = 100.0 if check_flag("percent", percent) else 1.0
    risk = check_number("risk_price", risk_price, -np.inf, np.inf) * math.sqrt(years)
    count, rng = check_count("repetitions", repetitions, 100, MAX_REPETITIONS), read_rng(rng)
    if not percent and abs(origin.level) > 1:
        message = (
            f"With percent=False the short rate of {origin.level:.4g} is {origin.level:.0%} a "
            "year. If the series is in percent, leave percent=True."
        )
        warn([Note.warning(DataWarning, message)])
    terms, places = np.unique(given, return_inverse=True)
    times, exact = terms / years, origin.is_diffusion and origin.is_known
    if exact:
        arguments = times, years / whole, risk, _SOUGHT * terms
        logs, errors = log_prices(origin.regimes, origin.level, *arguments)
        doubtful = ~(errors < _USABLE * terms)
    else:
        logs, errors = _simulated(_risk_neutral(origin, risk), times, years / whole, count, rng)
        doubtful = ~(1 / (1 + count * errors**2) > _EFFECTIVE)
    if (failed := ~(logs < 700)).any():
        raise ValueError(
            f"The price at a maturity of {terms[failed][0]:g} years is past the range of floating "
            "point, as the rate may fall without bound. Check percent and the time unit, or ask "
            "for shorter maturities."
        )
    if doubtful.any():
        message = (
            f"The yields are unreliable from a maturity of {terms[doubtful][0]:g} years. That "
            "happens where a few extreme paths decide the price, or the drift far outweighs the "
            "volatility. Check percent, the time unit, and whether the process is stationary."
        )
        warn([Note.warning(ApproximationWarning, message)])
    columns = {"price": np.exp(logs), "yield": -whole * logs / terms}
    columns |= {} if exact else {"yield_se": whole * errors / terms}
    curve = pd.DataFrame(columns, pd.Index(terms, name="maturity")).iloc[places]
    curve.columns.name, curve.attrs["exact"] = "exact" if exact else "simulated", exact
    return curve


def _read_maturities(maturities: Any) -> FloatArray:
    check_length("maturities", maturities, _MOST_MATURITIES)
    if np.asarray(maturities).dtype.kind not in "iuf":
        raise TypeError(f"maturities must be numbers of years, not {maturities!r}.")
    given = np.atleast_1d(check_array("maturities", maturities))
    if given.ndim != 1 or not given.size:
        raise ValueError("maturities must be a number of years, or a flat list of them.")
    if given.min() <= 0:
        raise ValueError(f"Each maturity must be positive, not {given.min():g}.")
    if given.max() > _LONGEST:
        raise ValueError(f"Maturities are in years, and {given.max():g} is past {_LONGEST:,.0f}.")
    return given


def _risk_neutral(origin: Origin, risk_price: float) -> Origin:
    """The process whose drift is lower by ``risk_price`` times the volatility."""
    if not risk_price:
        return origin
    batch = origin.batch
    if origin.regimes.gamma or batch.shocks.rule.blocks:
        raise ValueError(
            "This curve is simulated, and then risk_price needs gamma=0 and volatility='constant'. "
            "With gamma it needs an exact curve: normal shocks, no delay or trend, and under "
            "measurement_error or average a start."
        )
    return replace(origin, batch=replace(batch, const=batch.const - risk_price * batch.sigma))


def _simulated(
    origin: Origin, times: FloatArray, discount: float, count: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Log prices and their standard errors, from paths that are straight between their steps."""
    step = origin.gap if origin.stepwise else min(longest_step(origin) / 2, times[-1] / 100)
    check_simulation_size(times[-1] / step, 20 * count * times[-1] / step)
    gaps = np.full(math.ceil(times[-1] / step), step)
    whole = np.minimum(times // step, len(gaps) - 1).astype(int)
    part, found = times / step - whole, []
    for paths in np.array_split(np.arange(count), min(1 + count * len(gaps) // CHUNK, count)):
        with np.errstate(all="ignore"):
            rates = require_finite(origin.paths(gaps, len(paths), rng))
        sums = rates.cumsum(axis=1)[:, whole] - (rates[:, :1] + rates[:, whole]) / 2
        last = part * (rates[:, whole] * (1 - part / 2) + rates[:, whole + 1] * part / 2)
        found.append(-discount * step * (sums + last))
    logs = np.vstack(found)
    factors = np.exp(logs - logs.max(axis=0))
    means = factors.mean(axis=0)
    return logs.max(axis=0) + np.log(means), factors.std(axis=0, ddof=1) / means / math.sqrt(count)
