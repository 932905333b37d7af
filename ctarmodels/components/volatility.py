"""How the volatility changes within a regime."""

from __future__ import annotations

from ctarmodels._checks import MAX_GAMMA
from ctarmodels.parameters.blocks import Block


def power_of_level(estimated: bool) -> Block:
    """``gamma``, in the volatility ``sigma Y^gamma``."""
    return Block("gamma", ("gamma",) * estimated, 0.0, MAX_GAMMA)
