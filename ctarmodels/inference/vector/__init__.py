"""The covariances, warnings and tests of models of several series."""
