"""Check arguments, pick an estimator and wrap its record in results."""
