"""The shocks of a model: their law, and the rule by which their volatility moves.

A value is ``m + sqrt(v) e``, where ``e`` has the standardised law ``dist``, and ``m`` and ``v`` are
the process's conditional moments with ``sigma^2`` multiplied by a factor. The factor is made of a
*fast* and a *slow* part; `ctarmodels.engines.moments.kernels.volatility` gives their recursions.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ctarmodels._checks import check_choice, check_flag
from ctarmodels._typing import FloatArray
from ctarmodels.exceptions import NonStationaryWarning, Note
from ctarmodels.specification.features import features_of
from ctarmodels.specification.parameters import Block
from ctarmodels.specification.shock_laws import SHOCK_LAWS, ShockLaw

#: A search takes this for zero in a parameter by which it divides.
_NEARLY_ZERO = 1e-9


class VolatilityRule(NamedTuple):
    """``rest`` is the fast part's long-run value; ``sigma_link`` is the `Block.link` of sigma."""

    title: str
    blocks: tuple[Block, ...] = ()
    rest: float = 0.0
    sigma_link: tuple[str, float] | None = None

    def sigma(self, names: tuple[str, ...]) -> Block:
        """The block of the sigmas. Under a link to a rate, ``1 / sigma^2`` moves with that rate."""
        block = Block("sigma", names, 0.0, strict=True, coordinate="log", link=self.sigma_link)
        return block._replace(normal_power=-2.0) if self.sigma_link else block


def _weight(name: str, starts: tuple[float, ...], at_zero: str) -> Block:
    note = Note(f"{name} is at its bound of zero: {at_zero}.")
    block = Block(name, (name,), 0.0, 1.0, normal_power=0.5, on_bounds=(note, None))
    return block._replace(bounds=(_NEARLY_ZERO, 1.0), starts=starts)


def _rate(name: str, **fields: Any) -> Block:
    return Block(name, (name,), 0.0, strict=True, per_time=1, normal_power=0.5, **fields)


_INTEGRATED = Note.warning(
    NonStationaryWarning,
    "The volatility has a persistence of one: vol_rate is at its bound of zero, and the variance "
    "has no long-run level. So sigma has no finite estimate, and only sigma^2 times vol_rate is "
    "determined. The other estimates and short forecasts hold; see conditional_volatility.",
)
_GARCH = (
    _weight("vol_alpha", (0.05, 0.15), "the volatility does not follow the shocks"),
    _rate(
        "vol_rate",
        bounds=(1e-8, 5.0),
        starts=(0.005, 0.03, 0.2),
        on_bounds=(_INTEGRATED, Note("vol_rate is at its bound: no volatility outlasts a gap.")),
        needs="vol_alpha",
        idle=5.0,
    ),
)
_SCORE = (
    _weight("vol_alpha", (0.03, 0.08), "the volatility has no fast part"),
    _rate(
        "vol_rate",
        bounds=(1e-6, 5.0),
        starts=(0.05, 0.3),
        on_bounds=(None, Note("vol_rate is at its bound: the fast part does not outlast a gap.")),
        needs="vol_alpha",
        idle=1.0,
    ),
    _weight("slow_alpha", (0.005, 0.03), "the volatility has no slow part"),
    _rate(
        "slow_rate",
        link=("vol_rate", -1.0),
        bounds=(1e-6, 0.5),
        starts=(0.04,),
        on_bounds=(
            Note(
                "slow_rate is at its bound of zero: the slow part of the volatility never decays, "
                "so sigma is the volatility at the start of the data."
            ),
            Note("slow_rate is at its bound of half vol_rate: one part would do for the two."),
        ),
        needs="slow_alpha",
        idle=0.04,
    ),
)
LEVERAGE = Block(
    "vol_leverage",
    ("vol_leverage",),
    link=("vol_alpha", -1.0),
    bounds=(-1.0, 1.0),
    starts=(0.0,),
    on_bounds=(
        Note("vol_leverage is at its bound of -vol_alpha: only falls raise the volatility."),
        Note("vol_leverage is at its bound of vol_alpha: only rises raise the volatility."),
    ),
    needs="vol_alpha",
)

#: The kernels know each rule by its place here.
VOLATILITY_RULES = {
    "constant": VolatilityRule("constant"),
    # Near a persistence of one, it is sigma^2 times the rate that the data determine.
    "garch": VolatilityRule("GARCH", _GARCH, 1.0, ("vol_rate", 0.5)),
    "score": VolatilityRule("score-driven", _SCORE),
}


@dataclass(frozen=True)
class Shocks:
    """A law and a volatility rule. Arrays of their ``values`` have `names` in the last axis."""

    dist: str = "normal"
    volatility: str = "constant"
    leverage: bool = False

    @classmethod
    def read(cls, dist: Any, volatility: Any, leverage: Any) -> Shocks:
        """From a user's arguments."""
        check_choice("dist", dist, SHOCK_LAWS)
        check_choice("volatility", volatility, VOLATILITY_RULES)
        if check_flag("leverage", leverage) and volatility == "constant":
            raise ValueError(
                "leverage=True needs a volatility that moves: add volatility='garch' or 'score'."
            )
        return cls(str(dist), str(volatility), bool(leverage))

    @property
    def features(self) -> set[str]:
        return features_of(self)

    @property
    def brownian(self) -> bool:
        """Whether the shocks are those of Brownian motion: normal, and of constant volatility."""
        return self.dist == "normal" and self.volatility == "constant"

    @property
    def law(self) -> ShockLaw:
        return SHOCK_LAWS[check_choice("dist", self.dist, SHOCK_LAWS)]

    @property
    def rule(self) -> VolatilityRule:
        return VOLATILITY_RULES[self.volatility]

    @property
    def title(self) -> str:
        return f"{self.law.title} shocks, {self.rule.title} volatility"

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        return self.rule.blocks + ((LEVERAGE,) if self.leverage else ()) + self.law.blocks

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(block.key for block in self.blocks)

    def shape(self, values: FloatArray) -> FloatArray:
        """The parameters of the law, along the first axis."""
        return values.T[len(self.names) - len(self.law.blocks) :]

    def violation(self, values: FloatArray) -> str | None:
        """Why no process has these ``values``, if none does. NaN entries are not judged."""
        reasons = [
            block.violation(x) for block, x in zip(self.blocks, values[:, None], strict=True)
        ]
        named = dict(zip(self.names, values.tolist(), strict=True))
        if abs(named.get("vol_leverage", 0.0)) > named.get("vol_alpha", 0.0) * (1 + 1e-9):
            reasons.append("vol_leverage must lie between -vol_alpha and vol_alpha")
        return next(filter(None, reasons), None)

    def factor(self, parts: FloatArray) -> FloatArray:
        """The factor on the variance, from its fast and slow ``parts`` in the last axis."""
        return parts[..., 0] if self.volatility == "garch" else np.exp(2 * parts.sum(axis=-1))


BROWNIAN = Shocks()
