"""Intervals for thresholds."""
