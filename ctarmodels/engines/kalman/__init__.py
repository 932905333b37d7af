"""The exact engine of linear models."""
