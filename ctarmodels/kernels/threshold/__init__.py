"""The filters of a threshold autoregression."""
