"""Simulations and real-data fits, each of which makes one table."""
