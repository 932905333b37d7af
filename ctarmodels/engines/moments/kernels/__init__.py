"""The compiled loops of the moment filter."""
