"""What a summary says about the sample, in a form that outlives the data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray
from ctarmodels.data import Sample
from ctarmodels.data.messages import show


class Description(NamedTuple):
    """``gaps`` holds the least, the typical and the greatest; ``shares`` are of time, by regime."""

    nobs: int
    first: str
    last: str
    span: float
    gaps: tuple[float, ...]
    shares: tuple[float, ...]

    @classmethod
    def of(cls, sample: Sample, thresholds: FloatArray) -> Description:
        gaps, starts = sample.gaps, sample.values[:-1]
        below = [0.0, *(gaps @ (starts <= level) / sample.span for level in thresholds), 1.0]
        return cls(
            sample.nobs,
            show(sample.index[0]),
            show(sample.index[-1]),
            sample.span,
            (float(gaps.min()), sample.typical_gap, float(gaps.max())),
            tuple(np.maximum(np.diff(below), 0.0).tolist()),
        )
