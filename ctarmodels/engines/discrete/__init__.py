"""The discrete-time model that ``lags`` gives: a threshold autoregression in its changes."""
