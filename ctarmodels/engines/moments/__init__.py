"""The moment filter, whose recursion also carries other shocks, averages and held regimes."""
