"""Standard errors, intervals, tests, the bootstrap and warnings. `fitting` has a fit's steps."""
