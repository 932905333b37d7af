"""What sets the regime."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.data import Sample


def regime_of(thresholds: FloatArray, variable: FloatArray) -> IntArray:
    """The regime at each value of the variable; one on a threshold is in the regime below."""
    return np.searchsorted(thresholds, variable, side="left")


class SwitchingRule(Protocol):
    #: The variable keeps its value from one observation to the next, and so does the regime.
    held_over_gaps: bool

    def variable(self, sample: Sample) -> FloatArray:
        """What is compared with the thresholds at each observation, in the series' units."""
        ...


class OwnLevel:
    """The present level of the series, which may cross a threshold within a gap."""

    held_over_gaps = False

    def variable(self, sample: Sample) -> FloatArray:
        return sample.values


SWITCHING_RULES: dict[str, SwitchingRule] = {"level": OwnLevel()}
