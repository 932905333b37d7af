"""The starts, the optimiser and the threshold search of models of several series."""
