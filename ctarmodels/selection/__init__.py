"""Choosing a model by an information criterion: over a grid of orders, or stepwise over all."""

from ctarmodels.selection.order import select_order
from ctarmodels.selection.outcome import Selection
from ctarmodels.selection.stepwise import select_model

__all__ = ["Selection", "select_model", "select_order"]
