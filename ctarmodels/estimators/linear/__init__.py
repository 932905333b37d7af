"""Estimators of a linear model."""
