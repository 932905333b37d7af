"""The public import path of `StationaryLaw`."""

from ctarmodels.engines.diffusion.stationary import StationaryLaw

__all__ = ["StationaryLaw"]
