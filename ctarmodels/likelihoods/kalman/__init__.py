"""The exact likelihood of a linear model."""
