"""The likelihoods, with the filtering, forecasts and simulation of each; see `catalogue`."""
