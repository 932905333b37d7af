"""What every estimator takes, besides a sample and a specification, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctarmodels._typing import FloatArray, IntArray
from ctarmodels.exceptions import Note


@dataclass(frozen=True, eq=False)
class Options:
    """The settings of one fit. `Method.options` lists those that each method accepts.

    ``replicate`` marks a fit, such as a bootstrap's, of which only the estimates and the objective
    are wanted, so that the search need not weigh the thresholds. ``start`` is ``trusted`` if the
    data were simulated from it; no smaller model is then fitted to find a start. Nor is it if
    ``smaller`` has its estimates already, by name and in this model's standard units.
    """

    start: FloatArray | None = None
    maxiter: int = 200
    substeps: int = 10
    adjusted: bool = True
    max_increment: float | None = None
    candidates: FloatArray | None = None
    replicate: bool = False
    enforce_stationarity: bool = False
    correct_bias: bool = True
    trusted: bool = False
    threshold_uncertainty: bool = True
    smaller: dict[str, float] | None = None


class Profile(NamedTuple):
    """One threshold's profile: the ``drop`` of the objective below its best, at increasing levels.

    A drop holds from its level up to the next one if ``stepwise``, and is interpolated if not.
    ``limits`` is the range that was searched. ``spread`` holds the two factors, below and above the
    estimate, by which the objective's noise exceeds that of a log-likelihood. A likelihood's
    ``distribution`` has a row of levels, and a row with the weight below each. ``roughness`` is
    read only for fits that were saved in formats 1 and 2.
    """

    levels: FloatArray
    drop: FloatArray
    limits: FloatArray
    spread: FloatArray
    stepwise: bool
    roughness: float = 1.0
    distribution: FloatArray | None = None

    @property
    def weights(self) -> FloatArray:
        """Each level's likelihood times the width that it stands for."""
        return np.exp(-self.drop) * (np.gradient(self.levels) if len(self.levels) > 1 else 1.0)

    def moved(self, move: Callable[[FloatArray], FloatArray]) -> Profile:
        """The profile in other units."""
        found = self.distribution
        found = None if found is None else np.array([move(found[0]), found[1]])
        return self._replace(levels=move(self.levels), limits=move(self.limits), distribution=found)


class Refits(NamedTuple):
    """The estimates at many fixed thresholds, a row for each, with weights that sum to one.

    ``shares`` has each row's share of the steps in each regime. Rows with similar shares form a
    ``stratum``, which takes one covariance: at its fit in ``nodes``, or for None at the estimate.
    """

    params: FloatArray
    weights: FloatArray
    shares: FloatArray
    stratum: IntArray
    nodes: tuple[PointEstimate | None, ...]


@dataclass(frozen=True, eq=False)
class PointEstimate:
    """The outcome of any estimator, in the units of the sample that it was given.

    ``objective`` is the maximised criterion, on the scale of a log-likelihood where it is one.
    ``profiles`` has an entry for each searched threshold, and ``refits`` the estimates at other
    thresholds. ``bounded`` lists the positions of the parameters that stopped on a bound or were
    otherwise taken as known. ``delay`` is the best of several.
    """

    params: FloatArray
    objective: float = float("nan")
    converged: bool = True
    iterations: int = 0
    notes: tuple[Note, ...] = ()
    profiles: tuple[Profile, ...] = ()
    refits: Refits | None = None
    bounded: tuple[int, ...] = ()
    delay: float | None = None
