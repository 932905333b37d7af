"""The public path of the stationary law."""

from ctarmodels.engines.diffusion.stationary import StationaryLaw

__all__ = ["StationaryLaw"]
