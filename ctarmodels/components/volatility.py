"""How the volatility changes within a regime; the kernel of the same name has the arithmetic."""

from __future__ import annotations

from typing import Any, NamedTuple

from ctarmodels._checks import MAX_GAMMA
from ctarmodels.exceptions import NonStationaryWarning, Note
from ctarmodels.kernels.threshold import volatility as kernel
from ctarmodels.parameters.blocks import Block

#: A search takes this for zero in a parameter by which it divides.
_NEARLY_ZERO = 1e-9


class VolatilityRule(NamedTuple):
    """``rest`` is where the fast part settles; ``sigma_link`` is the `Block.link` of sigma."""

    title: str
    code: int
    blocks: tuple[Block, ...] = ()
    rest: float = 0.0
    sigma_link: tuple[str, float] | None = None

    def sigma(self, names: tuple[str, ...]) -> Block:
        """The block of the sigmas. Under a link to a rate, ``1 / sigma^2`` moves with that rate."""
        block = Block("sigma", names, 0.0, strict=True, coordinate="log", link=self.sigma_link)
        return block._replace(normal_power=-2.0) if self.sigma_link else block


def power_of_level(names: tuple[str, ...]) -> Block:
    """``gamma``, in the volatility ``sigma Y^gamma``."""
    return Block("gamma", names, 0.0, MAX_GAMMA)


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

VOLATILITY_RULES = {
    "constant": VolatilityRule("constant", kernel.CONSTANT),
    # Near a persistence of one, it is sigma^2 times the rate that the data determine.
    "garch": VolatilityRule("GARCH", kernel.GARCH, _GARCH, 1.0, ("vol_rate", 0.5)),
    "score": VolatilityRule("score-driven", kernel.SCORE, _SCORE),
}
