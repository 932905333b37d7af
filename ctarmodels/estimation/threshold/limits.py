"""The simpler model that a richer one tends to, so that a fit never ends below it.

A smooth transition tends to a step as its width vanishes. Without one, a model tends to the plain
one as its powers, its noise, the differences of its exponents, ``1 / nu`` and ``vol_alpha`` do.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import FloatArray
from ctarmodels.engines.estimate import PointEstimate, Profile, Refits
from ctarmodels.engines.problem import Problem
from ctarmodels.specification.parameters import Coordinates
from ctarmodels.specification.shocks import BROWNIAN
from ctarmodels.specification.threshold import ThresholdSpecification

#: The width that stands for none, in standard units. A threshold moves up by this many of them, so
#: that a value on it stays in the lower regime.
_NO_WIDTH, _CLEARANCE = 1e-9, 40.0


class Limit(NamedTuple):
    """The ``problem`` of a limit of the ``model``."""

    model: ThresholdSpecification
    problem: Problem

    @classmethod
    def of(cls, problem: Problem) -> Limit | None:
        """None for a plain model, and for one whose constraints or given values may rule it out."""
        model, sample = problem.standard_specification, problem.standard_sample
        if len(model.at("width")):
            simpler = model.changed(transition="step")
        else:
            simpler = model.changed(shocks=BROWNIAN, noise=False, powers=())
            if model.dynamics.gamma is None:
                simpler = simpler.changed(switching_gamma=False)
            if model.dynamics.shift is None and sample.values.min() > 0:
                simpler = simpler.changed(shift=0.0)
        dropped = set(model.names) - set(simpler.names)
        if not dropped or dropped & {*model.held, *model.tied_names}:
            return None
        return cls(model, Problem.standard(sample, simpler))

    @property
    def is_step(self) -> bool:
        return len(self.model.at("width")) > 0

    def embedded(self, params: FloatArray) -> FloatArray:
        """The richer model's parameters at the limit, for a vector or for rows of them."""
        model, names = self.model, self.problem.specification.names
        full = np.zeros((*params.shape[:-1], len(model.names)))
        for at, name in enumerate(model.names):
            if own := next((x for x in (name, name.partition("[")[0]) if x in names), None):
                full[..., at] = params[..., names.index(own)]
        if self.is_step:
            full[..., model.at("width")] = _NO_WIDTH
            full[..., model.threshold_positions] += _NO_WIDTH * _CLEARANCE
            return full
        shocks = model.added[: len(model.shocks.blocks)]
        full[..., shocks] = [block.idle for block in model.shocks.blocks]
        linked = Coordinates(model.blocks, shocks)
        return linked.link(full, -1)

    def estimate(self, own: PointEstimate) -> PointEstimate:
        """The step model's estimate as that of the transition, whose widths are on their bound."""
        model, names = self.model, self.problem.specification.names
        bounded = [model.names.index(names[at]) for at in own.bounded] + model.at("width").tolist()
        if (refits := own.refits) is not None:
            nodes = tuple(node and self.estimate(node) for node in refits.nodes)
            refits = refits._replace(params=self.embedded(refits.params), nodes=nodes)
        note = next(block.on_bounds[0] for block in model.blocks if block.key == "width")
        assert note is not None
        params, notes = self.embedded(own.params), (*own.notes, note)
        return replace(own, params=params, notes=notes, refits=refits, bounded=tuple(bounded))


def pooled(step: PointEstimate, smooth: PointEstimate) -> PointEstimate:
    """The ``step``, which is the higher maximum, with the thresholds' weights of both.

    The profile over the width has a narrow peak at the step and a wide one at the ``smooth``
    transition. Each has the share of the weight that its integral gives it.
    """
    both = step, smooth
    logs = [x.objective + sum(np.log(own.weights.sum()) for own in x.profiles) for x in both]
    shares, deficit = special.softmax(logs), step.objective - smooth.objective

    def joined(first: Profile, second: Profile) -> Profile:
        assert first.distribution is not None
        assert second.distribution is not None
        levels = np.union1d(first.levels, second.levels)
        drops = [np.interp(levels, x.levels, x.drop) for x in (first, second)]
        places = np.union1d(first.distribution[0], second.distribution[0])
        below = [np.interp(places, *x) for x in (first.distribution, second.distribution)]
        return first._replace(
            levels=levels,
            drop=np.minimum(drops[0], drops[1] + deficit),
            distribution=np.array([places, shares @ below]),
        )

    profiles = tuple(map(joined, step.profiles, smooth.profiles))
    if (own := step.refits) is None or (other := smooth.refits) is None:
        return replace(step, profiles=profiles)
    refits = Refits(
        np.vstack([own.params, other.params]),
        np.append(shares[0] * own.weights, shares[1] * other.weights) + 1e-300,
        np.vstack([own.shares, other.shares]),
        np.append(own.stratum, other.stratum + len(own.nodes)),
        own.nodes + tuple(node or smooth for node in other.nodes),
    )
    return replace(step, profiles=profiles, refits=refits)
