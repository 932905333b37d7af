"""Maximum likelihood for threshold models. `mle` is the entry point, and calls `search`."""
