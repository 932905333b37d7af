"""The exact transition law at order 1."""
