"""Speed comparisons and long simulations; see ``python -m benchmarks --help``."""
