"""Tests of linearity, of unit roots, of restrictions and of residuals."""
