"""The search of a threshold likelihood."""
