"""The speed of time on Saturday and Sunday, as a parameter; the clock of a sample applies it."""

from __future__ import annotations

from ctarmodels.exceptions import Note
from ctarmodels.parameters.blocks import Block

WEEKEND = Block(
    "weekend",
    ("weekend",),
    0.0,
    bounds=(1e-6, 50.0),
    starts=(0.3,),
    on_bounds=(Note("weekend is at its bound of zero: time stands still at weekends."), None),
)
