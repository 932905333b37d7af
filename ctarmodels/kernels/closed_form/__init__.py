"""Sorted sums for the closed-form estimators."""
