"""A model as data: its parts, its features, and the names and order of its parameters.

A parameter is *held* at a value, *tied* to others by an equation, or *free*. The *added* parameters
are those of the shocks and of weekends. `LinearSpecification` and `ThresholdSpecification` are the
two kinds of model.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ctarmodels._checks import check_array, quoted
from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.data import Sample, require_estimable
from ctarmodels.data.groups import within_groups
from ctarmodels.data.input.ordering import require_rows
from ctarmodels.data.messages import show
from ctarmodels.specification.coefficients import Batch, Regimes
from ctarmodels.specification.dynamics import Dynamics
from ctarmodels.specification.features import features_of
from ctarmodels.specification.observation import WEEKEND, Observation
from ctarmodels.specification.parameters import (
    Block,
    Constraints,
    Coordinates,
    Equation,
    Tie,
    per_parameter,
    positions_of,
    solve,
)
from ctarmodels.specification.scaling import Scaling
from ctarmodels.specification.shocks import BROWNIAN, Shocks
from ctarmodels.specification.switching import OWN_LEVEL, Switching, Thresholds

#: The parts whose options `Specification.changed` takes by name.
_PARTS: dict[str, Any] = {
    "dynamics": Dynamics,
    "thresholds": Thresholds,
    "observation": Observation,
}
_PART_OF = {option.name: name for name, part in _PARTS.items() for option in fields(part)}


@dataclass(frozen=True, kw_only=True)
class Specification:
    """A model, and the constraints on its parameters: ``held`` values by name, and ``ties``."""

    #: The model is a ``CAR``: linear, and with any regressors in its mean and not in its drift.
    is_car: ClassVar[bool]
    #: The parameters at `threshold_positions` describe a band.
    band: ClassVar[bool] = False

    dynamics: Dynamics = field(default_factory=Dynamics)
    switching: Switching = OWN_LEVEL
    thresholds: Thresholds = field(default_factory=Thresholds)
    observation: Observation = field(default_factory=Observation)
    shocks: Shocks = BROWNIAN
    held: Mapping[str, float] = field(default_factory=dict)
    ties: tuple[Tie, ...] = ()

    @classmethod
    def of(cls, **options: Any) -> Self:
        """The default model, `changed` by these options."""
        return cls().changed(**options)

    def changed(self, **options: Any) -> Self:
        """This model with other values for its own fields, or for those of its parts."""
        own: dict[str, Any] = {}
        for name, value in options.items():
            if part := _PART_OF.get(name):
                own[part] = replace(own.get(part, getattr(self, part)), **{name: value})
            else:
                own[name] = value
        return replace(self, **own)

    @property
    def far_regimes(self) -> dict[int, str]:
        """For ESTAR, whose regimes are only limits far from the centre, the words for each."""
        return {}

    @property
    def is_estar(self) -> bool:
        return bool(self.far_regimes)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments from which `of` makes this model."""
        own = {x.name: getattr(self, x.name) for x in fields(self) if x.name not in _PARTS}
        return {name: getattr(getattr(self, part), name) for name, part in _PART_OF.items()} | own

    @cached_property
    def features(self) -> frozenset[str]:
        """What an engine must support to serve this model."""
        parts = self.dynamics, self.thresholds, self.observation, self.shocks
        found = set().union(*(part.features for part in parts))
        # A field that a subclass adds is a feature, as those of the parts are.
        found |= features_of(self) - {x.name for x in fields(Specification)}
        if self.held:
            found.add("held parameters")
        if self.ties:
            found.add("tied parameters")
        return frozenset(found | self._own_features())

    def _own_features(self) -> set[str]:
        """The features of this kind of model alone, and pairs of options that need support."""
        raise NotImplementedError

    @property
    def order(self) -> int:
        return self.dynamics.order

    @property
    def discrete(self) -> bool:
        """Whether the model has ``lags``, and so moves in steps of the data's gap."""
        return self.dynamics.lags is not None

    @property
    def k_regimes(self) -> int:
        return self.thresholds.k_regimes

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        raise NotImplementedError

    @property
    def title(self) -> str:
        """The model in a few words."""
        raise NotImplementedError

    @property
    def model(self) -> str:
        """The name of the public class."""
        raise NotImplementedError

    def regimes(self, params: FloatArray) -> Regimes:
        """The autoregressive part as a threshold process; a linear one has a single regime."""
        raise NotImplementedError

    def scaling_for(self, sample: Sample) -> Scaling:
        """Standard units, as far as the model keeps its form under them."""
        raise NotImplementedError

    def _rescale(self, params: FloatArray, scaling: Scaling) -> FloatArray:
        """`rescale`, without the added parameters."""
        raise NotImplementedError

    def _batch(self, params: FloatArray) -> Batch:
        """`unpack_batch`, without the added parameters."""
        raise NotImplementedError

    @property
    def positive(self) -> bool:
        """Whether the volatility is a power of the level."""
        return False

    @property
    def floor_at_zero(self) -> bool:
        """Whether the series itself is `positive`, with no shift."""
        return self.positive and self.dynamics.shift == 0

    @property
    def plain_regimes(self) -> bool:
        """Whether the regimes are linear, meet in steps, and follow the observed present level."""
        return True

    @property
    def thresholds_have_standard_errors(self) -> bool:
        """Whether the drift has no jump, so that a threshold's estimate is about normal."""
        return False

    @property
    def jumps_at_level(self) -> bool:
        """Whether each threshold is a jump at the observed level, as Su and Chan's law assumes."""
        return True

    @property
    def smooth_in_thresholds(self) -> bool:
        """Whether the likelihood has second derivatives in the thresholds."""
        return False

    @property
    def has_corners(self) -> bool:
        """Whether the likelihood has kinks in its regular parameters."""
        shocks, thresholds = self.shocks, self.thresholds
        # Leverage under a skewed score has a corner at a zero shock; a linear transition has two.
        skewed = shocks.leverage and shocks.volatility == "score" and shocks.dist == "skewt"
        return skewed or (thresholds.smooth and thresholds.transition == "linear")

    @property
    def thresholds_follow_effects(self) -> bool:
        """Whether each group of a panel has the thresholds at its own levels."""
        return self.observation.entity_effects and self.k_regimes > 1 and self.switching.on_levels

    @property
    def given(self) -> int:
        """How many observations a filter takes as given."""
        return 1

    def scaling_of(self, position: int, keys: Scaling) -> Scaling:
        """The scaling of the threshold at ``position``, if ``keys`` is the threshold variable's."""
        return keys

    def per_regime(self, regressor: str) -> list[str]:
        """The names of a regressor's coefficients."""
        raise NotImplementedError

    def bend_draws(self, draws: FloatArray, centre: FloatArray) -> None:
        """Move normal ``draws`` about the estimates ``centre`` onto the likelihood's curved ridges.

        It is a parameter's product with a power of its base (`Block.link`) that is nearly normal.
        """
        for at, base, power in Coordinates(self.blocks, np.flatnonzero(self.regular)).links:
            if power > 0:
                ratio = draws[:, base] / centre[base]
                with np.errstate(all="ignore"):
                    draws[:, at] = (draws[:, at] + power * centre[at] * (ratio - 1)) / ratio**power

    def lacks_start(self, params: FloatArray) -> bool:
        """Whether the model starts from a stationary law that these parameters do not have."""
        return False

    def strays(self, draw: FloatArray, centre: FloatArray) -> bool:
        """Whether a ``draw`` about the estimates ``centre`` is of a kind the model rules out."""
        return False

    def implied_by(self, held: Mapping[str, float], sample: Sample) -> dict[str, float]:
        """The parameters that have no effect once others are ``held``, with a value for each."""
        idle = [block for block in self.added_blocks if held.get(str(block.needs)) == 0]
        # With a volatility that does not move, any rate does as well as another.
        return {block.key: block.idle / sample.typical_gap**block.per_time for block in idle}

    @property
    def added_blocks(self) -> tuple[Block, ...]:
        return self.shocks.blocks + ((WEEKEND,) if self.observation.estimates_weekend else ())

    @cached_property
    def added(self) -> IntArray:
        return self.at(*(block.key for block in self.added_blocks))

    @property
    def brownian(self) -> Self:
        """This model without the added parameters."""
        dropped = {block.key for block in self.added_blocks}
        held = {name: value for name, value in self.held.items() if name not in dropped}
        ties = tuple(tie for tie in self.ties if not dropped & {tie[0], *dict(tie[2])})
        return self.changed(shocks=BROWNIAN, estimates_weekend=False, held=held, ties=ties)

    def _titled(self, name: str) -> str:
        name += ", averaged" if self.observation.window else ""
        name += ", entity effects" if self.observation.entity_effects else ""
        return name if self.shocks.brownian else f"{name}, {self.shocks.title}"

    def shock_values(self, params: FloatArray) -> FloatArray:
        return params[..., self.added[: len(self.shocks.names)]]

    def unpack_batch(self, params: FloatArray) -> Batch:
        """The process for each row of ``params``."""
        batch = self._batch(params)
        if self.observation.window is not None:
            batch = replace(batch, window=self.observation.window)
        if not len(self.added):
            return batch
        weekend = params[:, self.added[-1]] if self.observation.estimates_weekend else None
        values = self.shock_values(params)
        return replace(batch, shocks=self.shocks, shock_values=values, weekend=weekend)

    def rescale(self, params: FloatArray, scaling: Scaling) -> FloatArray:
        """The parameters of the same process in the new units."""
        rescaled = self._rescale(params, scaling)
        if len(self.added):
            powers = per_parameter(self.added_blocks, "per_time")
            rescaled[self.added] = params[self.added] * scaling.unit**powers
        return rescaled

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for block in self.blocks for name in block.names)

    @cached_property
    def positions(self) -> dict[str, slice]:
        return positions_of(self.blocks)

    def at(self, *keys: str) -> IntArray:
        """The positions of the parameters in those of these blocks that the model has."""
        parts = [self.positions[key] for key in keys if key in self.positions]
        return np.array([at for part in parts for at in range(part.start, part.stop)], np.int64)

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.names, self.held, self.ties)

    @property
    def implied_equations(self) -> list[Equation]:
        """The linear constraints that are part of the model."""
        return []

    def constrained(self, equations: Iterable[Equation] = ()) -> Self:
        """This model with its own constraints and these, in place of any that it had."""
        held, ties = solve(self.names, [*self.implied_equations, *equations])
        return replace(self, held=held, ties=ties)

    @property
    def tied_names(self) -> set[str]:
        """The parameters on either side of a tie."""
        return {name for tie in self.ties for name in (tie[0], *dict(tie[2]))}

    @property
    def free(self) -> BoolArray:
        """Which parameters a fit estimates."""
        return self.constraints.free

    @cached_property
    def regular(self) -> BoolArray:
        """The free parameters in which the likelihood is smooth."""
        return self.free if self.smooth_in_thresholds else self.climbed

    @cached_property
    def climbed(self) -> BoolArray:
        """The free parameters other than the thresholds, which a gradient search moves."""
        climbed = self.free.copy()
        climbed[self.threshold_positions] = False
        return climbed

    @cached_property
    def threshold_positions(self) -> IntArray:
        return self.at("thresholds")

    @cached_property
    def searched(self) -> IntArray:
        """The numbers of the thresholds that a fit searches for."""
        return np.flatnonzero(self.free[self.threshold_positions])

    @property
    def least_observations(self) -> int:
        """The fewest observations that a fit needs."""
        return int(self.free.sum()) + 2 * self.order

    def net(self, sample: Sample) -> Sample:
        """The sample that the process describes: with effects, that within each group."""
        return within_groups(sample) if self.observation.entity_effects else sample

    def keyed(self, sample: Sample) -> Sample:
        """``sample``, in the user's units, with its threshold variable and the steps to fit."""
        return self.switching.keyed(sample)

    def unreached(self, sample: Sample) -> BoolArray:
        """The first rows of each series, which start no step."""
        return self.switching.unreached(sample)

    def require_valid(self, sample: Sample, any_regressors: bool = False) -> None:
        """Refuse a sample that has no likelihood, or unless ``any_regressors``, collinear ones."""
        effects, window = self.observation.entity_effects, self.observation.window
        if sample.grouped:
            what = "With entity_effects each" if effects else "Each group"
            require_rows(sample.groups, sample.group_sizes, 3 if effects else 2, what)
        if window is not None and (row := window.overlaps(sample.gaps)) is not None:
            raise ValueError(
                f"The windows of average overlap: each is {window.length:.6g} long, in units "
                f"of {sample.clock.unit}, but the gap after {show(sample.index[row])} is "
                f"{sample.gaps[row]:.6g}. Give average a length that no gap falls short of."
            )
        sample = self.net(sample)
        checked = replace(sample, exog_names=()) if any_regressors else sample
        intercept = self.dynamics.intercept and not any_regressors
        require_estimable(checked, least_observations=3, intercept=intercept)

    def require_reach(self, sample: Sample) -> None:
        """Refuse a sample that is shorter than a delay."""

    def require_fittable(self, sample: Sample) -> None:
        """Refuse a sample that is too small to estimate the parameters from."""
        least = self.least_observations + len(sample.breaks) * (1 + self.observation.entity_effects)
        require_estimable(sample, least_observations=least, intercept=self.dynamics.intercept)
        if self.observation.estimates_weekend and "weekend" not in self.held:
            sample.require_weekends()

    def holding(self, positions: Iterable[int], params: FloatArray) -> Self:
        """This model with the ``params`` at ``positions`` held as well."""
        more = {self.names[at]: float(params[at]) for at in positions}
        return replace(self, held={**self.held, **more})

    def on_bounds(self, positions: tuple[int, ...], params: FloatArray) -> Self:
        """`holding` for estimates on their bounds; one whose bound is a ratio keeps that ratio."""
        links, names = Coordinates(self.blocks, np.array(positions)).links, self.names
        ratios = {at: base for at, base, power in links if power < 0}
        ties = [(names[at], 0.0, ((names[k], params[at] / params[k]),)) for at, k in ratios.items()]
        rest = self.holding((at for at in positions if at not in ratios), params)
        return replace(rest, ties=(*ties, *self.ties))

    def check_names(self, names: Any) -> None:
        """Refuse names that are not parameters."""
        unknown = [name for name in names if name not in self.names]
        if unknown:
            raise ValueError(
                f"Unknown parameters: {quoted(unknown)}. The model has {quoted(self.names)}."
            )

    def read(self, params: Any, argument: str = "params") -> FloatArray:
        """A user's array, Series or dict as a vector in the model's order."""
        if isinstance(params, pd.Series) and not isinstance(params.index, pd.RangeIndex):
            params = params.to_dict()
        if isinstance(params, Mapping):
            self.check_names(params)
            given = {**dict.fromkeys(np.array(self.names)[self.constraints.tied], 0.0), **self.held}
            left_out, given = [name not in params for name in self.names], {**given, **params}
            absent = [name for name in self.names if name not in given]
            if absent:
                raise ValueError(f"{argument} lacks {quoted(absent)}.")
            params = check_array(argument, [given[name] for name in self.names])
            params = np.where(left_out, self.constraints.follow(params), params)
        vector = check_array(argument, params)
        if vector.shape != (len(self.names),):
            raise ValueError(
                f"{argument} must hold {len(self.names)} values ({quoted(self.names)}), "
                f"not an array of shape {vector.shape}."
            )
        return vector

    def inadmissible(self, params: FloatArray) -> str | None:
        """Why no process has these parameters, if none does. NaN entries are not judged."""
        reasons = (block.violation(params[self.positions[block.key]]) for block in self.blocks)
        return next(filter(None, reasons), None) or self.shocks.violation(self.shock_values(params))

    def within_ranges(self, params: FloatArray) -> BoolArray:
        """For each row, whether the tied parameters lie in their ranges, as no bound ensures."""
        lower, upper = (per_parameter(self.blocks, end) for end in ("lower", "upper"))
        inside = (lower <= params) & (params <= upper)
        return np.asarray(inside[:, self.constraints.tied].all(axis=1))

    def feasible(self, params: FloatArray) -> FloatArray:
        """``params`` under the constraints, with ties met in a way that leaves a valid process."""
        tried = (self.constraints.nearest(params, share) for share in (0.0, 0.5, 1.0, 0.25, 0.75))
        first = self.constraints.impose(params)
        return next((x for x in tried if not self.inadmissible(x)), first) if self.ties else first

    def rescaled(self, scaling: Scaling) -> Self:
        """This model with its constraints and its window in the new units."""
        model, window = self._with_constraints_in(scaling), self.observation.window
        return model if window is None else model.changed(window=window.in_units(scaling.unit))

    def _with_constraints_in(self, scaling: Scaling) -> Self:
        if not (self.held or self.ties):
            return self
        known = np.nan_to_num(self.constraints.known)
        params, units = self.rescale(known, scaling), {}
        for name in self.tied_names:
            at = self.names.index(name)
            slope = self.rescale(known + np.eye(len(known))[at], scaling)[at] - params[at]
            units[name] = params[at] - slope * known[at], slope
        ties = []
        for name, constant, terms in self.ties:
            shift, slope = units[name]
            weights = tuple((base, w * slope / units[base][1]) for base, w in terms)
            moved = shift + slope * constant - sum(w * units[base][0] for base, w in weights)
            ties.append((name, moved, weights))
        held = self.holding(np.flatnonzero(self.constraints.held), params)
        return replace(held, ties=tuple(ties))

    def jacobian(
        self, params: FloatArray, scaling: Scaling, among: BoolArray | None = None
    ) -> FloatArray:
        """The derivatives of `rescale` at ``params``, by default among the regular parameters."""
        among, follow = self.regular if among is None else among, self.constraints.follow
        # The map is linear in each but gamma, so long steps lose least to rounding.
        lengths = np.abs(params) + np.abs(self.rescale(np.ones(len(params)), scaling.inverse))
        lengths[self.at("gamma")] = 1e-5
        with np.errstate(all="ignore"):
            columns = [
                np.subtract(*(self.rescale(follow(params + x), scaling) for x in (step, -step)))
                / (2 * step.sum())
                for step in np.diag(np.where(lengths > 0, lengths, 1.0))[among]
            ]
        return np.array(columns).reshape(-1, len(params)).T[among]
