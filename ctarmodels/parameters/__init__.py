"""Blocks of parameters, and the constraints on them."""
