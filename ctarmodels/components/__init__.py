"""The parts of a model that combine freely: shocks, volatility and switching."""
