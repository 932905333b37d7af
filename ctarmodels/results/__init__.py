"""Results classes, summaries and forecasts."""
