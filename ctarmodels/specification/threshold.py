"""The specification of a `CTAR` or a `ThresholdDiffusion`; `Regimes` gives the equation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ctarmodels._checks import MAX_GAMMA
from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.data import Sample, require_above, require_nonnegative, require_positive
from ctarmodels.data.input.ordering import require_rows
from ctarmodels.exceptions import ConvergenceWarning, Note
from ctarmodels.specification import steps
from ctarmodels.specification.base import Specification
from ctarmodels.specification.coefficients import Batch, Extension, Regimes, need_positive
from ctarmodels.specification.parameters import Block, Constraints, Equation
from ctarmodels.specification.scaling import Scaling
from ctarmodels.specification.switching import EXPONENTIAL, width_block

#: Under the default trim, each regime keeps this many observations for each of its parameters.
OBSERVATIONS_PER_PARAMETER = 5
#: The default least share of the observations in each regime of a CTAR, and of a diffusion.
CTAR_TRIM, DIFFUSION_TRIM = 0.02, 0.2

_NO_NOISE = Note("noise_sd is at its bound of zero: the data show no measurement error.")
_SHIFT_ON_BOUNDS = (
    Note.warning(
        ConvergenceWarning,
        "shift is at its lower bound, where the volatility all but vanishes at the lowest value. "
        "It has no standard error, and the others treat it as known. To avoid that, give shift a "
        "larger number, and check that your conclusions hold for a few such numbers.",
    ),
    Note("shift is at its upper bound: the volatility barely grows with the level. Use gamma=0."),
)


@dataclass(frozen=True, kw_only=True)
class ThresholdSpecification(Specification):
    """A model in which each regime has its own drift. Any regressors enter that drift."""

    is_car = False

    def _own_features(self) -> set[str]:
        # The discrete engine takes every threshold variable, and no continuous model.
        found = set() if self.discrete else self.switching.features
        if self.band:
            found.add("a band")
        if self.switching.held and self.order > 1:
            found.add("a delay or outside variable above order 1")
        return found

    @cached_property
    def drift_names(self) -> tuple[str, ...]:
        """The coefficients of one regime's drift, without the regime's number."""
        form = self.dynamics
        const = ["const"] if form.intercept else []
        rates = ["slope"] if form.diffusion else [f"a{k + 1}" for k in range(form.order)]
        powers = (f"power{power:g}" for power in form.powers)
        return (*const, *rates, *self.lag_names, *form.exog_names, *powers)

    @property
    def lag_names(self) -> tuple[str, ...]:
        return tuple(f"lag{k + 1}" for k in range(self.dynamics.lags or 0))

    @property
    def lag_positions(self) -> IntArray:
        """Where the coefficients of the past changes lie in the vector."""
        return self.drift_positions[:, self.dynamics.intercept + 1 :][:, : len(self.lag_names)]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        form, thresholds, regimes = self.dynamics, self.thresholds, range(self.k_regimes)
        sigmas = tuple(self.per_regime("sigma")) if form.switching_variance else ("sigma",)
        gammas = tuple(self.per_regime("gamma")) if form.switching_gamma else ("gamma",)
        noise = ("noise_sd",) if self.observation.noise else ()
        widths = self.k_regimes - 1 if thresholds.smooth and thresholds.widths is None else 0
        widths = 0 if thresholds.transition == EXPONENTIAL else widths
        levels = tuple(f"threshold[{k}]" for k in regimes[:-1] if thresholds.levels is None)
        return (
            Block("drift", tuple(f"{name}[{j}]" for j in regimes for name in self.drift_names)),
            self.shocks.rule.sigma(sigmas),
            Block("gamma", gammas if form.gamma is None else (), 0.0, MAX_GAMMA),
            Block("shift", ("shift",) if form.shift is None else (), on_bounds=_SHIFT_ON_BOUNDS),
            Block("b", tuple(f"b{k + 1}" for k in range(form.ma_order))),
            Block("noise_sd", noise, 0.0, on_bounds=(_NO_NOISE, None)),
            *self.added_blocks,
            width_block(widths),
            Block("thresholds", levels),
        )

    def per_regime(self, regressor: str) -> list[str]:
        return [f"{regressor}[{j}]" for j in range(self.k_regimes)]

    @property
    def title(self) -> str:
        p, q, thresholds = self.order, self.dynamics.ma_order, self.thresholds
        name = f"CTARMA({p}, {q})" if q else f"CTAR({p})"
        name = "Threshold diffusion" if self.dynamics.diffusion else name
        if self.discrete:
            name = f"Discrete {'TAR' if self.k_regimes > 1 else 'AR'}({len(self.lag_names) + 1})"
        name += f" with {self.k_regimes} regimes" if self.k_regimes > 1 else " with 1 regime"
        name += f", {thresholds.transition} transition" if thresholds.smooth else ""
        return self._titled(f"{name}, no jump" if thresholds.continuous else name)

    @property
    def positive(self) -> bool:
        return self.dynamics.gamma != 0 or need_positive(self.dynamics.powers)

    @property
    def hidden(self) -> bool:
        """Whether the level lies behind a moving average, measurement error or a window."""
        return self.has_ma_or_noise or self.observation.window is not None

    @property
    def has_ma_or_noise(self) -> bool:
        observation = self.observation
        return bool(self.dynamics.ma_order or observation.noise or observation.known_errors)

    @property
    def curved(self) -> bool:
        """Whether the drift or the volatility is a curve within a regime."""
        return bool(self.dynamics.powers) or self.dynamics.gamma != 0

    @cached_property
    def plain_regimes(self) -> bool:
        others = self.hidden, self.dynamics.powers, self.dynamics.switching_gamma, self.discrete
        return self.switching.kind == "level" and not (self.thresholds.smooth or any(others))

    @property
    def thresholds_have_standard_errors(self) -> bool:
        return self.thresholds.continuous or self.thresholds_climb

    @property
    def smooth_in_thresholds(self) -> bool:
        if self.thresholds_follow_effects:  # The jumps are integrated over.
            return True
        if self.discrete:  # A kink in the drift is one in the likelihood, at each observation.
            return self.thresholds.smooth
        form = self.dynamics
        jumps = (form.switching_variance or form.switching_gamma) and not self.thresholds.smooth
        return self.thresholds_have_standard_errors and not (
            jumps and self.order == 1 and not self.hidden
        )

    @property
    def thresholds_climb(self) -> bool:
        """Whether the likelihood has no narrow peaks, so that a gradient finds the thresholds."""
        return self.thresholds.smooth or self.thresholds_follow_effects

    @property
    def positive_thresholds(self) -> bool:
        """Whether the thresholds are levels of a positive series."""
        return self.floor_at_zero and self.switching.on_levels

    @property
    def jumps_at_level(self) -> bool:
        others = self.thresholds_have_standard_errors, self.hidden, self.dynamics.switching_gamma
        at_level = self.switching.kind == "level" and not self.discrete
        return at_level and self.plain_thresholds and not any(others)

    @property
    def plain_thresholds(self) -> bool:
        """Whether each searched parameter moves one threshold, and is that threshold."""
        return not self.constraints.tied[self.threshold_positions].any()

    @property
    def model(self) -> str:
        return "ThresholdDiffusion" if self.dynamics.diffusion else "CTAR"

    @cached_property
    def drift_positions(self) -> IntArray:
        """Where the drift coefficients lie in the vector, with a row for each regime."""
        return np.arange(self.k_regimes * len(self.drift_names)).reshape(self.k_regimes, -1)

    @cached_property
    def sigma_positions(self) -> IntArray:
        """Where each regime's ``sigma`` lies; a shared one repeats."""
        return np.resize(self.at("sigma"), self.k_regimes)

    def own_positions(self, regime: int) -> IntArray:
        """Where the parameters lie that belong to one regime alone."""
        own = np.array([name.endswith(f"[{regime}]") for name in self.names])
        own[self.at("width", "thresholds")] = False
        return np.flatnonzero(own)

    @property
    def implied_equations(self) -> list[Equation]:
        """Without a jump, regimes differ only in the terms in the threshold variable."""
        if not self.thresholds.continuous:
            return []
        others = (k for k in range(self.order) if k != self.switching.rule.derivative)
        shared = [*self.dynamics.exog_names, *(f"a{self.order - k}" for k in others)]
        shared += self.lag_names
        pairs = (pair for name in shared for pair in pairwise(self.per_regime(name)))
        return [({lower: 1.0, upper: -1.0}, 0.0) for lower, upper in pairs]

    @cached_property
    def constraints(self) -> Constraints:
        if not self.thresholds.continuous:
            return Constraints(self.names, self.held, self.ties)
        derived = np.delete(self.drift_positions[:, 0], self._anchor)
        return Constraints(self.names, self.held, self.ties, derived, self._join_drifts)

    @cached_property
    def _anchor(self) -> int:
        """The regime whose constant the others follow, if the drift has no jump."""
        return int(np.argmax([name in self.held for name in self.per_regime("const")]))

    def _join_drifts(self, params: FloatArray) -> None:
        """Write the constants at which the regimes' drifts meet at the thresholds."""
        rows = params.reshape(-1, params.shape[-1])
        batch, at = self._batch(rows), self.drift_positions[:, 0]
        rates = batch.a[:, :, -1 - self.switching.rule.derivative]
        with np.errstate(all="ignore"):
            steps = np.diff(rates) * batch.thresholds
            for column, power in enumerate(self.dynamics.powers, len(self.dynamics.exog_names)):
                steps -= np.diff(batch.beta[:, :, column]) * batch.thresholds**power
        const = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
        const += (rows[:, at[self._anchor]] - const[:, self._anchor])[:, np.newaxis]
        others = np.arange(self.k_regimes) != self._anchor
        params[..., at[others]] = const[:, others].reshape(*params.shape[:-1], -1)

    def thresholds_at(self, levels: FloatArray) -> FloatArray:
        """The thresholds, when the parameters at `threshold_positions` have these values."""
        params = np.zeros(len(self.names))
        params[self.threshold_positions] = levels
        return self.unpack(self.constraints.impose(params)).thresholds

    @cached_property
    def held_regimes(self) -> Regimes:
        """The coefficients that the user has fixed, with NaN for the free ones."""
        return self.unpack(self.constraints.known)

    @property
    def known_thresholds(self) -> FloatArray:
        """Each fixed or held threshold, and NaN for each that a fit searches for."""
        return self.held_regimes.thresholds

    @property
    def least_per_regime(self) -> int:
        """The fewest steps that start in a regime, whatever ``trim`` is.

        If the user gave the trim or the thresholds, that is one more than its drift's coefficients.
        """
        if self.thresholds.trim_given or not len(self.searched):
            return self.regime_size + (not self.dynamics.switching_variance)
        return OBSERVATIONS_PER_PARAMETER * self.regime_size

    @property
    def regime_size(self) -> int:
        """The number of a regime's own parameters."""
        return len(self.drift_names) + self.dynamics.switching_variance

    @property
    def least_observations(self) -> int:
        if self.k_regimes == 1:
            return super().least_observations
        return self.k_regimes * self.least_per_regime + 2 * self.order - 1

    def least_count(self, steps: int) -> int:
        """The fewest of ``steps`` that the search leaves in a regime."""
        return max(int(np.ceil(self.thresholds.trim * steps - 1e-9)), self.least_per_regime)

    def require_valid(self, sample: Sample, any_regressors: bool = False) -> None:
        super().require_valid(sample, any_regressors)
        if shift := self.held.get("shift", self.dynamics.shift):
            require_above(sample, shift)
        elif shift is not None and self.dynamics.gamma != 0:
            require_nonnegative(sample)
        if need_positive(self.dynamics.powers):
            require_positive(sample)
        self.require_reach(sample)

    def keyed(self, sample: Sample) -> Sample:
        keyed = self.switching.keyed(sample)
        if not self.discrete:
            return keyed
        return steps.with_complete_steps(replace(keyed, gaps=sample.gaps), self)

    def unreached(self, sample: Sample) -> BoolArray:
        if not self.discrete:
            return self.switching.unreached(sample)
        return steps.unreached(sample, self)

    def require_reach(self, sample: Sample) -> None:
        if self.discrete:
            return steps.require_steps(sample, self, 2)
        early = self.switching.unreached(sample)
        if sample.grouped and self.switching.longest:
            left = sample.group_sizes - np.add.reduceat(early, sample.group_starts, dtype=int)
            require_rows(sample.groups, left, 2, "Past the reach of the delay, each")
        if self.switching.longest and sample.nobs - early.sum() < 3:
            raise ValueError(
                f"delay={self.switching.longest:g} is too long for data that span {sample.span:g}, "
                f"in units of {sample.clock.unit}: it leaves fewer than two steps."
            )

    def require_fittable(self, sample: Sample) -> None:
        super().require_fittable(sample)
        if "shift" in self.held:
            require_above(sample, self.held["shift"])
        if self.discrete:
            steps.require_steps(sample, self, self.least_observations - 1)
        keyed = self.switching.keyed(sample)
        if sample.nobs - keyed.lead < self.least_observations:
            raise ValueError(
                f"delay={self.switching.longest:g} leaves {sample.nobs - keyed.lead:,} of the "
                f"observations, and this model needs {self.least_observations:,}. Use a shorter "
                "delay, or a smaller model."
            )
        self.require_occupied(sample, self.least_per_regime)

    def require_occupied(self, sample: Sample, least: int) -> None:
        """Refuse fixed thresholds that leave fewer than ``least`` steps to start in a regime."""
        known, starts = self.known_thresholds, self.keyed(self.net(sample)).steps.keys
        if self.k_regimes > 1 and starts.min() == starts.max():
            raise ValueError(
                f"The threshold variable, {self.switching.title(sample.name)}, is constant at "
                f"{starts[0]:g}, so it cannot set a regime."
            )
        numbers = np.flatnonzero(~np.isnan(known))
        if not len(numbers):
            return
        below = [np.count_nonzero(starts <= level) for level in known[numbers]]
        counts = np.diff(below, prepend=0, append=len(starts))
        needed = least * np.diff(numbers, prepend=-1, append=len(known))
        if (counts < needed).any():
            part, ordered = int(np.argmax(counts < needed)), np.sort(starts)
            state = f"with {counts[part]} of the {needed[part]} observations that it needs"
            raise ValueError(
                f"The fixed thresholds {known[numbers].tolist()} leave regime "
                f"{np.append(0, numbers + 1)[part]} {state if counts[part] else 'empty'}. The "
                f"valid range is from {ordered[least - 1]:g} to below {ordered[-least]:g}."
            )

    def with_regimes(self, count: int) -> ThresholdSpecification:
        """This model if it has ``count`` regimes, or else one like it with all thresholds free.

        That keeps the constraints on shared parameters, and those that hold one value in all
        regimes.
        """
        if count == self.k_regimes:
            return self
        other = self.changed(k_regimes=count, levels=None if count > 1 else (), ties=())
        if self.thresholds.transition == EXPONENTIAL:
            other = other.changed(transition="step")
        if self.dynamics.switching_gamma:
            other = other.changed(gamma=None, gammas=(), switching_gamma=count > 1)
        if self.thresholds.widths is not None:
            other = other.changed(widths=(self.thresholds.widths * count)[: count - 1] or None)
        other = other.changed(continuous=self.thresholds.continuous and count > 1)
        shared = {name for name in other.names if not name.endswith("]")}
        held = {name: value for name, value in self.held.items() if name in shared}
        for name in (*self.drift_names, "sigma") if self.held else ():
            values = {self.held.get(own) for own in self.per_regime(name)}
            if len(values) == 1 and (value := values.pop()) is not None:
                held |= dict.fromkeys(other.per_regime(name), value)
        equations: list[Equation] = [({name: 1.0}, value) for name, value in held.items()]
        equations += [
            ({name: 1.0} | {base: -weight for base, weight in terms}, constant)
            for name, constant, terms in self.ties
            if {name, *dict(terms)} <= shared
        ]
        return other.constrained(equations)

    def _batch(self, params: FloatArray) -> Batch:
        params = np.ascontiguousarray(params, float)
        lanes, form, thresholds = len(params), self.dynamics, self.thresholds

        def column(key: str, given: Any = None) -> FloatArray:
            if given is None:
                return params[:, self.positions[key]].copy()
            return np.array([given] * lanes, float)

        first, last = int(form.intercept), form.intercept + form.order
        drift = params[:, : self.drift_positions.size].reshape(lanes, self.k_regimes, -1)
        a = (
            np.negative(drift[:, :, first:last])
            if form.diffusion
            else drift[:, :, first:last].copy()
        )
        const = drift[:, :, 0].copy() if first else np.zeros((lanes, self.k_regimes))
        sigma, beta = (
            params.take(self.sigma_positions, 1),
            drift[:, :, last + (form.lags or 0) :].copy(),
        )
        gammas = column("gamma", None if form.gamma is None else form.gammas or [form.gamma])
        gamma = gammas[:, 0] if gammas.shape[1] == 1 else gammas.max(axis=1)
        levels = column("thresholds", thresholds.levels)
        batch = Batch(a, const, sigma, levels, beta, gamma, form.boundary)
        if form.shift != 0:
            batch = replace(batch, shift=column("shift", form.shift and [form.shift])[:, 0])
        if self.plain_regimes:
            return batch
        widths = column("width", thresholds.widths) if thresholds.smooth else np.zeros(levels.shape)
        if thresholds.smooth and thresholds.transition == EXPONENTIAL:
            widths = np.diff(levels).repeat(2, axis=1) / 2
        extension = Extension(
            gammas * np.ones(self.k_regimes),
            widths,
            column("b"),
            column("noise_sd").sum(axis=1),
            self.switching,
            thresholds.transition if thresholds.smooth else "step",
            form.powers,
            self.hidden,
        )
        if self.discrete:
            lags = drift[:, :, last : last + len(self.lag_names)].copy()
            extension = replace(extension, lags=lags, gap=form.gap)
        return replace(batch, extension=extension)

    def unpack(self, params: FloatArray) -> Regimes:
        return self._batch(params[np.newaxis])[0]

    regimes = unpack

    def pack(self, regimes: Regimes) -> FloatArray:
        """The vector of a process, with NaN for the parameters that it does not have."""
        params, extension = np.full(len(self.names), np.nan), regimes.extension
        own = -regimes.a if self.dynamics.diffusion else regimes.a
        lags = np.full((regimes.count, len(self.lag_names)), np.nan)
        lags = lags if extension is None or extension.lags is None else extension.lags
        drift = np.column_stack([regimes.const, own, lags, regimes.beta])
        params[self.drift_positions] = drift[:, 1 - self.dynamics.intercept :]
        params[self.sigma_positions] = regimes.sigma
        values = {"gamma": regimes.gamma, "shift": regimes.shift, "thresholds": regimes.thresholds}
        if extension is not None:
            values |= {"b": extension.b, "noise_sd": extension.noise_sd, "width": extension.widths}
            values |= {"gamma": extension.gammas} if self.dynamics.switching_gamma else {}
        for key, value in values.items():
            if (at := self.positions[key]).stop > at.start:
                params[at] = value
        return params

    def inadmissible(self, params: FloatArray) -> str | None:
        regimes = self.unpack(params)
        levels = regimes.thresholds[~np.isnan(regimes.thresholds)]
        if (np.diff(levels) <= 0).any():
            return "the thresholds must increase"
        if regimes.positive and self.positive_thresholds and (levels <= 0).any():
            return "the thresholds must be positive where gamma is"
        return super().inadmissible(params)

    def scaling_for(self, sample: Sample) -> Scaling:
        # A shift of the series moves a constant with its rate, and a scale moves sigma with gamma.
        form, held, rule = self.dynamics, self.held, self.switching.rule
        rate = "slope" if form.diffusion else f"a{self.order}"
        tied = bool(self.tied_names & set(self.per_regime("const")))
        fixed = [j for j in range(self.k_regimes) if f"const[{j}]" in held]
        shift = not (self.curved or tied) and all(f"{rate}[{j}]" in held for j in fixed)
        shift_exog = form.intercept and not (fixed or tied)
        stretch = form.gamma is not None or bool(self.free[self.sigma_positions].all())
        stretch &= form.switching_variance or not form.switching_gamma
        scaling = Scaling.of(sample, form.intercept and shift, shift_exog, stretch)
        scaling = replace(scaling, unit=form.gap) if self.discrete else scaling
        if self.switching.kind == "level":
            return scaling
        if sample.outside is not None:
            own = Scaling.of(replace(sample, values=sample.outside), True, False, True)
            return replace(scaling, key_units=(own.centre, own.scale))
        centre = scaling.centre * (rule.present + rule.past)
        return replace(scaling, key_units=(centre, scaling.scale / scaling.unit**rule.derivative))

    def _rescale(self, params: FloatArray, scaling: Scaling) -> FloatArray:
        old, rates = self.unpack(params), scaling.unit ** np.arange(1.0, self.order + 1)
        const = old.intercepts(scaling.exog_centre) - old.a[:, -1] * scaling.centre
        force, extension = rates[-1] / scaling.scale, old.extension
        if extension is not None:
            extension = replace(
                extension,
                widths=extension.widths / scaling.keys.scale,
                b=extension.b / rates[: self.dynamics.ma_order],
                noise_sd=extension.noise_sd / scaling.scale,
                lags=None if extension.lags is None else extension.lags * scaling.unit,
            )
        sizes = np.append(scaling.exog_scale, scaling.scale ** np.array(self.dynamics.powers))
        return self.pack(
            replace(
                old,
                a=old.a * rates,
                const=const * force,
                sigma=old.sigma * force / scaling.unit**0.5 * scaling.scale**old.gammas,
                thresholds=scaling.keys.levels(old.thresholds),
                beta=old.beta * sizes * force,
                extension=extension,
                shift=old.shift / scaling.scale,
            )
        )

    def rescaled(self, scaling: Scaling) -> Self:
        keys, levels, widths = scaling.keys, self.thresholds.levels, self.thresholds.widths
        levels = levels and tuple(keys.levels(np.array(levels)).tolist())
        widths = widths and tuple(width / keys.scale for width in widths)
        shift = self.dynamics.shift and self.dynamics.shift / scaling.scale
        model = super().rescaled(scaling).changed(levels=levels, widths=widths, shift=shift)
        if not self.discrete:
            return model
        # The recursion counts its delay in gaps, so the two keep one unit.
        switching = replace(self.switching, delay=self.switching.delay / scaling.unit)
        return model.changed(gap=self.dynamics.gap / scaling.unit, switching=switching)

    def jacobian(
        self, params: FloatArray, scaling: Scaling, among: BoolArray | None = None
    ) -> FloatArray:
        """A linear map, as most are, is differenced only once."""
        if self.dynamics.gamma is None or self.constraints.derived:
            return super().jacobian(params, scaling, among)
        key = np.hstack([x for x in vars(scaling).values() if x is not None]).tobytes()
        if key not in self._jacobians:
            lengths = np.abs(params) + np.abs(self.rescale(np.ones(len(params)), scaling.inverse))
            steps = np.diag(np.where(lengths > 0, lengths, 1.0))
            rows = self.constraints.follow(np.vstack([params, params + steps]))
            rows = np.array([self.rescale(row, scaling) for row in rows])
            self._jacobians[key] = (rows[1:] - rows[0]).T / steps.diagonal()
        among = self.regular if among is None else among
        return self._jacobians[key][np.ix_(among, among)]

    @cached_property
    def _jacobians(self) -> dict[bytes, FloatArray]:
        return {}

    def bend_draws(self, draws: FloatArray, centre: FloatArray) -> None:
        """With an estimated gamma or shift, it is the log of each sigma that is normal."""
        if None in (self.dynamics.gamma, self.dynamics.shift):
            at = self.positions["sigma"]
            draws[:, at] = centre[at] * np.exp(draws[:, at] / centre[at] - 1)
        super().bend_draws(draws, centre)
