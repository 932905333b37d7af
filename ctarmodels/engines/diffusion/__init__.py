"""The exact engine of threshold models at order 1."""
