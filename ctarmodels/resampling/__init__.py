"""The bootstraps, and the parallel jobs that run them."""
