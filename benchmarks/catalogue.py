"""Every study, registered by importing its module."""

from benchmarks import speed
from benchmarks.studies import (
    awkward,
    brockwell_davis_yang,
    forecasts,
    hyndman,
    intervals,
    linear_starts,
    real_data,
    size,
    su_chan,
)
from benchmarks.studies.common import STUDIES

__all__ = [
    "STUDIES",
    "awkward",
    "brockwell_davis_yang",
    "forecasts",
    "hyndman",
    "intervals",
    "linear_starts",
    "real_data",
    "size",
    "speed",
    "su_chan",
]
