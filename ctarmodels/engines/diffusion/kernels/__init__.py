"""The compiled loops of the exact engine at order 1."""
