"""The search for thresholds, and their weights."""
