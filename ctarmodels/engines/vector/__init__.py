"""The likelihoods, filters and paths of models of several series."""
