"""Covariances, threshold laws, resampling, tests and highest density regions."""
