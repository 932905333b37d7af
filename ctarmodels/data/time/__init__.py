"""Dates and other labels, and the model time between them."""
