"""Least squares on the increments."""
