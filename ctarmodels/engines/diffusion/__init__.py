"""The exact likelihood, laws and paths of a threshold process of order 1, which is a diffusion."""
